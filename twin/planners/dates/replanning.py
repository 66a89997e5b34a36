"""Changing a plan in season, and only where the gain is more than noise."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan, plan_table
from twin.chain.known import Known
from twin.chain.results import hard_shortage, sign_of, total
from twin.chain.run import Entry, run_chain
from twin.days import DAY
from twin.planners.dates.annealing import Cooling, Search, anneal
from twin.planners.dates.week_table import dates_of_choices, site_tables, total_costs
from twin.planners.protocol import Effort
from twin.risk import margin
from twin.weather.ensemble import seen_years

GENTLE = Cooling(sweeps=60, hottest=0.004, coldest=0.0004, smoothest=0.1)
OUTLOOK_MEMBERS = 600
LEAST_GAIN = 0.005  # of one lot's cost, for a change to be worth making


@dataclass(frozen=True)
class Replanned:
    kept: np.ndarray  # the old dates, with overdue lots moved to the first day still open
    dates: np.ndarray


def replan(
    case: Case,
    dates: np.ndarray,
    settled: np.ndarray,
    as_of: np.datetime64,
    weather: xr.Dataset,
    effort: Effort,
) -> Replanned:
    """Half of the members propose changes to lots that are not `settled`; the rest judge them."""
    change_cost = effort.policy.built_in.change_cost
    kept = np.where(settled, dates, np.maximum(dates, as_of + DAY))
    notice = np.zeros(len(dates), dtype=int)
    if case.spec.nursery is not None and "beds" in case.lots:  # orders cannot be placed in the past
        notice = case.spec.nursery.lead_days * (case.lots["beds"].to_numpy() > 0)
    first = np.maximum(case.dates("early_planting_date"), as_of + (1 + notice) * DAY)
    last = np.minimum(case.dates("late_planting_date"), weather["date"].values[-1].astype("M8[D]"))
    fixed = settled | (kept < first) | (kept > last)  # meant so, or its transplants are ordered
    if fixed.all():
        return Replanned(kept, kept)
    windows = np.where(fixed, kept, first), np.where(fixed, kept, last)
    proposing, judging = (
        site_tables(
            case,
            weather.isel(member=slice(i, None, 2)),
            effort.policy,
            windows,
            effort.rng("errors", i),
        )
        for i in (0, 1)
    )
    current = [table.choice_of(kept) for table in proposing]
    noise = LEAST_GAIN * Search(proposing[0], current[0], effort.rng()).lot_cost
    found = anneal(proposing, current, GENTLE, effort, change_cost=change_cost + noise)
    changes = sum((new != old).sum() for new, old in zip(found, current))
    gains = total_costs(judging, current) - total_costs(judging, found) - change_cost * changes
    if not gains.mean() > margin(gains):
        return Replanned(kept, kept)
    return Replanned(kept, dates_of_choices(case, proposing, found))


def chain_gains(
    case: Case, found: Replanned, known: Known, weather: xr.Dataset, effort: Effort
) -> tuple[xr.Dataset, np.ndarray]:
    """The chain's results for `current` and `updated`, and each member's gain less its cost."""
    entries = {
        name: Entry(
            Plan(plan_table(case, days), "feasible", train=seen_years(weather)), effort.policy
        )
        for name, days in (("current", found.kept), ("updated", found.dates))
    }
    results = run_chain(case, entries, weather, effort.seed, effort.workers, known)
    before, after = total(results, case.judged_by).values
    cost = effort.policy.built_in.change_cost * (found.dates != found.kept).sum()
    return results, sign_of(case.judged_by) * (before - after) - cost


def confirmed(results: xr.Dataset, gains: np.ndarray) -> bool:
    """Whether the gain is more than noise, and does not come from missing a hard minimum."""
    before, after = hard_shortage(results).mean("member").values
    return bool(gains.mean() > margin(gains) and after <= before + 1e-9)
