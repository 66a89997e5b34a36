"""Putting the results of many points side by side, on the dimension `point`."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from twin.chain.results import Variables

_EMPTY = {"M": np.datetime64("NaT", "ns"), "U": "", "O": ""}  # by kind of value, besides NaN


def stacked(points: Mapping[int, Variables]) -> xr.Dataset:
    """What is by member gets the new dimension. The rest gets it only if it differs."""
    parts = []
    for _, alike in itertools.groupby(points, lambda point: _layout(points[point])):
        places = list(alike)
        variables: Variables = {"point": places}
        for name, first in points[places[0]].items():
            variables[name] = first
            if isinstance(first, tuple):
                dims = (first[0],) if isinstance(first[0], str) else first[0]
                values = np.array([points[place][name][1] for place in places])
                if {"plan", "member"} <= set(dims) or not _all_alike(values):
                    variables[name] = ("point", *dims), values
        parts.append(xr.Dataset(variables))
    return joined(parts)


def _layout(variables: Variables) -> list[object]:
    return [
        (name, own[0], np.shape(own[1])) if isinstance(own, tuple) else np.asarray(own).tolist()
        for name, own in variables.items()
    ]


def _all_alike(values: np.ndarray) -> bool:
    first = values[:1]
    return bool(((values == first) | ((values != values) & (first != first))).all())


def joined(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Where points differ in their days, sites, lots or figures, what one lacks is empty."""
    if len(parts) == 1:
        return parts[0]
    names, first = dict.fromkeys(name for part in parts for name in part.data_vars), parts[0]
    # Contracts and hauls have no names to be matched by, and go by their places.
    if bare := {
        dim
        for part in parts
        for dim in part.dims
        if dim not in part.indexes and part.sizes[dim] != first.sizes.get(dim)
    }:
        parts = [
            p.assign_coords({d: range(p.sizes[d]) for d in bare if d in p.dims}) for p in parts
        ]
    aligned = xr.align(*parts, join="outer", exclude=["point"], copy=False)
    variables = {}
    for name in names:
        each = [part.variables.get(name) for part in aligned]
        known = next(own for own in each if own is not None)
        if "point" not in known.dims and all(own is not None and own.equals(known) for own in each):
            variables[name] = known
            continue
        sizes = {dim: size for dim, size in known.sizes.items() if dim != "point"}
        empty = xr.Variable((), np.array(_EMPTY.get(known.dtype.kind, np.nan)))
        variables[name] = xr.Variable.concat(
            [
                (empty if own is None else own).set_dims({"point": part.sizes["point"]} | sizes)
                for own, part in zip(each, aligned)
            ],
            "point",
        )
    coords = {
        name: own for part in aligned for name, own in part.coords.items() if name not in bare
    }
    return xr.Dataset(variables, coords | {"point": np.concatenate([p["point"] for p in parts])})
