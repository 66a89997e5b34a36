"""Running plans at every point of a design: the function behind sweeps and `twin explore`."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.idle_keys import sampling_keys
from twin.case.plan import Plan
from twin.case.policy import PolicyLike
from twin.chain.chain import Engine
from twin.chain.engines import Checked, choose_engine, engine_notes, engines_disagree
from twin.chain.results import SERIES
from twin.common.years import Years
from twin.errors import InputError, RunError, counted, warn
from twin.parallel.workers import Workers, WorkersLike
from twin.runs.entries import Plans, entries_of
from twin.studies.what_ifs.design import Point, as_column, check_design, points_of
from twin.studies.what_ifs.points import Done, Study, Task, TrialSeasons
from twin.studies.what_ifs.stacking import joined
from twin.weather.ensemble import check_ensemble, what_ifs_of
from twin.weather.whatif import check_outlook

# A chunk's size is fixed, so that a run carries on with any number of workers.
LOTS_A_CHUNK, MOST_POINTS_A_CHUNK = 600_000, 50  # lots × members × plans × points
POINTS_CHECKED = 5  # in SimPy


@dataclass(frozen=True)
class Evaluated:
    results: xr.Dataset  # a point that failed is empty, and has its `error`
    plans: dict[int, dict[str, Plan]]  # by point, if they were made there
    notes: tuple[str, ...]


def evaluate(
    case: Case,
    plans: Plans,
    design: pd.DataFrame,
    weather: xr.Dataset,
    *,
    policy: PolicyLike | Mapping[str, PolicyLike] = None,
    train: Years | None = None,
    seed: int = 0,
    workers: WorkersLike = None,
    engine: Engine | None = None,
    series: bool = True,
) -> xr.Dataset:
    """The results of `simulate` at each point of a design, on the same seasons and draws.

    design: a row for each point, and a column for each key of the case or of `rules`.
    engine: by default the compiled one, where it supports the case.
    series: False keeps only the figures, and not what is by day, week or lot.

    Each key is a coordinate on `point`. A point that fails is empty, and has its `error`.
    """
    points, entries = points_of(design), entries_of(case, plans, policy, train)
    check_given_weather(check_ensemble(case, weather), points)
    check_outlook(case, weather)
    study = Study(case, entries, weather, train, seed, None if series else _figures_alone)
    _, doubts = check_design(case, [e.policy for e in entries.values()], points, replan=False)
    results = run_study(study, points, doubts, Workers.of(workers), engine).results
    labelled = design.index.is_unique and design.index.nlevels == 1
    return results.assign_coords(point=design.index.to_numpy()) if labelled else results


def _figures_alone(results: xr.Dataset) -> xr.Dataset:
    long = {"lot", "haul", "month", *(dim for dims in SERIES.values() for dim in dims)}
    return results.drop_dims(long & set(results.dims) - {"site", "contract"}).assign_attrs(series=0)


def check_given_weather(weather: xr.Dataset, points: Sequence[Point]) -> None:
    keys = list(dict.fromkeys(key for point in points for key in point))
    for key in sampling_keys(keys):
        raise InputError(
            f"{key} says how seasons are sampled, and every point meets the same ones; vary it "
            "with `twin sweep`"
        )
    if "case_what_if" in weather.attrs and any(key.startswith("weather.") for key in keys):
        raise InputError(
            f"the ensemble was made under the what-if {weather.attrs['case_what_if']}, so the "
            "design cannot change that; make it from a case without one"
        )


def run_study(
    study: Study,
    points: Sequence[Point],
    doubts: list[str],
    workers: Workers,
    engine: Engine | None = None,
) -> Evaluated:
    policies = [entry.policy for entry in study.entries.values()]
    choose_engine(study.case, policies, engine)  # so that a wrong one is refused at once
    run = partial(workers.map, Study.run, study, label="Evaluating")
    done: list[Done] = run(tasks := _tasks(study, points, engine))
    difference = max((d.difference for d in done if d.difference is not None), default=None)
    if engines_disagree(difference or 0):
        done = run([replace(task, engine="simpy") for task in tasks])
    errors = {place: text for part in done for place, text in part.errors.items()}
    if not (parts := [part.results for part in done if part.results is not None]):
        raise RunError(f"every point failed. The first: {errors[0]}")
    results, keys = joined(parts), list(dict.fromkeys(key for point in points for key in point))
    results.attrs = parts[0].attrs | {
        "figures": " ".join(dict.fromkeys(n for p in parts for n in p.attrs["figures"].split())),
        "doubts": json.dumps(doubts),
        "exhaustive": min(part.attrs["exhaustive"] for part in parts),
        "what_ifs": _common_what_ifs(parts[0], keys),
        "failed": len(errors),
    }
    notes = engine_notes([difference])
    if difference is not None:
        results.attrs["engine_difference"] = difference
    if errors:
        place, text = next(iter(errors.items()))
        failed = f"{len(errors):,} of {counted(len(points), 'point')} failed"
        warn(said := f"{failed}, and have no results. The first, number {place}: {text}")
        results, notes = results.reindex(point=range(len(points))), (f"{said}.", *notes)
    columns = {
        # A key such as `lots` or `unit` must not hide a variable of the results.
        f"key.{key}" if key in results else key: as_column([p.get(key, "") for p in points])
        for key in keys
    }
    columns["error"] = np.array([errors.get(place, "") for place in range(len(points))], object)
    results = results.assign_coords({name: ("point", own) for name, own in columns.items()})
    results.encoding = parts[0].encoding
    return Evaluated(results, {k: v for part in done for k, v in part.plans.items()}, notes)


def _common_what_ifs(first: xr.Dataset, keys: list[str]) -> str:
    varied = {key.split(".")[1] for key in keys if key.startswith("weather.")}
    kept = ({k: v for k, v in own.items() if k not in varied} for own in what_ifs_of(first))
    return json.dumps([own for own in kept if own])


def _tasks(study: Study, points: Sequence[Point], engine: Engine | None) -> list[Task]:
    case, weather, plans = study.case, study.weather, len(study.entries)
    members = (
        weather.members or 30 if isinstance(weather, TrialSeasons) else weather.sizes["member"]
    )
    policies = [entry.policy for entry in study.entries.values()]
    slow = choose_engine(case, policies, engine) == "simpy"
    work = (len(case.lots) or 100) * members * plans * (30 if slow else 1)
    size = int(np.clip(LOTS_A_CHUNK // work, 1, MOST_POINTS_A_CHUNK))
    if study.replan and any(policy.searches for policy in policies):
        size = 1
    seasons = Checked().seasons if engine is None else 0
    count = min(len(points), max(POINTS_CHECKED, seasons // (members * plans))) if seasons else 0
    checked = np.linspace(0, len(points) - 1, count).round().astype(int).tolist()
    again = {place: math.ceil(seasons / count / plans) for place in checked}
    chunks = [range(first, len(points))[:size] for first in range(0, len(points), size)]
    return [
        Task({i: points[i] for i in own}, engine, {i: again[i] for i in own if i in again})
        for own in chunks
    ]
