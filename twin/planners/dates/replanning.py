"""Changing a plan in season, and only where the gain is more than noise."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.chain.known import Known
from twin.common.risk import margin
from twin.planners.changes import Replanned
from twin.planners.dates.limits.catching_up import catch_up
from twin.planners.dates.search_options import SearchOptions
from twin.planners.dates.searching import searcher_for, unmarked
from twin.planners.protocol import Effort

OUTLOOK_MEMBERS = 600
LEAST_GAIN = 0.005  # of one lot's worth, for a change to be worth making


def replan(
    case: Case, decided: Decisions, known: Known, weather: xr.Dataset, effort: Effort
) -> Replanned:
    """Half of the members propose changes to lots that are not yet planted; the rest judge them."""
    change_cost, given = effort.policy.built_in.change_cost, unmarked(decided)
    start, known, feasible = catch_up(case, given, known, effort.policy)

    def dated(plan: Decisions) -> Decisions:
        """A lot that is gone keeps its old row."""
        values = np.where(known.is_gone, given.values, plan.values)
        return replace(
            plan, values=values, options=np.where(known.is_gone, given.chosen, plan.chosen)
        )

    unchanged = Replanned(dated(start), dated(start), given, known)
    if len(feasible.choices.lots) == len(case.lots):
        return unchanged
    proposing, judging = (
        searcher_for(case, weather.isel(member=slice(i, None, 2)), start, effort, feasible, known)
        for i in (0, 1)
    )
    wanted = SearchOptions(gently=True, change_cost=change_cost + LEAST_GAIN * proposing.lot_worth)
    better = proposing.improve(start, wanted, effort)[0]
    found = replace(unchanged, new=dated(better))
    gains = judging.costs(start) - judging.costs(better) - change_cost * found.changed.sum()
    return found if gains.mean() > margin(gains) else unchanged
