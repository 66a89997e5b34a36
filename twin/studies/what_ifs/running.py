"""Running a study: dividing its points among the workers, and joining what they give back.

Unless an engine is asked for by name, a few points that are spread evenly over the design are also
run in SimPy. If the two engines disagree there, the whole study is run again in SimPy.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.plan import Plan
from twin.chain.chain import Engine
from twin.chain.engines import CheckedEngine, choose_engine, engine_notes, engines_disagree
from twin.errors import RunError, counted, warn
from twin.parallel.workers import Workers
from twin.studies.what_ifs.design import Point, varied_keys
from twin.studies.what_ifs.notes import StudyNote
from twin.studies.what_ifs.points import PointChunk, PointChunkResults, TrialSeasons, WhatIfStudy
from twin.studies.what_ifs.stacking import join_points
from twin.weather.ensemble import what_ifs_of

# A chunk's size does not depend on the number of workers, so that a stopped run can resume from
# its saved chunks with any number of them.
WORK_PER_CHUNK = 600_000  # lots × members × plans × points, in the compiled engine
MOST_POINTS_PER_CHUNK = 50
SIMPY_WORK_FACTOR = 30  # a season in SimPy counts as so many in the compiled engine
ASSUMED_MEMBERS = 30  # if the seasons are yet to be chosen
ASSUMED_LOTS = 100  # for a case that has none

FEWEST_POINTS_CHECKED = 5  # that are run again in SimPy, to check the compiled engine


@dataclass(frozen=True)
class StudyResults:
    """What a study gave at all of its points."""

    dataset: xr.Dataset  # a point that failed is empty, and has its `error`
    plans: dict[int, dict[str, Plan]]  # by point and name; empty unless points make their own
    notes: list[StudyNote]  # first on the points that failed, if any, and then on the engines


def run_study(
    study: WhatIfStudy,
    points: Sequence[Point],
    doubts: Sequence[str],
    workers: Workers,
    engine: Engine | None = None,
) -> StudyResults:
    """Run a study at every point. Points may fail, but it is an error if all of them do.

    doubts: the warnings from `check_design`, which are stored with the results.
    """
    chunks = _divide_into_chunks(study, points, engine)
    chunk_results, engine_difference = _run_chunks(study, chunks, workers)

    errors: dict[int, str] = {}
    plans: dict[int, dict[str, Plan]] = {}
    for chunk_result in chunk_results:
        errors |= chunk_result.errors
        plans |= chunk_result.plans
    parts = [result.dataset for result in chunk_results if result.dataset is not None]
    if not parts:
        raise RunError(f"every point failed. The first: {errors[0]}")

    keys = varied_keys(points)
    dataset = join_points(parts)
    dataset.attrs = _joined_attrs(parts, keys, doubts, len(errors))
    if engine_difference is not None:
        dataset.attrs["engine_difference"] = engine_difference

    notes = []
    if errors:
        failures = _describe_failures(errors, len(points))
        warn(failures)
        notes.append(StudyNote(f"{failures}.", in_answer=True))
        dataset = dataset.reindex(point=range(len(points)))
    notes += [StudyNote(text) for text in engine_notes([engine_difference])]

    dataset = _label_points(dataset, points, keys, errors)
    dataset.encoding = parts[0].encoding
    return StudyResults(dataset, plans, notes)


def _divide_into_chunks(
    study: WhatIfStudy, points: Sequence[Point], engine: Engine | None
) -> list[PointChunk]:
    chunk_size = _points_per_chunk(study, engine)
    checked_members = {}
    if engine is None:
        checked_members = _members_to_check(study, len(points))

    chunks = []
    for first in range(0, len(points), chunk_size):
        indices = range(first, min(first + chunk_size, len(points)))
        chunk_points = {index: points[index] for index in indices}
        checks = {index: checked_members[index] for index in indices if index in checked_members}
        chunks.append(PointChunk(chunk_points, engine, checks))
    return chunks


def _points_per_chunk(study: WhatIfStudy, engine: Engine | None) -> int:
    # This also refuses an engine that cannot run the case, before any point is run.
    chosen_engine = choose_engine(study.case, study.policies, engine)
    if study.replan and any(policy.searches for policy in study.policies):
        return 1  # each point runs a planner, which is work enough for one task

    lot_count = len(study.case.lots) or ASSUMED_LOTS
    work_per_point = lot_count * _expected_members(study) * len(study.entries)
    if chosen_engine == "simpy":
        work_per_point *= SIMPY_WORK_FACTOR
    return int(np.clip(WORK_PER_CHUNK // work_per_point, 1, MOST_POINTS_PER_CHUNK))


def _expected_members(study: WhatIfStudy) -> int:
    if isinstance(study.weather, TrialSeasons):
        return study.weather.members or ASSUMED_MEMBERS
    return study.weather.sizes["member"]


def _members_to_check(study: WhatIfStudy, point_count: int) -> dict[int, int]:
    """Choose the points that SimPy also runs, and give the number of members for each index."""
    season_count = CheckedEngine().seasons  # to check in all, counting each plan's separately
    plan_count = len(study.entries)
    seasons_per_point = _expected_members(study) * plan_count
    checked_count = max(FEWEST_POINTS_CHECKED, season_count // seasons_per_point)
    checked_count = min(checked_count, point_count)

    indices = np.linspace(0, point_count - 1, checked_count).round().astype(int).tolist()
    return dict.fromkeys(indices, math.ceil(season_count / checked_count / plan_count))


def _run_chunks(
    study: WhatIfStudy, chunks: list[PointChunk], workers: Workers
) -> tuple[list[PointChunkResults], float | None]:
    """Give each chunk's results, and the engines' largest difference, or None if not checked."""
    results = workers.map(WhatIfStudy.run_points, study, chunks, "Evaluating")
    differences = [result.engine_difference for result in results]
    difference = max((value for value in differences if value is not None), default=None)

    if difference is not None and engines_disagree(difference):
        simpy_chunks = [replace(chunk, engine="simpy") for chunk in chunks]
        results = workers.map(WhatIfStudy.run_points, study, simpy_chunks, "Evaluating")
    return results, difference


def _joined_attrs(
    parts: list[xr.Dataset], keys: list[str], doubts: Sequence[str], failed_count: int
) -> dict[Any, Any]:
    """Give the first chunk's attributes, corrected to describe the whole study."""
    figures = [figure for part in parts for figure in part.attrs["figures"].split()]
    return parts[0].attrs | {
        "figures": " ".join(dict.fromkeys(figures)),
        "doubts": json.dumps(doubts),
        "exhaustive": min(part.attrs["exhaustive"] for part in parts),  # 1 if nothing was sampled
        "what_ifs": json.dumps(_common_what_ifs(parts[0], keys)),
        "failed": failed_count,
    }


def _common_what_ifs(part: xr.Dataset, keys: list[str]) -> list[dict[str, Any]]:
    """List the changes to the weather that all points share, because no key varies them."""
    varied_names = {key.split(".")[1] for key in keys if key.startswith("weather.")}
    common = []
    for what_if in what_ifs_of(part):
        unvaried = {name: value for name, value in what_if.items() if name not in varied_names}
        if unvaried:
            common.append(unvaried)
    return common


def _describe_failures(errors: dict[int, str], point_count: int) -> str:
    index, error = next(iter(errors.items()))
    return (
        f"{len(errors):,} of {counted(point_count, 'point')} failed, and have no results. "
        f"The first, number {index}: {error}"
    )


def _label_points(
    dataset: xr.Dataset, points: Sequence[Point], keys: list[str], errors: dict[int, str]
) -> xr.Dataset:
    """Add coordinates on `point` for each key, and for the `error`, which is "" if none arose."""
    coordinates = {}
    for key in keys:
        # A key such as `lots` or `unit` must not hide a variable of the results.
        name = f"key.{key}" if key in dataset else key
        coordinates[name] = ("point", _storable_values([point.get(key, "") for point in points]))
    messages = [errors.get(index, "") for index in range(len(points))]
    coordinates["error"] = ("point", np.array(messages, object))
    return dataset.assign_coords(coordinates)


def _storable_values(values: Sequence[Any]) -> np.ndarray:
    """Give a key's values as numbers if all are numbers, or else as text, which any file holds."""
    if all(isinstance(value, Real) for value in values):
        return np.array(values)
    return np.array([_value_as_text(value) for value in values])


def _value_as_text(value: Any) -> str:
    if isinstance(value, dict | list | tuple):
        return json.dumps(value, default=str)
    if isinstance(value, pd.DataFrame):
        return f"<{len(value)} rows>"
    return str(value)
