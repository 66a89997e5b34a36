"""Comparing policies on weather that none of them has seen."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.policy import PolicyLike, load_policy
from twin.chain.chain import Engine
from twin.chain.engines import choose_engine
from twin.chain.results import SERIES
from twin.chain.stories import stories_of
from twin.common.seeds import derive
from twin.common.years import Years, parse_years, spans
from twin.errors import InputError, warn
from twin.parallel.workers import Workers, WorkersLike
from twin.planners.protocol import Effort
from twin.planners.registry import planner_for
from twin.runs.doubts import raise_doubts
from twin.runs.entries import entries_of, unique_names
from twin.runs.planning import plan_on, planning_weather
from twin.runs.robustness import robustness
from twin.runs.simulating import run_entries, simulate
from twin.weather.ensemble import seen_years
from twin.weather.history import history
from twin.weather.samplers import sample
from twin.weather.seasons import replay

FOLDS = 4


def compare(
    case: Case,
    policies: Sequence[PolicyLike] | Mapping[str, PolicyLike],
    *,
    train: Years | None = None,
    test: Years | None = None,
    members: int | None = None,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
    engine: Engine = "simpy",
) -> xr.Dataset:
    """Plan with each policy on the `train` years, and run the plans in the `test` years.

    Either alone leaves the other the remaining years. With neither, blocks of years are held
    out in turn, and the plans in the results are then made on all years. What is given by lot
    is of those plans, and so in-sample.
    """
    if not isinstance(policies, Mapping):
        loaded = [load_policy(p) for p in ([policies] if isinstance(policies, str) else policies)]
        policies = dict(zip(unique_names(policy.name for policy in loaded), loaded))
    named = {name: load_policy(policy) for name, policy in policies.items()}
    if not named:
        raise InputError("no policy was given; name at least one")
    for policy in named.values():
        planner_for(case, policy)
    choose_engine(case, named.values(), engine)
    raise_doubts(case, named.values())
    pool = Workers.of(workers)

    def plans_on(years: Years | None) -> dict[str, Plan]:
        made = {}
        for name, policy in named.items():
            effort = Effort(seed, seconds, pool, may_sample=True, engine=engine)
            weather = planning_weather(case, policy, years, members, seed, seconds)
            made[name] = plan_on(case, policy, weather, effort)
        return made

    def held_out(years: Years | None, unseen: xr.Dataset) -> xr.Dataset:
        # Years that were chosen here say nothing of those that rules were tuned on.
        entries = entries_of(case, plans_on(years), named, train)
        return run_entries(case, entries, unseen, years, seed, pool, engine=engine)

    if not case.has_weather and train is None and test is None:
        return held_out(None, sample(case, None, members, derive(seed, "trial")))
    if train is not None or test is not None:
        years, unseen = split_years(case, train, test)
        if unseen is None:
            raise InputError(
                f"training on {spans(years)} leaves no season to test on; train on fewer years"
            )
        return held_out(years, unseen)

    real = replay(case)
    count = real.sizes["member"]
    blocks = [
        real.isel(member=block) for block in np.array_split(np.arange(count), min(FOLDS, count))
    ]
    trains = [_years_outside(case, block) for block in blocks]
    folds = [held_out(years, block) for years, block in zip(trains, blocks)]
    # The lots' own dates are shown for the plans that are saved, without any re-planning.
    rules = {name: policy.as_planned for name, policy in named.items()}
    final = simulate(
        case,
        plans_on(None),
        real,
        policy=rules,
        seed=seed,
        workers=pool,
        stories=False,
        engine=engine,
    )
    results = xr.concat(
        folds,
        "member",
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="outer",
        fill_value=dict.fromkeys(SERIES, 0),
    )
    if "lot_last_day" in results:
        results["lot_last_day"] = xr.concat([f["lot_last_day"] for f in folds], "fold").max("fold")
    else:  # each fold of a plan of areas plants other lots
        results = results.drop_dims("lot")
    told = [
        story | {"fold": spans(list(fold["member"].values))}
        for fold in folds
        for story in stories_of(fold)
    ]
    results.attrs["stories"] = json.dumps(told, separators=(",", ":"))
    results.attrs["lot_weather"] = json.dumps(robustness(final)["weather"].to_dict())
    own = [n for n in final if {"lot", "haul"} & set(final[n].dims) and n != "lot_last_day"]
    results.encoding = final.encoding
    of_final = {n: final.attrs[n] for n in ("notes", "inputs", "broken_limits", "members_run")}
    return results.assign(final[own]).assign_attrs(of_final, folds=len(folds))


def usual_split(case: Case) -> tuple[list[int], list[int]] | None:
    """Years to plan on, and the record's last quarter to judge on. None if it is too short."""
    years = replay(case)["member"].values.tolist() if case.has_weather else []
    if len(years) < 8:
        return None
    test = years[-(len(years) // 4) :]
    return split_years(case, None, test)[0], test


def split_years(
    case: Case, train: Years | None, test: Years | None
) -> tuple[list[int], xr.Dataset | None]:
    """The training years and the test seasons, each being the rest if it is not given."""
    if train is None:
        unseen = replay(case, test)
        return _years_outside(case, unseen), unseen
    history(case).check_within(years := parse_years(train), "training")
    real = replay(case, test)
    span = range(int(real.attrs["years_spanned"]))
    fresh = [y for y in real["member"].values if not {y + k for k in span} & set(years)]
    if test is None:
        return years, real.sel(member=fresh) if fresh else None
    if seen := sorted(set(real["member"].values) - set(fresh)):
        warn(f"the seasons of {spans(seen)} overlap the training years, so they are in-sample")
    return years, real


def _years_outside(case: Case, seasons: xr.Dataset) -> list[int]:
    years = sorted(set(history(case).years.tolist()) - set(seen_years(seasons) or ()))
    if not years:
        raise InputError(
            f"{history(case).name}: holding out {spans(list(seasons['member'].values))} leaves no "
            "year to train on; get a longer record, or name the same years for train and test"
        )
    return years
