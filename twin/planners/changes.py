"""A change of plan in season, and the chain's verdict on it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import Plan, plan_table
from twin.chain.known import Known
from twin.chain.results import hard_shortage, sign_of, total
from twin.chain.run import Entry, run_chain
from twin.common.risk import margin
from twin.planners.protocol import Effort
from twin.weather.ensemble import seen_years


@dataclass(frozen=True)
class Replanned:
    kept: Decisions  # the old plan, with what is overdue moved to days that are still open
    new: Decisions

    @property
    def changed(self) -> np.ndarray:
        return self.new.differs_from(self.kept)


def chain_gains(
    case: Case, found: Replanned, known: Known, weather: xr.Dataset, effort: Effort
) -> tuple[xr.Dataset, np.ndarray]:
    """The chain's results for `current` and `updated`, and each member's gain less its cost."""
    plans = {"current": found.kept} if found.changed.any() else {}
    entries = {
        name: Entry(
            Plan(plan_table(case, own), "feasible", train=seen_years(weather)), effort.policy
        )
        for name, own in (plans | {"updated": found.new}).items()
    }
    results = run_chain(case, entries, weather, effort.seed, effort.workers, known)
    results = results.isel(plan=[0, -1]).assign_coords(plan=["current", "updated"])
    before, after = total(results, case.judged_by).values
    cost = effort.policy.built_in.change_cost * found.changed.sum()
    return results, sign_of(case.judged_by) * (before - after) - cost


def confirmed(results: xr.Dataset, gains: np.ndarray) -> bool:
    """Whether a hard minimum is clearly better met, or the gain is clear and breaks no limit."""
    if "most_farms" in results and (limit := results.attrs["max_farms"]):
        before, after = results["most_farms"].max(("member", "site")).values
        if after > max(before, limit):
            return False
    before, after = hard_shortage(results).values
    if (relief := before - after).mean() > margin(relief):
        return True
    return bool(gains.mean() > margin(gains) and relief.mean() >= -1e-9)
