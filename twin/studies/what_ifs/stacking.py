"""Putting the results of many points side by side, on the dimension `point`.

Most points have results of the same layout, which NumPy stacks quickly. But a point may change the
days, sites, lots or figures of its case. So consecutive points with the same layout are stacked
together, and xarray then aligns those stacks, leaving empty whatever a point lacks.

A point's results come as `Variables`: by name, a tuple (dimensions, values) for a variable, or a
bare array for a coordinate.
"""

import itertools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from twin.chain.results import Variables

# What stands for a missing date, text or object, by NumPy's `dtype.kind`. A missing number is NaN.
EMPTY_BY_DTYPE_KIND = {"M": np.datetime64("NaT", "ns"), "U": "", "O": ""}


def stack_points(variables_by_point: Mapping[int, Variables]) -> xr.Dataset:
    """Make one dataset from the results of points, which are keyed by their index in the design.

    The figures, which are the variables with both the dimensions `plan` and `member`, always gain
    the dimension `point`, so that they can always be selected by it. Any other variable gains it
    only if its values differ between points.
    """

    def layout_of_point(index: int) -> list[object]:
        return _layout(variables_by_point[index])

    stacks = []
    for _, indices in itertools.groupby(variables_by_point, layout_of_point):
        stacks.append(_stack_same_layout(variables_by_point, list(indices)))
    return join_points(stacks)


def _layout(variables: Variables) -> list[object]:
    """List what points must share to be stacked: their variables' shapes, and their coordinates."""
    layout: list[object] = []
    for name, variable in variables.items():
        if isinstance(variable, tuple):
            dims, values = variable[:2]  # xarray allows attributes as a third item
            layout.append((name, dims, np.shape(values)))
        else:
            layout.append(np.asarray(variable).tolist())
    return layout


def _stack_same_layout(
    variables_by_point: Mapping[int, Variables], indices: list[int]
) -> xr.Dataset:
    """Stack the points at these indices, whose variables all have the same shapes."""
    stack: Variables = {"point": indices}
    for name, variable in variables_by_point[indices[0]].items():
        stack[name] = variable
        is_coordinate = not isinstance(variable, tuple)
        if is_coordinate:
            continue

        dims = variable[0]
        if isinstance(dims, str):
            dims = (dims,)
        values = np.array([variables_by_point[index][name][1] for index in indices])
        if {"plan", "member"} <= set(dims) or not _is_same_at_every_point(values):
            stack[name] = (("point", *dims), values)
    return xr.Dataset(stack)


def _is_same_at_every_point(values: np.ndarray) -> bool:
    """Compare an array along its first axis. Two missing values count as the same."""
    first = values[:1]
    # Only NaN and NaT differ from themselves. Unlike `np.isnan`, this test also accepts text.
    both_missing = (values != values) & (first != first)
    return bool(((values == first) | both_missing).all())


def join_points(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join datasets along `point`. The days, sites, lots or figures that one lacks are empty."""
    if len(parts) == 1:
        return parts[0]

    # Contracts and hauls have no labels to be matched by, so they are matched by position.
    positional_dims = _unlabelled_dims_of_unequal_size(parts)
    if positional_dims:
        parts = [_label_by_position(part, positional_dims) for part in parts]
    aligned_parts = xr.align(*parts, join="outer", exclude=["point"], copy=False)

    names = dict.fromkeys(name for part in parts for name in part.data_vars)
    variables = {name: _join_variable(aligned_parts, name) for name in names}

    coordinates: dict[Hashable, object] = {}
    for part in aligned_parts:
        for name, coordinate in part.coords.items():
            if name not in positional_dims:
                coordinates[name] = coordinate
    coordinates["point"] = np.concatenate([part["point"] for part in parts])
    return xr.Dataset(variables, coordinates)


def _unlabelled_dims_of_unequal_size(parts: Sequence[xr.Dataset]) -> set[Hashable]:
    dims = set()
    for part in parts:
        for dim, size in part.sizes.items():
            if dim not in part.indexes and size != parts[0].sizes.get(dim):
                dims.add(dim)
    return dims


def _label_by_position(part: xr.Dataset, dims: set[Hashable]) -> xr.Dataset:
    return part.assign_coords({dim: range(part.sizes[dim]) for dim in dims if dim in part.dims})


def _join_variable(aligned_parts: Sequence[xr.Dataset], name: Hashable) -> xr.Variable:
    """Join one variable along `point`, unless every part has the same values and no `point`."""
    present = [part.variables[name] for part in aligned_parts if name in part.variables]
    template = present[0]
    could_be_shared = "point" not in template.dims and len(present) == len(aligned_parts)
    if could_be_shared and all(variable.equals(template) for variable in present):
        return template

    other_sizes = {dim: size for dim, size in template.sizes.items() if dim != "point"}
    empty = xr.Variable((), np.array(EMPTY_BY_DTYPE_KIND.get(template.dtype.kind, np.nan)))
    pieces = []
    for part in aligned_parts:
        variable = part.variables.get(name, empty)
        pieces.append(variable.set_dims({"point": part.sizes["point"]} | other_sizes))
    return xr.Variable.concat(pieces, "point")
