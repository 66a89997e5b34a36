"""Changing a plan in season, and only where the gain is more than noise."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.closures import closed_days
from twin.case.decisions import Decisions
from twin.chain.known import Known
from twin.common import size_limits
from twin.common.days import DAY
from twin.common.risk import margin
from twin.planners.changes import Replanned
from twin.planners.dates.search_options import SearchOptions
from twin.planners.dates.searching import searcher_for, unmarked
from twin.planners.protocol import Effort
from twin.weather.heat_clock import following

OUTLOOK_MEMBERS = 600
LEAST_GAIN = 0.005  # of one lot's worth, for a change to be worth making


def replan(
    case: Case, decided: Decisions, known: Known, weather: xr.Dataset, effort: Effort
) -> Replanned:
    """Half of the members propose changes to lots that are not yet planted; the rest judge them."""
    change_cost, settled = effort.policy.built_in.change_cost, known.is_settled
    kept = unmarked(decided)
    if not following(decided, effort.policy):  # a new date would be a later heat mark
        kept = replace(kept, values=_overdue_moved(case, decided, known))
    notice = np.zeros(len(settled), dtype=int)
    if case.spec.nursery is not None and "beds" in case.lots:  # orders cannot be placed in the past
        notice = case.spec.nursery.lead_days * (case.lots["beds"].to_numpy() > 0)
    first = np.maximum(case.windows[0], known.as_of + (1 + notice) * DAY)
    last = np.minimum(case.windows[1], weather["date"].values[-1].astype("M8[D]"))
    # A date outside these was meant so, or the lot's transplants are ordered.
    fixed = settled | (kept.values < first) | (kept.values > last) | (first > last)
    if fixed.all():
        return Replanned(kept, kept)
    dates = np.where(np.isnat(kept.values), first, kept.values)
    windows = np.where(fixed, dates, first), np.where(fixed, dates, last)
    proposing, judging = (
        searcher_for(
            case, weather.isel(member=slice(i, None, 2)), kept, effort, windows, known, fixed
        )
        for i in (0, 1)
    )
    wanted = SearchOptions(
        gently=True,
        change_cost=change_cost + LEAST_GAIN * proposing.lot_worth,
        strict_planters=True,
    )
    found = Replanned(kept, proposing.improve(kept, wanted, effort)[0])
    gains = judging.costs(kept) - judging.costs(found.new) - change_cost * found.changed.sum()
    return found if gains.mean() > margin(gains) else Replanned(kept, kept)


def _overdue_moved(case: Case, decided: Decisions, known: Known) -> np.ndarray:
    """Each to the first open day with a planter to spare, those whose window closes first going
    first. One that would still miss its window takes the place of a lot that can wait."""
    dates, last, settled = decided.values.copy(), case.windows[1], known.is_settled
    areas = case.as_planted(decided.options)["area"].fillna(0).to_numpy()
    overdue = ~settled & (dates <= known.as_of)
    for site in np.unique(case.lot_sites[overdue]):
        pending = (case.lot_sites == site) & ~settled & ~np.isnat(dates)
        sown = (case.lot_sites == site) & known.is_planted
        trials = [
            _placed(case, decided.values, areas, moving, sown | pending & ~moving, known.as_of)
            for moving in (pending & overdue, pending)
        ]
        best = min(trials, key=lambda own: (pending & (own > last)).sum())
        dates[pending] = best[pending]
    return dates


def _placed(
    case: Case,
    planned: np.ndarray,
    areas: np.ndarray,
    moving: np.ndarray,
    staying: np.ndarray,
    as_of: np.datetime64,
) -> np.ndarray:
    dates, field, placed = planned.copy(), case.spec.field, staying.copy()
    days_of_work = np.ceil(areas / (field.area_per_day or np.inf) - 1e-9).astype(int)
    for lot in sorted(np.flatnonzero(moving), key=lambda i: (case.windows[1][i], planned[i])):
        dates[lot] = max(planned[lot], as_of + DAY)
        for _ in range(size_limits.SEASON_DAYS):
            taken = placed & (dates == dates[lot])
            taken |= placed & (dates < dates[lot]) & (dates[lot] < dates + days_of_work * DAY)
            full = taken.sum() >= (field.lots_per_day or np.inf) or (
                taken.any() and areas[taken].sum() + areas[lot] > (field.area_per_day or np.inf)
            )
            if not (full or closed_days(field.closed, dates[lot], 1)[0]):
                break
            dates[lot] += DAY
        placed[lot] = True
    return dates
