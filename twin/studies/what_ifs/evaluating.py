"""`twin.evaluate`, which gives the full results of plans at every point of the user's design."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.policy import PolicyLike
from twin.chain.chain import Engine
from twin.chain.results import SERIES
from twin.common.years import Years
from twin.parallel.workers import Workers, WorkersLike
from twin.runs.entries import Plans, entries_of
from twin.studies.what_ifs.design import check_design, check_keys_suit_ensemble, read_design
from twin.studies.what_ifs.points import WhatIfStudy
from twin.studies.what_ifs.running import run_study
from twin.weather.ensemble import check_ensemble
from twin.weather.whatif import check_outlook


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
    """Give the results of `simulate` at each point of a design, on the same seasons and draws.

    design: a row for each point, and a column for each key of the case or of `rules`.
    engine: by default the compiled one, where it supports the case.
    series: False keeps only the figures, and not what is by day, week or lot.

    Each key is a coordinate on `point`. A point that fails is empty, and has its `error`.
    """
    points = read_design(design)
    entries = entries_of(case, plans, policy, train)
    check_keys_suit_ensemble(check_ensemble(case, weather), points)
    # Warns if the case's `weather.outlook` cannot act on this ensemble.
    check_outlook(case, weather)

    reduce_results = None if series else _drop_series
    study = WhatIfStudy(case, entries, weather, train, seed, reduce_results)
    doubts = check_design(case, study.policies, points, replan=False).doubts
    results = run_study(study, points, doubts, Workers.of(workers), engine).dataset

    index_labels_points = design.index.is_unique and design.index.nlevels == 1
    if index_labels_points:
        return results.assign_coords(point=design.index.to_numpy())
    return results


def _drop_series(results: xr.Dataset) -> xr.Dataset:
    """Drop the variables that take most memory, such as those by day, week or lot."""
    long_dims = {"lot", "haul", "month"}
    for dims in SERIES.values():
        long_dims.update(dims)
    long_dims -= {"site", "contract"}  # figures have these dimensions too
    # With `series=0`, a report that needs the dropped variables can tell that they are gone.
    return results.drop_dims(long_dims & set(results.dims)).assign_attrs(series=0)
