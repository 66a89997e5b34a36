"""A design: the points of a study, each with its changes. It is checked before anything runs."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.policy import Policy, split_changes
from twin.case.settings import parse_value
from twin.chain.model.building import build_crop_arrays, grows_lots
from twin.errors import InputError, collected_warnings, warn
from twin.planners.registry import planner_for
from twin.runs.doubts import raise_doubts

Point = Mapping[str, Any]  # values by their keys, as in `--set`
MOST_POINTS = 1_000_000
MOST_VALUES_TRIED = 20  # of a key that is no number


def points_of(design: object) -> list[Point]:
    example = 'pd.DataFrame({"weather.warmer": [0, 1, 2]})'
    if not isinstance(design, pd.DataFrame):
        raise InputError(
            f"the design is of type {type(design).__name__}; give a DataFrame with a row for each "
            f"point and a column for each key, such as {example}"
        )
    if design.empty or len(design) > MOST_POINTS:
        raise InputError(
            f"the design has {len(design):,} rows and {len(design.columns)} columns; give 1 to "
            f"{MOST_POINTS:,} rows of one or more keys, such as {example}"
        )
    for key in design.columns:
        if not isinstance(key, str):
            raise InputError(
                f"the design has a column {key!r}; name each by its key, as in {example}"
            )
        if list(design.columns).count(key) > 1:
            raise InputError(f"the design has two columns {key}; keep one")
    rows = zip(design.index, design.to_dict("records"))
    return [{str(key): _value(v, label, key) for key, v in row.items()} for label, row in rows]


def _value(cell: Any, row: object, key: object) -> Any:
    if cell is pd.NaT or cell is pd.NA or (isinstance(cell, float) and np.isnan(cell)):
        raise InputError(f"the design's row {row} has no value for {key}; fill every cell")
    if isinstance(cell, pd.Timestamp):
        return cell.date()
    return parse_value(cell) if isinstance(cell, str) else cell


def varied(case: Case, policies: Iterable[Policy], point: Point) -> tuple[Case, list[Policy]]:
    of_case, of_policy = split_changes(point)
    changed = [policy.with_changes(of_policy) if of_policy else policy for policy in policies]
    return case.with_changes(of_case), changed


def check_design(
    case: Case, policies: Sequence[Policy], points: Sequence[Point], *, replan: bool
) -> tuple[list[Case], list[str]]:
    """Refuse a key or a value that cannot be, and warn of keys with no effect.

    Values that fail only together are left to fail at their points. Gives the cases tried, and
    those warnings.
    """
    rows = {0: None}
    for key in dict.fromkeys(key for point in points for key in point):
        if key.startswith("planner.") and not replan:
            raise InputError(f"{key} cannot change a fixed plan; use `twin sweep` with --replan")
        rows |= dict.fromkeys(_telling_rows(points, key))
    cases, by_keys = [], dict[frozenset[str], list[list[str]]]()
    for row in rows:
        try:
            own, rules = tried(case, policies, points[row])
        except InputError:
            if not _each_alone_is_sound(case, policies, points[row]):
                raise
        else:
            keys = frozenset(key for key, value in points[row].items() if value is not None)
            with collected_warnings():
                by_keys.setdefault(keys, []).append(raise_doubts(own, rules))
            cases.append(own)
    doubts = list(dict.fromkeys(text for each in by_keys.values() for text in _lasting(each)))
    for text in doubts:
        warn(text)
    return cases or [case], doubts


def _lasting(by_point: list[list[str]]) -> Iterator[str]:
    """The doubts of points that set the same keys. A key that acts at any of them is not idle."""
    idle = [{key for text in own for key in text.keys} for own in by_point]
    always = set.intersection(*idle)
    for text in (text for own in by_point for text in own):
        if not (keys := text.keys) or always.intersection(keys):
            yield text


def _telling_rows(points: Sequence[Point], key: str) -> list[int]:
    """Those with the lowest and the highest number, and the first with each other value."""
    values = {row: point[key] for row, point in enumerate(points) if key in point}
    numbers = {row: float(value) for row, value in values.items() if isinstance(value, Real)}
    others = {repr(values[row]): row for row in reversed(values) if row not in numbers}
    ends = [end(numbers, key=numbers.__getitem__) for end in (min, max) if numbers]
    return ends + sorted(others.values())[:MOST_VALUES_TRIED]


def tried(case: Case, policies: Sequence[Policy], point: Point) -> tuple[Case, list[Policy]]:
    """As `varied`, with the checks that would otherwise wait for a run."""
    own, rules = varied(case, policies, point)
    for policy in rules:
        if policy.planner is not None:
            planner_for(own, policy)
        if grows_lots(own):
            build_crop_arrays(own, policy)
    return own, rules


def _each_alone_is_sound(case: Case, policies: Sequence[Policy], point: Point) -> bool:
    try:
        with collected_warnings():
            for key, value in point.items():
                tried(case, policies, {key: value})
    except InputError:
        return False
    return True


def as_column(values: Sequence[Any]) -> np.ndarray:
    """A key's values as numbers if all are, or else as text, which any file can hold."""
    if all(isinstance(value, Real) for value in values):
        return np.array(values)
    plain = [
        json.dumps(v, default=str) if isinstance(v, dict | list | tuple) else v for v in values
    ]
    return np.array([f"<{len(v)} rows>" if isinstance(v, pd.DataFrame) else str(v) for v in plain])
