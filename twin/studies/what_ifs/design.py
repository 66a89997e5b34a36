"""Reading, applying and checking a design, which is the list of a study's points.

A design may have a million points, so the check before a run tries only a sample of them: the
first point, and for each key the points with its extreme numbers and with its other values.
"""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.idle_keys import sampling_keys
from twin.case.policy import Policy, split_changes
from twin.case.settings import parse_value
from twin.chain.model.building import build_crop_arrays, grows_lots
from twin.errors import InputError, collected_warnings, warn
from twin.messages import Message, MessageKind
from twin.planners.registry import planner_for
from twin.runs.doubts import warn_of_doubts

Point = Mapping[str, Any]  # values by their keys, as in `--set`; None removes a key

MOST_POINTS = 1_000_000
MOST_VALUES_TRIED = 20  # in the check, for each key whose values are not numbers
EXAMPLE_DESIGN = 'pd.DataFrame({"weather.warmer": [0, 1, 2]})'


class DesignCheck(NamedTuple):
    """What the check of a design learned."""

    cases: list[Case]  # of the points that were tried, or the unchanged case if all were refused
    doubts: list[Message]  # the warnings about those cases, such as that a key has no effect


def read_design(design: object) -> list[Point]:
    """Turn a DataFrame with a column for each key into a point for each row."""
    if not isinstance(design, pd.DataFrame):
        raise InputError(
            f"the design is of type {type(design).__name__}",
            fix="give a DataFrame with a row for each point and a column for each key, such as "
            f"{EXAMPLE_DESIGN}",
        )
    _check_rows_and_columns(design)

    points: list[Point] = []
    for label, row in zip(design.index, design.to_dict("records")):
        points.append({str(key): _read_cell(cell, label, key) for key, cell in row.items()})
    return points


def _check_rows_and_columns(design: pd.DataFrame) -> None:
    if design.empty or len(design) > MOST_POINTS:
        raise InputError(
            f"the design has {len(design):,} rows and {len(design.columns)} columns",
            fix=f"give 1 to {MOST_POINTS:,} rows of one or more keys, such as {EXAMPLE_DESIGN}",
        )
    for key in design.columns:
        if not isinstance(key, str):
            raise InputError(
                f"the design has a column {key!r}",
                fix=f"name each by its key, as in {EXAMPLE_DESIGN}",
            )
        if list(design.columns).count(key) > 1:
            raise InputError(f"the design has two columns {key}", fix="keep one")


def _read_cell(cell: Any, row_label: object, key: object) -> Any:
    """Turn a cell into a key's value. Text is parsed as `--set` would parse it."""
    if cell is pd.NaT or cell is pd.NA or (isinstance(cell, float) and np.isnan(cell)):
        raise InputError(
            f"the design's row {row_label} has no value for {key}", fix="fill every cell"
        )
    if isinstance(cell, pd.Timestamp):
        return cell.date()
    if isinstance(cell, str):
        return parse_value(cell)
    return cell


def varied_keys(points: Sequence[Point]) -> list[str]:
    """List the keys that any point sets, in the order in which they first appear."""
    return list(dict.fromkeys(key for point in points for key in point))


def apply_point(case: Case, policies: Iterable[Policy], point: Point) -> tuple[Case, list[Policy]]:
    """Give the case and the policies with a point's changes."""
    case_changes, policy_changes = split_changes(point)
    if policy_changes:
        policies = [policy.with_changes(policy_changes) for policy in policies]
    return case.with_changes(case_changes), list(policies)


def check_point(case: Case, policies: Sequence[Policy], point: Point) -> tuple[Case, list[Policy]]:
    """Apply a point as `apply_point` does, and make the checks that otherwise wait for a run."""
    point_case, point_policies = apply_point(case, policies, point)
    for policy in point_policies:
        # These calls are made only for the errors that they raise.
        if policy.planner is not None:
            planner_for(point_case, policy)
        if grows_lots(point_case):  # false for a plan of areas, and for a case without lots
            build_crop_arrays(point_case, policy)
    return point_case, point_policies


def check_design(
    case: Case, policies: Sequence[Policy], points: Sequence[Point], *, replan: bool
) -> DesignCheck:
    """Refuse a key or a value that is wrong by itself, and warn of keys with no effect.

    Values that are wrong only in combination pass this check, and fail when their point is run.

    replan: whether each point makes its own plan. If not, the planner's keys are refused.
    """
    if not replan:
        _refuse_planner_keys(points)

    cases = []
    doubts_by_key_set: dict[frozenset[str], list[list[Message]]] = {}  # a list for each point tried
    for point in _points_to_try(points):
        try:
            point_case, point_policies = check_point(case, policies, point)
        except InputError:
            if _each_change_is_valid_alone(case, policies, point):
                continue  # only this combination is wrong, and the other points may still run
            raise
        cases.append(point_case)
        with collected_warnings():  # the doubts are filtered below, before the user sees any
            point_doubts = warn_of_doubts(point_case, point_policies)
        key_set = frozenset(key for key, value in point.items() if value is not None)
        doubts_by_key_set.setdefault(key_set, []).append(point_doubts)

    doubts = []
    for doubts_by_point in doubts_by_key_set.values():
        doubts += _doubts_that_hold(doubts_by_point)
    doubts = list(dict.fromkeys(doubts))
    for doubt in doubts:
        warn(doubt)
    return DesignCheck(cases or [case], doubts)


def _refuse_planner_keys(points: Sequence[Point]) -> None:
    for key in varied_keys(points):
        if key.startswith("planner."):
            raise InputError(
                f"{key} cannot change a fixed plan", fix="use `twin sweep` with --replan"
            )


def _points_to_try(points: Sequence[Point]) -> list[Point]:
    """Pick the first point, and the points that are most likely to show a fault in some key."""
    indices = [0]
    for key in varied_keys(points):
        indices += _indices_to_try(points, key)
    return [points[index] for index in dict.fromkeys(indices)]


def _indices_to_try(points: Sequence[Point], key: str) -> list[int]:
    """Find the points with a key's lowest and highest number, and the first with other values."""
    number_by_index: dict[int, float] = {}
    first_index_by_value: dict[str, int] = {}  # by `repr`, because a list cannot be hashed
    for index, point in enumerate(points):
        if key not in point:
            continue
        value = point[key]
        if isinstance(value, Real):
            number_by_index[index] = float(value)
        else:
            first_index_by_value.setdefault(repr(value), index)

    indices = []
    if number_by_index:
        indices.append(min(number_by_index, key=number_by_index.__getitem__))
        indices.append(max(number_by_index, key=number_by_index.__getitem__))
    return indices + list(first_index_by_value.values())[:MOST_VALUES_TRIED]


def _each_change_is_valid_alone(case: Case, policies: Sequence[Policy], point: Point) -> bool:
    try:
        with collected_warnings():
            for key, value in point.items():
                check_point(case, policies, {key: value})
    except InputError:
        return False
    return True


def _doubts_that_hold(doubts_by_point: list[list[Message]]) -> list[Message]:
    """Join the warnings (doubts) about points that set the same keys.

    A warning that keys have no effect is kept only if one of those keys is idle at every point.
    """
    idle_keys_by_point = [_idle_keys_in(doubts) for doubts in doubts_by_point]
    always_idle = set.intersection(*idle_keys_by_point)

    kept_doubts = []
    for doubts in doubts_by_point:
        for doubt in doubts:
            idle_keys = _idle_keys_in([doubt])
            if not idle_keys or idle_keys & always_idle:
                kept_doubts.append(doubt)
    return kept_doubts


def _idle_keys_in(doubts: list[Message]) -> set[str]:
    """Give the keys that these doubts say have no effect."""
    return {key for doubt in doubts if doubt.kind is MessageKind.NO_EFFECT for key in doubt.keys}


def check_keys_suit_ensemble(weather: xr.Dataset, points: Sequence[Point]) -> None:
    """Refuse keys that cannot act when every point runs on this one ensemble."""
    keys = varied_keys(points)
    sampler_keys = sampling_keys(keys)
    if sampler_keys:
        raise InputError(
            f"{sampler_keys[0]} says how seasons are sampled, and every point meets the same "
            "ones; vary it with `twin sweep`"
        )
    # An ensemble has `case_what_if` if a case's changes to the weather are already applied to it.
    if "case_what_if" in weather.attrs and any(key.startswith("weather.") for key in keys):
        raise InputError(
            f"the ensemble was made under the what-if {weather.attrs['case_what_if']}, so the "
            "design cannot change that",
            fix="make it from a case without one",
        )
