"""Planting by heat: the `follow_heat` rule. docs/policy.md describes it.

A lot's *heat mark* is the heat that the mean season has gathered by its planned date. The lot is
due when the season's heat reaches that mark. With `follow_heat` below 1, the heat that counts is a
blend of the season's and the mean season's.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from twin.case.case import Case
from twin.case.decisions import Decisions, HeatClock
from twin.case.kinds import kind_of
from twin.case.plan import Plan, decisions, plan_table
from twin.case.policy import Policy
from twin.common.days import DAY
from twin.errors import format_names, warn
from twin.weather.heat import TOLERANCE_GDU, accumulate
from twin.weather.history import LEAP_YEAR, calendar_days, history, mean_of_known
from twin.weather.ripening import HeatNeeds, crop_heat

MARK_TOLERANCE_GDU = 0.5  # a plan's mark that is off by more than this earns a warning


def usual_heat(case: Case, years: Iterable[int], start: np.datetime64, days: int) -> np.ndarray:
    """Give the mean season's daily heat (series, day), without any what-if.

    The mean is over `years`, and the result covers `days` days from `start`.
    """
    record = history(case)
    years = list(years)
    record.check_within(years, "the plan's heat")
    daily = mean_of_known(crop_heat(case, record.only(years).fields, LEAP_YEAR))
    return np.nan_to_num(daily[:, calendar_days(start + np.arange(days) * DAY)])


def due_by_heat(case: Case, clock: HeatClock, heat: np.ndarray, start: np.datetime64) -> np.ndarray:
    """Give the day (member, series, planned day) on which a lot is due, ignoring its window.

    Both the planned days and the results count from `start`.

    clock: has the years of the mean season, and in `follow` the value of `follow_heat`.
    heat: GDU (member, series, day), accumulated from `start`.
    """
    usual = accumulate(usual_heat(case, clock.years, start, heat.shape[-1] - 1))
    first_day = (case.start - start) // DAY
    usual = usual - usual[..., first_day, None]
    actual = heat - heat[..., first_day, None]
    blend = usual + clock.follow * (actual - usual)

    marks = usual - TOLERANCE_GDU
    due = []
    for member in blend:
        due.append([np.searchsorted(gathered, wanted) for gathered, wanted in zip(member, marks)])
    # A season that is on time keeps the date, even after days with no heat.
    is_on_time = np.abs(blend - usual) <= TOLERANCE_GDU
    return np.where(is_on_time, np.arange(usual.shape[1]), np.array(due))


def follow_heat_share(decided: Decisions, policy: Policy) -> float:
    """Give the policy's `follow_heat`, or else the plan's. A plan without heat marks gives 0.

    At 0 a lot is planted on its planned date, and at 1 when the season reaches its heat mark.
    """
    if decided.clock is None:
        return 0.0
    if policy.built_in.follow_heat is None:
        return decided.clock.follow
    return policy.built_in.follow_heat


def with_heat_marks(
    case: Case, plan: Plan, follow: float | None, years: Iterable[int] | None
) -> Plan:
    """Give a plan its heat marks, if it is to be planted by heat.

    follow: the value of `follow_heat`, from 0 to 1. None keeps the plan's own.
    years: those of the mean season, unless the plan names its own; by default the whole record.
    """
    # A plan that is already planted by heat has a column `follow_heat`.
    if not kind_of(case).decides_planting or not (follow or "follow_heat" in plan.table):
        return plan

    decided = decisions(case, plan)
    old_clock = decided.clock
    if old_clock:
        years = old_clock.years
    elif years is None:
        years = tuple(history(case).years.tolist())
    else:
        years = tuple(years)

    marks = _heat_marks(case, decided, years)
    if old_clock:
        stale = np.abs(old_clock.marks - marks) > MARK_TOLERANCE_GDU
        if stale.any():
            warn(
                f"the heat_mark of lot {format_names(case.lot_index[stale])} is not that of its "
                "planting_date in this case's weather; the date counts, and the mark is worked "
                "out again"
            )

    share = follow or 0
    if old_clock and follow is None:
        share = old_clock.follow
    table = plan_table(case, replace(decided, clock=HeatClock(share, years, marks)))
    # The marks are made from `years`, so the plan has now seen those years too.
    train = None if plan.train is None else tuple(sorted({*plan.train, *years}))
    return replace(plan, table=table, train=train)


def _heat_marks(case: Case, decided: Decisions, years: Iterable[int]) -> np.ndarray:
    """Give each lot's heat mark, or NaN if it is not planted."""
    planting_dates = decided.values
    is_planted = ~np.isnat(planting_dates)
    days = np.where(is_planted, (planting_dates - case.start).astype(int), 0).clip(0)
    heat = accumulate(usual_heat(case, years, case.start, int(days.max())))
    series = HeatNeeds.of(case, decided.options).series
    return np.where(is_planted, heat[series, days].round(1), np.nan)
