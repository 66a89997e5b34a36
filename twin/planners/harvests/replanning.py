"""Changing the harvest months of the plots that still stand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.chain.known import Known
from twin.common.days import DAY
from twin.errors import InputError, warn
from twin.planners.changes import Replanned, chain_gains
from twin.planners.harvests.goal import solve_goal
from twin.planners.harvests.problem import GoalSettings, HarvestProblem
from twin.planners.protocol import Effort

LEAST_GAIN_MONTHS = 0.01  # so that a plot keeps its month in a tie
NODES = 200
JUDGES = 100  # members that say when plots will be ripe


def replan(
    case: Case, decided: Decisions, known: Known, weather: xr.Dataset, effort: Effort
) -> Replanned:
    """The goal programme, on what is left of the plots and of the mill's demand."""
    tomorrow, book = known.as_of + DAY, case.contracts
    assert book is not None
    free = (known.standing_on == known.as_of) | (
        (decided.values >= tomorrow) & ~known.is_harvested & ~known.lost
    )
    kept = replace(
        decided, values=np.where(free, np.maximum(decided.values, tomorrow), decided.values)
    )
    if not (free.any() and (book["to"] >= tomorrow).any()):
        return Replanned(kept, kept)
    few = weather.isel(member=slice(JUDGES))
    results = chain_gains(case, Replanned(kept, kept), known, few, effort)[0].isel(plan=0)
    days = np.minimum(results["ready_day"].median("member").values, results.sizes["date"])
    ripe = np.datetime64(results.attrs["start"]) + days.astype(int) * DAY
    rest = case.with_tables(
        lots=case.lots[free].reset_index(drop=True), contracts=_still_owed(book, results, tomorrow)
    )
    try:
        problem = HarvestProblem.ripe_on(rest, ripe[free], GoalSettings(objective="sum"))
    except InputError as error:
        warn(f"the harvest months were not planned again: {error}")
        return Replanned(kept, kept)
    moves = problem.dates.astype("M8[M]") != kept.values[free].astype("M8[M]")[:, None]
    schedule = _best(
        problem, moves * (effort.policy.built_in.change_cost + LEAST_GAIN_MONTHS), effort
    )
    if schedule is None:
        return Replanned(kept, kept)
    dates, moved = kept.values.copy(), moves[np.arange(len(schedule)), schedule]
    dates[free] = np.where(moved, problem.cutting_dates(schedule), dates[free])
    return Replanned(kept, replace(kept, values=dates))


def _still_owed(book: pd.DataFrame, results: xr.Dataset, tomorrow: np.datetime64) -> pd.DataFrame:
    """The contracts from tomorrow on, less what they have had."""
    cut = results["daily_harvest"].mean("member").sum("site").to_series()
    book, cut = book[book["to"] >= tomorrow].copy(), cut[cut.index < tomorrow]
    begun = book["from"] < tomorrow
    if wanted := book.loc[begun, "quantity"].sum():
        had = cut[cut.index >= book.loc[begun, "from"].min()].sum()
        book["quantity"] = book["quantity"] * np.where(begun, max(1 - had / wanted, 0), 1)
    book.loc[begun, "from"] = tomorrow
    return book


def _best(problem: HarvestProblem, extra: np.ndarray, effort: Effort) -> np.ndarray | None:
    """Where the mill cannot be fed in full, it is first fed as well as may be."""
    schedule = solve_goal(problem, effort, NODES, gap=0.01, extra=extra)[0]
    if schedule is not None:
        return schedule
    fullest = solve_goal(problem, effort, NODES, elastic=True, gap=0.01)[0]
    if fullest is None:
        return None
    eased = replace(problem, demand=(problem.demand - problem.shortfall(fullest)) * (1 - 1e-9))
    schedule = solve_goal(eased, effort, NODES, gap=0.01, extra=extra)[0]
    return fullest if schedule is None else schedule
