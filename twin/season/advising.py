"""What an update advises: changes to the plan, the cut list, and offers to sow missed lots late.

Changes are searched for on one ensemble and judged on another, so that a gain which is due only to
the luck of the search's weather is not advised.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.plan_limits import describe_breaches, list_breaches
from twin.case.policy import Policy
from twin.chain.cut_list import cuts_ahead
from twin.chain.known import Known
from twin.common.risk import margin_of_error
from twin.errors import format_names, warn
from twin.planners.changes import Replanned, chain_gains, changes_are_confirmed
from twin.planners.dates.late_offers import OFFER_COLUMNS, late_offers
from twin.planners.dates.limits.catching_up import without_unsown_lots
from twin.planners.dates.replanning import replan as replan_dates
from twin.planners.dates.search.trial import Genes, SearchModel, Trial
from twin.planners.fallback_prices import with_fallback_prices
from twin.planners.harvests.replanning import replan as replan_harvests
from twin.planners.protocol import Effort
from twin.season.corrections import CorrectedCase

OFFER_MEMBERS = 200  # the most members on which late sowings are priced
REPLANNERS = {"dates": replan_dates, "harvests": replan_harvests}  # by `Case.decides`


@dataclass(frozen=True)
class Recommendation:
    """The plan that an update advises, with the chain's forecast for it.

    A change is *forced* if a report or a limit leaves no choice, and *voluntary* otherwise. In
    `results`, "current" is the plan as it was given, and "updated" is the advised one.
    """

    decided: Decisions  # the advised plan
    known: Known  # with any further lots that the search found to be missed
    results: xr.Dataset  # of the plans "current" and "updated"
    gains: np.ndarray  # by member: the gain from the voluntary changes, less their cost
    changes: pd.DataFrame  # a row for each lot whose date or variety changes
    cuts: pd.DataFrame  # the cut list: what to harvest on each of the next few days
    offers: pd.DataFrame  # what sowing each missed lot late would gain

    @property
    def gain(self) -> float:
        """The mean gain."""
        return float(self.gains.mean())

    @property
    def gain_interval(self) -> tuple[float, float]:
        """The 95% interval of the mean gain."""
        half_width = float(np.nan_to_num(margin_of_error(self.gains)))
        return self.gain - half_width, self.gain + half_width


def recommend(
    corrected: CorrectedCase,
    known: Known,
    weather: xr.Dataset,
    draw_search_weather: Callable[[], xr.Dataset],
    effort: Effort,
    cut_days: int,
) -> Recommendation:
    """Search for changes to the plan, judge them on `weather`, and list what to do.

    draw_search_weather: gives a second ensemble. It is called only if the plan can be changed.
    known: the season's state, with all that was learnt from the reports.
    cut_days: how many of the coming days the cut list covers.
    """
    case = with_fallback_prices(corrected.case)  # if no crop has a price, each unit lost costs 1
    # `kept` is the old plan with only the forced changes, and `new` has the voluntary ones too.
    replanned = Replanned(kept=corrected.decided, new=corrected.decided)
    if case.decides in REPLANNERS:
        replan = REPLANNERS[case.decides]
        replanned = replan(case, corrected.decided, known, draw_search_weather(), effort)
        if replanned.known is not None:  # the search may have found further lots to be missed
            known = replanned.known
    replanned, results, gains = _judge_changes(case, replanned, known, weather, effort)

    changes = _changes_table(corrected, replanned, known)
    cuts = cuts_ahead(case, replanned.new, effort.policy, known, weather, cut_days)
    offers = pd.DataFrame()
    if kind_of(case).decides_planting:
        results.attrs["broken_limits"] = _breaches_left(corrected, replanned, known, effort.policy)
        offers = _late_sowing_offers(case, replanned.new, known, weather, effort)
    return Recommendation(replanned.new, known, results, gains, changes, cuts, offers)


def _judge_changes(
    case: Case, replanned: Replanned, known: Known, weather: xr.Dataset, effort: Effort
) -> tuple[Replanned, xr.Dataset, np.ndarray]:
    """Simulate the changes, and withdraw the voluntary ones unless their gain is confirmed.

    Return the changes that stand, the chain's results, and the gain in each member.
    """
    results, gains = chain_gains(case, replanned, known, weather, effort)
    has_voluntary_changes = replanned.changed.any()
    if has_voluntary_changes and not changes_are_confirmed(results, gains):
        # `kept` is the old plan with only the forced changes.
        replanned = replace(replanned, new=replanned.kept)
        results, gains = chain_gains(case, replanned, known, weather, effort)
    return replanned, results.drop_sel(plan="kept"), gains


def _changes_table(corrected: CorrectedCase, replanned: Replanned, known: Known) -> pd.DataFrame:
    """List each lot whose date or variety changes, with the reason, and warn of missed lots.

    The reason is "gain" for a voluntary change, "overdue" if the old date has passed, and "limit"
    if a limit forces the change.
    """
    case = corrected.case
    old = corrected.decided
    if old.values.dtype.kind != "M":  # the plan is of areas, not dates
        return pd.DataFrame(columns=["lot", "site", "old_date", "new_date", "reason"])

    reason_if_forced = np.where(old.values <= known.as_of, "overdue", "limit")
    reason = np.where(replanned.changed, "gain", reason_if_forced)
    changes = case.lots[["lot", "site"]].assign(
        old_date=old.values, new_date=replanned.new.values, reason=reason
    )
    if case.chooses_varieties:
        for column, decided in (("old_variety", old), ("new_variety", replanned.new)):
            varieties = case.as_planted(decided.options)["variety"].to_numpy()
            changes[column] = np.where(np.isnat(decided.values), "", varieties)
    moved = replanned.new.differs_from(old)

    if known.missed.any():
        warn(
            f"the window closed unplanted for {format_names(case.lot_index[known.missed])}, "
            "or has no day left within the limits on planters, seed and groups; "
            "the plan keeps their old dates, and the forecast counts them as lost"
        )
    return changes[moved].reset_index(drop=True)


def _breaches_left(
    corrected: CorrectedCase, replanned: Replanned, known: Known, rules: Policy
) -> str:
    """List the breaches of limits that the facts force, as the JSON that results keep."""
    old = without_unsown_lots(corrected.decided, known)
    new = without_unsown_lots(replanned.new, known)
    change_limit = (old, rules.max_changes)  # the plan to count from, and the most lots to change
    breaches = list_breaches(corrected.case, new, change_limit)
    return json.dumps({"updated": describe_breaches(breaches)})


def _late_sowing_offers(
    case: Case, decided: Decisions, known: Known, weather: xr.Dataset, effort: Effort
) -> pd.DataFrame:
    """Price the sowing of each missed lot after its window."""
    if not known.missed.any():
        return pd.DataFrame(columns=OFFER_COLUMNS)
    model = SearchModel.of(case, weather.isel(member=slice(OFFER_MEMBERS)), decided, effort, known)
    trial = Trial(model, Genes.of(model.calendar, decided))

    def costs_by_member(plan: Decisions) -> np.ndarray:
        return trial.change_to(Genes.of(model.calendar, plan))

    return late_offers(case, decided, known, costs_by_member)
