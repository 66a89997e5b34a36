"""Changing a plan in season, and only where the gain is more than noise."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.planners.dates.annealing import Cooling, Search, anneal
from twin.planners.dates.table import dates_of_choices, site_tables, total_costs
from twin.planners.protocol import Effort
from twin.risk import margin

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
    change_cost: float,
    effort: Effort,
) -> Replanned:
    """Half of the members propose changes to lots that are not `settled`; the rest judge them."""
    kept = np.where(settled, dates, np.maximum(dates, as_of + 1))
    notice = np.zeros(len(dates), dtype=int)
    if case.spec.nursery is not None and "beds" in case.lots:  # orders cannot be placed in the past
        notice = case.spec.nursery.lead_days * (case.lots["beds"].to_numpy() > 0)
    first = np.maximum(case.dates("early_planting_date"), as_of + 1 + notice)
    last = np.minimum(case.dates("late_planting_date"), weather["date"].values[-1].astype("M8[D]"))
    fixed = settled | (kept < first) | (kept > last)  # meant so, or its transplants are ordered
    if fixed.all():
        return Replanned(kept, kept)
    windows = np.where(fixed, kept, first), np.where(fixed, kept, last)
    proposing, judging = (
        site_tables(case, weather.isel(member=slice(i, None, 2)), windows, effort.rng("errors", i))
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
