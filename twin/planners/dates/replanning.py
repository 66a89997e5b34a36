"""Changing a plan in season, and only where the gain is more than noise."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.chain.known import Known
from twin.common.risk import margin_of_error
from twin.planners.changes import Replanned
from twin.planners.dates.limits.catching_up import catch_up
from twin.planners.dates.search_options import SearchOptions
from twin.planners.dates.searching import searcher_for, without_heat_marks
from twin.planners.protocol import Effort

OUTLOOK_MEMBERS = 600  # the size of the ensemble on which a simulated season is re-planned
# What changing a lot must gain, as a share of what one lot can change in the objective.
LEAST_GAIN = 0.005


def replan(
    case: Case, decided: Decisions, known: Known, weather: xr.Dataset, effort: Effort
) -> Replanned:
    """Mend a plan for the season so far, and improve the lots that are not yet planted.

    Improvements are searched for on half of the members. They are made only if, on the other half,
    their mean gain is clear: larger than its 95% margin of error.
    """
    change_cost = effort.policy.built_in.change_cost  # for each lot that is changed
    given = without_heat_marks(decided)
    # `mended` is back within the limits, and `feasible` holds the plans that are still open.
    mended, known, feasible = catch_up(case, given, known, effort.policy)
    # `kept` has only the changes that the facts and the limits force.
    kept = _with_gone_lots(mended, given, known)
    unchanged = Replanned(kept=kept, new=kept, given=given, known=known)
    if len(feasible.choices.lots) == len(case.lots):  # each lot has only one choice left
        return unchanged

    even_members = weather.isel(member=slice(0, None, 2))
    odd_members = weather.isel(member=slice(1, None, 2))
    proposer = searcher_for(case, even_members, mended, effort, feasible, known)
    judge = searcher_for(case, odd_members, mended, effort, feasible, known)
    settings = SearchOptions(gently=True, change_cost=change_cost + LEAST_GAIN * proposer.lot_worth)
    improved = proposer.improve(mended, settings, effort)[0]

    proposal = replace(unchanged, new=_with_gone_lots(improved, given, known))
    gains = judge.costs(mended) - judge.costs(improved) - change_cost * proposal.changed.sum()
    return proposal if gains.mean() > margin_of_error(gains) else unchanged


def _with_gone_lots(plan: Decisions, given: Decisions, known: Known) -> Decisions:
    """Give each missed or lost lot the date and option that it had in the given plan."""
    return replace(
        plan,
        values=np.where(known.is_missed_or_lost, given.values, plan.values),
        options=np.where(known.is_missed_or_lost, given.effective_options, plan.effective_options),
    )
