"""The plan that a season is compared with, and what that plan expected of each lot."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.plan import Plan, PlanLike, decisions, plan_table
from twin.case.policy import PolicyLike
from twin.chain.engines import CheckedEngine
from twin.common.seeds import derive_seed
from twin.errors import InputError, collected_warnings, warn
from twin.runs.simulating import simulate
from twin.season.review.season import ReviewedSeason, dates_in, names_in
from twin.weather.history import history, year_of
from twin.weather.samplers import sample

MEMBERS = 100  # sampled seasons, whose median gives a lot's planned harvest date
SEED = 0  # fixed, so that a review always gives the same dates


class ReferencePlan(NamedTuple):
    """The plan to compare with, and a sentence that tells the user which plan that is."""

    plan: Plan | None  # None if no plan was given, and the case does not plan planting dates
    note: str


def choose_reference_plan(
    case: Case, season: ReviewedSeason, given_plan: Plan | None
) -> ReferencePlan:
    """Take the given plan, or else the first update's, or else the case's original dates."""
    if given_plan is not None:
        name = given_plan.file.name if given_plan.file else "the one that was given"
        return ReferencePlan(given_plan, f"The plan is {name}.")

    first_day = season.history["as_of"].min()
    note = (
        f"The plan is as the update of {first_day.date()} left it. For an earlier one, give --plan."
    )
    if not kind_of(case).decides_planting:
        return ReferencePlan(None, note)

    first_update = season.history[season.history["as_of"] == first_day]
    first_update = first_update.set_index("lot").reindex(case.lot_index)
    if "planned_date" in first_update:  # the planting date that the update advised
        return ReferencePlan(_plan_of_update(case, first_update), note)

    original = Plan(plan_table(case, case.dates("original_planting_date")))
    note = "The plan is the case's original dates. For another, give --plan."
    return ReferencePlan(original, note)


def _plan_of_update(case: Case, update_lots: pd.DataFrame) -> Plan:
    """Rebuild an update's plan. A variety that a lot cannot have gives way to its original one."""
    lots = np.arange(len(update_lots))
    options = case.find_options(lots, names_in(update_lots, "planned_variety"))
    # A negative option means none was found. A lot's original variety has the lot's own index.
    options = np.where(options < 0, lots, options)
    return Plan(plan_table(case, Decisions(dates_in(update_lots, "planned_date"), options)))


def planned_lots(
    case: Case, season: ReviewedSeason, plan: Plan | None, policy: PolicyLike
) -> pd.DataFrame:
    """Give each lot's planned `planting`, `variety`, `crop`, `harvest` and `quantity`.

    `planting` and `harvest` are dates. A lot that the plan leaves out has a quantity of 0.
    """
    if plan is not None and kind_of(case).decides_planting:
        plantings = decisions(case, plan)
    else:
        plantings = Decisions(case.dates("planting_date"))

    harvest_dates = None
    if plan is not None:
        harvest_dates = _simulate_harvest_dates(case, plan, policy)
    if harvest_dates is None:
        harvest_dates = _first_forecast_dates(season.history)

    is_sown = ~np.isnat(plantings.values)
    as_planted = case.as_planted(plantings.options)
    return pd.DataFrame(
        {
            "planting": plantings.values,
            "variety": np.where(is_sown, as_planted["variety"], ""),
            "crop": [case.crops[number].name for number in as_planted["crop"]],
            "harvest": harvest_dates.reindex(case.lot_index).to_numpy("M8[D]"),
            "quantity": case.quantities(plantings.options, plantings.values) * is_sown,
        }
    )


def _first_forecast_dates(forecasts: pd.DataFrame) -> pd.Series:
    """Give each lot's median harvest date, from the first update for which that lay ahead."""
    ahead = forecasts[forecasts["harvest_p50"] > forecasts["as_of"]]
    return ahead.groupby("lot")["harvest_p50"].first()


def _simulate_harvest_dates(case: Case, plan: PlanLike, policy: PolicyLike) -> pd.Series | None:
    """Give each lot's median harvest date in sampled seasons, or None if the plan cannot be run."""
    members = MEMBERS if case.has_weather or case.is_random else None
    try:
        with collected_warnings():  # the updates have already given these warnings
            weather = sample(case, _earlier_years(case), members, derive_seed(SEED, "review"))
            results = simulate(
                case,
                plan,
                weather,
                policy=policy,
                workers=1,
                stories=False,
                engine=CheckedEngine(seasons=0),  # compiled if possible, with no check in SimPy
            )
    except InputError as error:
        warn(f"planned harvests are each lot's first forecast, as the plan cannot be run: {error}")
        return None
    return results["harvest_p50"].isel(plan=0).to_series()


def _earlier_years(case: Case) -> list[int] | None:
    """List the years on record before the case's season. If there are none, give None."""
    if not case.has_weather:
        return None
    years = history(case).years
    return years[years < year_of(case.start)].tolist() or None
