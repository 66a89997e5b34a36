"""Changing a plan in season, and only where the gain is more than noise."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.closures import closed_days
from twin.case.decisions import Decisions
from twin.case.plan import Plan, plan_table
from twin.chain.known import Known
from twin.chain.results import hard_shortage, sign_of, total
from twin.chain.run import Entry, run_chain
from twin.days import DAY
from twin.planners.dates.searching import searcher_for, unmarked
from twin.planners.dates.wishes import Wishes
from twin.planners.protocol import Effort
from twin.risk import margin
from twin.weather.ensemble import seen_years
from twin.weather.heat_clock import following

OUTLOOK_MEMBERS = 600
LEAST_GAIN = 0.005  # of one lot's worth, for a change to be worth making


@dataclass(frozen=True)
class Replanned:
    kept: Decisions  # the old plan, with overdue lots moved to days that are still open
    new: Decisions

    @property
    def changed(self) -> np.ndarray:
        return self.new.differs_from(self.kept)


def replan(
    case: Case, decided: Decisions, known: Known, weather: xr.Dataset, effort: Effort
) -> Replanned:
    """Half of the members propose changes to lots that are not yet planted; the rest judge them."""
    change_cost, settled = effort.policy.built_in.change_cost, known.is_planted | known.missed
    kept = unmarked(decided)
    if not following(decided, effort.policy):  # a new date would be a later heat mark
        kept = replace(kept, values=_overdue_moved(case, decided, settled, known.as_of))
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
    wishes = Wishes(
        gently=True,
        change_cost=change_cost + LEAST_GAIN * proposing.lot_worth,
        strict_planters=True,
    )
    found = Replanned(kept, proposing.improve(kept, wishes, effort)[0])
    gains = judging.costs(kept) - judging.costs(found.new) - change_cost * found.changed.sum()
    return found if gains.mean() > margin(gains) else Replanned(kept, kept)


def _overdue_moved(
    case: Case, decided: Decisions, settled: np.ndarray, as_of: np.datetime64
) -> np.ndarray:
    """Each to the first open day with a planter to spare, or else to the last of its window."""
    dates, field = decided.values.copy(), case.spec.field
    areas = case.as_planted(decided.options)["area"].fillna(0).to_numpy()
    overdue = np.flatnonzero(~settled & (dates <= as_of))
    for lot in overdue[np.argsort(dates[overdue], kind="stable")]:
        day, here = as_of + DAY, case.lot_sites == case.lot_sites[lot]
        while day < case.windows[1][lot]:
            taken = here & (dates == day)
            full = taken.sum() >= (field.lots_per_day or np.inf) or (
                taken.any() and areas[taken].sum() + areas[lot] > (field.area_per_day or np.inf)
            )
            if not (full or closed_days(field.closed, day, 1)[0]):
                break
            day += DAY
        dates[lot] = day
    return dates


def chain_gains(
    case: Case, found: Replanned, known: Known, weather: xr.Dataset, effort: Effort
) -> tuple[xr.Dataset, np.ndarray]:
    """The chain's results for `current` and `updated`, and each member's gain less its cost."""
    entries = {
        name: Entry(
            Plan(plan_table(case, own), "feasible", train=seen_years(weather)), effort.policy
        )
        for name, own in (("current", found.kept), ("updated", found.new))
    }
    results = run_chain(case, entries, weather, effort.seed, effort.workers, known)
    before, after = total(results, case.judged_by).values
    cost = effort.policy.built_in.change_cost * found.changed.sum()
    return results, sign_of(case.judged_by) * (before - after) - cost


def confirmed(results: xr.Dataset, gains: np.ndarray) -> bool:
    """Whether a hard minimum is clearly better met, or the gain is clear and costs it nothing."""
    before, after = hard_shortage(results).values
    if (relief := before - after).mean() > margin(relief):
        return True
    return bool(gains.mean() > margin(gains) and relief.mean() >= -1e-9)
