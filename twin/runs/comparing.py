"""Comparing policies on weather that none of them has seen.

Each policy makes its plan on the training years, and the plans then meet the test years. If the
user names neither, the record is cross-validated: it is cut into a few blocks of years, or folds,
and each fold in turn is the test of plans made on the others.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.policy import Policy, PolicyLike, load_policy
from twin.chain.chain import Engine
from twin.chain.engines import choose_engine
from twin.chain.results import SERIES
from twin.chain.stories import stories_of
from twin.common.seeds import derive_seed
from twin.common.years import Years, format_years, parse_years
from twin.errors import InputError, warn
from twin.parallel.workers import Workers, WorkersLike
from twin.planners.protocol import Effort
from twin.planners.registry import planner_for
from twin.runs.doubts import warn_of_doubts
from twin.runs.entries import entries_of, unique_names
from twin.runs.planning import plan_on, planning_weather
from twin.runs.robustness import robustness
from twin.runs.simulating import run_entries, simulate
from twin.weather.ensemble import seen_years
from twin.weather.history import history
from twin.weather.samplers import sample
from twin.weather.seasons import replay

FOLDS = 4  # blocks of years in a cross-validation
FEWEST_YEARS_TO_SPLIT = 8  # into years to plan on and years to judge on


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

    If only one of the two is given, the other is the remaining years. With neither, blocks of years
    are held out in turn, and the plans in the results are then made on all years. The results by
    lot are of those final plans, and so are in-sample.

    members: the number of seasons to plan on.
    seconds: a time limit for each plan.
    """
    by_name = _policies_by_name(policies)
    if not by_name:
        raise InputError("no policy was given", fix="name at least one")
    # These refuse a planner or an engine that does not fit the case, before any work is done.
    for policy in by_name.values():
        planner_for(case, policy)
    choose_engine(case, by_name.values(), engine)
    warn_of_doubts(case, by_name.values())
    comparison = _Comparison(
        case, by_name, train, members, seed, seconds, Workers.of(workers), engine
    )

    if train is not None or test is not None:
        training_years, test_seasons = split_years(case, train, test)
        if test_seasons is None:
            raise InputError(
                f"training on {format_years(training_years)} leaves no season to test on",
                fix="train on fewer years",
            )
        return comparison.held_out(training_years, test_seasons)
    if not case.has_weather:  # there are no years to hold out, so fresh members are the test
        test_seasons = sample(case, members=members, seed=derive_seed(seed, "trial"))
        return comparison.held_out(training_years=None, test_seasons=test_seasons)
    return comparison.cross_validated()


def _policies_by_name(
    policies: Sequence[PolicyLike] | Mapping[str, PolicyLike],
) -> dict[str, Policy]:
    if isinstance(policies, Mapping):
        return {name: load_policy(policy) for name, policy in policies.items()}
    if isinstance(policies, str):
        policies = [policies]
    loaded = [load_policy(policy) for policy in policies]
    return dict(zip(unique_names(policy.name for policy in loaded), loaded))


@dataclass(frozen=True)
class _Comparison:
    """What the user asked of `compare`."""

    case: Case
    policies: dict[str, Policy]
    named_train: Years | None  # the training years, if the user named them
    members: int | None  # seasons to plan on
    seed: int
    seconds: float | None  # for each plan
    workers: Workers
    engine: Engine

    def plans_on(self, years: Years | None) -> dict[str, Plan]:
        """Make each policy's plan on the given years. None means all years on record."""
        plans = {}
        for name, policy in self.policies.items():
            effort = Effort(
                self.seed, self.seconds, self.workers, may_sample=True, engine=self.engine
            )
            weather = planning_weather(
                self.case, policy, years, self.members, self.seed, self.seconds
            )
            plans[name] = plan_on(self.case, policy, weather, effort)
        return plans

    def held_out(self, training_years: Years | None, test_seasons: xr.Dataset) -> xr.Dataset:
        """Plan on the training years, and run the plans in the test seasons."""
        plans = self.plans_on(training_years)
        # A policy that does not say which years it was tuned on is taken to have seen the user's
        # `train` years. A fold's years would say nothing about that.
        entries = entries_of(self.case, plans, self.policies, self.named_train)
        return run_entries(
            self.case,
            entries,
            test_seasons,
            training_years,
            self.seed,
            self.workers,
            engine=self.engine,
        )

    def cross_validated(self) -> xr.Dataset:
        """Hold out each block of years in turn, and then make the plans to save on all years."""
        every_year = replay(self.case)
        year_count = every_year.sizes["member"]
        indices_by_block = np.array_split(np.arange(year_count), min(FOLDS, year_count))
        blocks = [every_year.isel(member=indices) for indices in indices_by_block]
        training_years = [_years_outside(self.case, block) for block in blocks]
        folds = [self.held_out(years, block) for years, block in zip(training_years, blocks)]

        # Results by lot come from the final plans, made on all years, and run without re-planning.
        final_results = simulate(
            self.case,
            self.plans_on(years=None),
            every_year,
            policy={name: policy.as_planned for name, policy in self.policies.items()},
            seed=self.seed,
            workers=self.workers,
            stories=False,
            engine=self.engine,
        )
        results = _with_lots_of(_join_folds(folds), final_results)
        return results.assign_attrs(folds=len(folds))


def _join_folds(folds: list[xr.Dataset]) -> xr.Dataset:
    """Put the folds' seasons end to end, as the members of one set of results."""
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
        last_days = xr.concat([fold["lot_last_day"] for fold in folds], "fold")
        results["lot_last_day"] = last_days.max("fold")
    else:  # each fold of a plan of areas plants other lots
        results = results.drop_dims("lot")

    stories = []
    for fold in folds:
        fold_years = {"fold": format_years(list(fold["member"].values))}
        stories += [story | fold_years for story in stories_of(fold)]
    results.attrs["stories"] = json.dumps(stories, separators=(",", ":"))
    return results


def _with_lots_of(results: xr.Dataset, final_results: xr.Dataset) -> xr.Dataset:
    """Replace the variables by lot or by haul with those of the plans made on all years.

    The attribute `lot_weather` then says, for each plan, whether those are in-sample.
    """
    weather_by_plan = robustness(final_results)["weather"].to_dict()
    results.attrs["lot_weather"] = json.dumps(weather_by_plan)
    results.encoding = final_results.encoding

    # `lot_last_day` stays as the folds gave it, because it describes the seasons that they ran.
    by_lot = [
        name
        for name, variable in final_results.items()
        if {"lot", "haul"} & set(variable.dims) and name != "lot_last_day"
    ]
    about_the_plans = {
        name: final_results.attrs[name]
        for name in ("notes", "inputs", "broken_limits", "members_run")
    }
    return results.assign(final_results[by_lot]).assign_attrs(about_the_plans)


def default_year_split(case: Case) -> tuple[list[int], list[int]] | None:
    """Give years to plan on, and the record's last quarter to judge on, unless it is too short."""
    if not case.has_weather:
        return None
    years = replay(case)["member"].values.tolist()
    if len(years) < FEWEST_YEARS_TO_SPLIT:
        return None
    test_years = years[-(len(years) // 4) :]
    training_years, _ = split_years(case, train=None, test=test_years)
    return training_years, test_years


def split_years(
    case: Case, train: Years | None, test: Years | None
) -> tuple[list[int], xr.Dataset | None]:
    """Give the training years and the test seasons. Whichever is not named is the rest.

    The test seasons are None if the training years leave none.
    """
    if train is None:
        test_seasons = replay(case, test)
        return _years_outside(case, test_seasons), test_seasons

    training_years = parse_years(train)
    history(case).check_within(training_years, "training")
    replayed = replay(case, test)
    years_spanned = int(replayed.attrs["years_spanned"])  # a season may run past New Year
    unseen = [
        year
        for year in replayed["member"].values
        if set(training_years).isdisjoint(range(year, year + years_spanned))
    ]

    if test is None:
        if not unseen:
            return training_years, None
        return training_years, replayed.sel(member=unseen)
    seen = sorted(set(replayed["member"].values) - set(unseen))
    if seen:
        warn(
            f"the seasons of {format_years(seen)} overlap the training years, so they are in-sample"
        )
    return training_years, replayed


def _years_outside(case: Case, seasons: xr.Dataset) -> list[int]:
    """List the years on record that none of these seasons touches."""
    years = sorted(set(history(case).years.tolist()) - set(seen_years(seasons) or ()))
    if not years:
        raise InputError(
            f"{history(case).name}: holding out {format_years(list(seasons['member'].values))} "
            "leaves no year to train on",
            fix="get a longer record, or name the same years for train and test",
        )
    return years
