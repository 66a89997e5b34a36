"""Each lot that a plan changes, with what is lost by undoing that change, and why.

The plan is run once as it is, and once more for each change, with that change undone. All runs meet
the same seasons and draws, so the difference between two of them is the change's worth.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import Plan, decisions, plan_table
from twin.case.plan_limits import original_plan
from twin.chain.calendar import reach_of
from twin.chain.chain import Chain
from twin.chain.engines import choose_engine
from twin.chain.model.building import Members, with_plan
from twin.chain.model.figures import ByMember
from twin.chain.results import sign_of
from twin.chain.run import Entry, expecting_seasons, prepare_run
from twin.common.days import NEVER
from twin.common.risk import margin_of_error
from twin.studies.explaining.reasons import reasons
from twin.studies.explaining.undoing import Undoing

# By engine: the most work for one plan, in lots × seasons × runs. Either takes a few seconds.
MOST_WORK = {"compiled": 8_000_000, "simpy": 250_000}
NURSERY_LOTS = 300  # a nursery takes about as long to simulate as so many lots
FEWEST_SEASONS = 5  # to price a change on, even if fewer changes can then be priced
# These two bound the memory.
MOST_SEASONS = 2000
MOST_LOT_SEASONS = 400_000  # lots × seasons
# The gain of all changes together takes two runs. Counting four gives it half of `MOST_WORK`.
RUNS_FOR_THE_WHOLE_GAIN = 4


@dataclass(frozen=True)
class PricedChanges:
    """A plan's changes, a row for each, and what they gain together."""

    table: pd.DataFrame
    gains: np.ndarray  # over the original plan, in each season that was run


class VariantRunner:
    """Runs plans that differ a little from one entry's plan, preparing their weather only once.

    It uses only the first members of the weather: as many as `MOST_WORK` allows for `run_count`
    runs. `most_runs` is the number of runs that it can then afford.
    """

    def __init__(
        self, case: Case, entry: Entry, weather: xr.Dataset, seed: int, run_count: int
    ) -> None:
        policy = entry.policy.as_planned  # without re-planning in season
        self.engine = choose_engine(case, [policy])
        # The look-ahead is slow in either engine, so it gets the smaller budget.
        work = MOST_WORK["simpy" if policy.looks_ahead else self.engine]
        lot_count = len(case.lots)
        if case.spec.nursery:
            lot_count += NURSERY_LOTS

        affordable_seasons = work // (lot_count * run_count)
        season_count = min(affordable_seasons, MOST_LOT_SEASONS // lot_count, MOST_SEASONS)
        weather = weather.isel(member=slice(max(season_count, FEWEST_SEASONS)))
        self.most_runs = max(work // (lot_count * weather.sizes["member"]), 1)

        # The calendar must be long enough for both the new plan and the original.
        original = Entry(Plan(plan_table(case, original_plan(case))), policy)
        setting, weather = prepare_run(case, {"new": entry, "old": original}, weather, seed)
        self.members = Members.of(case, weather)
        self.chain = Chain(case, setting.calendar, decisions(case, entry.plan), policy, seed)
        self.blank_seasons = self.chain.seasons(self.members)

    def run(self, decided: Decisions) -> ByMember:
        """Give a plan's figures, its harvest by quality, and each lot's ripe day or NaN."""
        chain = self.chain
        case = chain.case
        member_count = len(self.members)

        # The dates that the season must cover.
        reach = reach_of(case, decided, chain.policy, known=None)
        days = chain.calendar.days_by_member(case, self.members.weather, member_count, reach)
        seasons = replace(self.blank_seasons.fresh_copy(), days=days)
        if decided.clock is None:  # drop the heat clock that the entry's own plan may have
            no_clock = np.zeros((member_count, 0, 0), np.int16)
            seasons = replace(seasons, weather=replace(seasons.weather, due_by_heat=no_clock))
        op, seasons = with_plan(case, chain.calendar, chain.operation, seasons, decided)
        figures, _ = chain.run_seasons_with_plan(self.members, op, seasons, self.engine)

        # By member and lot: the days of planting and ripening, and any frost.
        fates = seasons.state.fates
        ripens = (fates["planted"] < NEVER) & (fates["ripe"] < seasons.days[:, None])
        ripe_days = np.where(ripens & ~fates["frosted"], fates["ripe"], np.nan)
        return figures | {"ripe_day": ripe_days, "harvest_by_quality": seasons.ledger.graded}


def price_changes(case: Case, entry: Entry, weather: xr.Dataset, seed: int) -> PricedChanges:
    """Price a plan's changes, and list the most valuable first.

    If there are too many to run, only those of the largest lots are priced.
    """
    old = original_plan(case)
    new = decisions(case, entry.plan)
    lots = np.flatnonzero(new.differs_from(old))
    quantities = case.lots["harvest_quantity"].to_numpy()[lots]
    lots = lots[np.argsort(-quantities, kind="stable")]

    with expecting_seasons(case, len(lots) * weather.sizes["member"]):
        runner = VariantRunner(case, entry, weather, seed, len(lots))
        undoing = Undoing(case, old, new)
        kept = runner.run(new)
        priced_lots = lots[: runner.most_runs].tolist()
        worths = pd.DataFrame([_worth_of(lot, kept, runner, undoing) for lot in priced_lots])

        # The gain of all changes together takes fewer runs, so it can afford more seasons.
        if len(runner.members) < weather.sizes["member"]:
            runner = VariantRunner(case, entry, weather, seed, RUNS_FOR_THE_WHOLE_GAIN)
            kept = runner.run(new)
        # The user's plan follows heat only if the rules say so.
        clock = new.clock if entry.policy.built_in.follow_heat else None
        whole_gains = _gains(case, kept, runner.run(replace(old, clock=clock)))

    table = _changed_lots(case, lots, old, new).join(worths)
    table = table.sort_values("worth", ascending=False, kind="stable")
    return PricedChanges(table.reset_index(drop=True), whole_gains)


def _worth_of(lot: int, kept: ByMember, runner: VariantRunner, undoing: Undoing) -> dict[str, Any]:
    """Undo one lot's change, with any that must go with it, and say what is lost and why.

    kept: the figures of the plan with all of its changes.
    """
    case = runner.chain.case
    group = undoing.lots_to_undo_together(lot)  # None if no such group keeps the limits
    undone = runner.run(undoing.without(group or [lot]))
    gains = _gains(case, kept, undone)

    explanations = [f"your plan broke {name}" for name in undoing.limits_mended_by(lot)]
    if gains.mean() > 1e-9:  # more than a rounding error
        explanations += reasons(case, lot, kept, undone) or ["several small gains"]

    others = [] if group is None else group[1:]
    if group is None:
        how_to_undo = "breaks a limit"
    elif others:
        how_to_undo = "with others"
    else:
        how_to_undo = "alone"

    return {
        "worth": gains.mean(),
        "worth_low": gains.mean() - margin_of_error(gains),
        "worth_high": gains.mean() + margin_of_error(gains),
        "seasons": len(gains),
        "reason": "; ".join(explanations) or "no gain in these seasons",
        "undo": how_to_undo,
        "undo_with": "; ".join(case.lot_index[others]),
        "held_by": "; ".join(undoing.limits_broken_by_undoing(lot)),
    }


def _gains(case: Case, run: ByMember, rival: ByMember) -> np.ndarray:
    """Give what one run gains over another in each season, in the figure that judges the case."""
    figure = case.judged_by
    # `sign_of` is 1 if less is better, and -1 if more is. The sum is over the sites.
    return np.asarray(sign_of(figure) * (rival[figure] - run[figure]).sum(axis=1))


def _changed_lots(case: Case, lots: np.ndarray, old: Decisions, new: Decisions) -> pd.DataFrame:
    """List these lots with their old and new dates, and varieties if the plan chooses those."""
    table = pd.DataFrame(
        {"lot": case.lot_index[lots], "old_date": old.values[lots], "new_date": new.values[lots]}
    )
    if case.chooses_varieties:
        varieties = case.options["variety"].to_numpy()
        table["old_variety"] = varieties[old.effective_options[lots]]
        table["new_variety"] = np.where(np.isnat(new.values), "", varieties[new.effective_options])[
            lots
        ]
    return table
