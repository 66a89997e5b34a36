"""A change of plan in season, and the chain's verdict on it."""

import json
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
    kept: Decisions  # the old plan, with only the changes that facts and limits force
    new: Decisions
    given: Decisions | None = None  # the old plan itself, where it can still be run
    known: Known | None = None  # with any further lots that are missed

    @property
    def changed(self) -> np.ndarray:
        return self.new.differs_from(self.kept)


def chain_gains(
    case: Case, found: Replanned, known: Known, weather: xr.Dataset, effort: Effort
) -> tuple[xr.Dataset, np.ndarray]:
    """The chain's results, and each member's gain from the changes that are free, less their cost.

    The plans are `current`, as it was given; `kept`; and `updated`.
    """
    plans = {"current": found.given or found.kept, "kept": found.kept, "updated": found.new}
    tables = {name: plan_table(case, own) for name, own in plans.items()}
    same = [next(n for n in tables if tables[n].equals(table)) for table in tables.values()]
    entries = {
        name: Entry(Plan(tables[name], "feasible", train=seen_years(weather)), effort.policy)
        for name in same
    }
    results = run_chain(case, entries, weather, effort.seed, effort.workers, known, effort.engine)
    results = results.sel(plan=same).assign_coords(plan=list(plans))
    broken = json.loads(results.attrs["broken_limits"])
    results.attrs["broken_limits"] = json.dumps(
        {n: broken[s] for n, s in zip(plans, same) if s in broken}
    )
    _, before, after = total(results, case.judged_by).values
    cost = effort.policy.built_in.change_cost * found.changed.sum()
    return results, sign_of(case.judged_by) * (before - after) - cost


def confirmed(results: xr.Dataset, gains: np.ndarray) -> bool:
    """Whether a hard minimum is clearly better met, or the gain is clear and breaks no limit."""
    if "most_farms" in results and (limit := results.attrs["max_farms"]):
        _, before, after = results["most_farms"].max(("member", "site")).values
        if after > max(before, limit):
            return False
    _, before, after = hard_shortage(results).values
    if (relief := before - after).mean() > margin(relief):
        return True
    return bool(gains.mean() > margin(gains) and relief.mean() >= -1e-9)
