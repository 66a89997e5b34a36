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
from twin.common.risk import margin_of_error
from twin.planners.protocol import Effort
from twin.weather.ensemble import seen_years

SHORTAGE_TOLERANCE = 1e-9  # in the crop's unit; a smaller rise in shortage is rounding error


@dataclass(frozen=True)
class Replanned:
    """A plan before and after re-planning in season."""

    kept: Decisions  # the old plan, with only the changes that facts and limits force
    new: Decisions  # the plan that re-planning proposes
    # The old plan without even the forced changes. None unless planting dates were re-planned.
    given: Decisions | None = None
    # The facts, in which re-planning may have marked more lots as missed (never to be planted).
    # None means that the facts are unchanged.
    known: Known | None = None

    @property
    def changed(self) -> np.ndarray:
        """For each lot, whether the new plan changes it other than as facts and limits force."""
        return self.new.differs_from(self.kept)


def chain_gains(
    case: Case, replanned: Replanned, known: Known, weather: xr.Dataset, effort: Effort
) -> tuple[xr.Dataset, np.ndarray]:
    """Run the old and new plans through the chain. Give the results, and each member's gain.

    The results hold three plans: `current`, which is `replanned.given`, or the kept plan if that is
    None; `kept`; and `updated`, the new plan. The gain is that of `updated` over `kept` in the
    figure that ranks the case's plans, such as profit, less the cost of making the changes. A
    positive gain is always an improvement.

    known: the facts under which all three plans run. To use the revised facts, pass
        `replanned.known`, which is not read here.
    """
    plans = {
        "current": replanned.given or replanned.kept,
        "kept": replanned.kept,
        "updated": replanned.new,
    }
    tables = {name: plan_table(case, decided) for name, decided in plans.items()}

    # Plans that are alike are run only once, under the first of their names.
    run_as = {}
    for name, table in tables.items():
        run_as[name] = next(first for first in tables if tables[first].equals(table))
    # `train` marks the years behind this weather as seen, so the results count as in-sample.
    entries = {
        name: Entry(Plan(tables[name], status="feasible", train=seen_years(weather)), effort.policy)
        for name in run_as.values()
    }
    results = run_chain(case, entries, weather, effort.seed, effort.workers, known, effort.engine)
    results = results.sel(plan=list(run_as.values())).assign_coords(plan=list(plans))
    broken_limits = json.loads(results.attrs["broken_limits"])  # by the name that a plan ran under
    results.attrs["broken_limits"] = json.dumps(
        {name: broken_limits[first] for name, first in run_as.items() if first in broken_limits}
    )

    _, kept_figures, updated_figures = total(results, case.judged_by).values
    cost_per_changed_lot = effort.policy.built_in.change_cost  # in the unit of those figures
    cost_of_changes = cost_per_changed_lot * replanned.changed.sum()
    minimising_sign = sign_of(case.judged_by)  # 1 for a cost, -1 for a profit
    return results, minimising_sign * (kept_figures - updated_figures) - cost_of_changes


def changes_are_confirmed(results: xr.Dataset, gains: np.ndarray) -> bool:
    """Say whether the results and gains from `chain_gains` support making the changes.

    They do if the shortage against hard minimums clearly falls, or if the gain is clear and that
    shortage does not rise. "Clear" means that the mean over the members exceeds its margin of
    error. They never do if the changes break `harvest.max_farms`, or break it further.
    """
    # `most_farms` is the most farms that one site harvests from in a month. `max_farms` is any
    # limit on it.
    if "most_farms" in results and results.attrs["max_farms"]:
        _, kept_farms, updated_farms = results["most_farms"].max(("member", "site")).values
        if updated_farms > max(kept_farms, results.attrs["max_farms"]):
            return False

    _, kept_shortage, updated_shortage = hard_shortage(results).values
    shortage_avoided = kept_shortage - updated_shortage
    if shortage_avoided.mean() > margin_of_error(shortage_avoided):
        return True
    return bool(
        gains.mean() > margin_of_error(gains) and shortage_avoided.mean() >= -SHORTAGE_TOLERANCE
    )
