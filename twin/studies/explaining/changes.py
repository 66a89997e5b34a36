"""Each lot that a plan changes, with what is lost by undoing that change, and why."""

from dataclasses import dataclass, replace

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
from twin.chain.run import Entry, expecting_seasons, prepare
from twin.common.days import NEVER
from twin.common.risk import margin
from twin.studies.explaining.reasons import reasons
from twin.studies.explaining.undoing import Undoing

# The most work for one plan, in lots × seasons × runs. Each is a few seconds.
WORK = {"compiled": 8_000_000, "simpy": 250_000}
NURSERY_LOTS = 300  # a nursery takes about as long to simulate as so many lots
FEWEST_SEASONS, MOST_SEASONS, MOST_LOT_SEASONS = 5, 2000, 400_000  # the last two bound the memory


@dataclass(frozen=True)
class Changes:
    table: pd.DataFrame
    gains: np.ndarray  # over the original plan, in each season that was run


class Rerun:
    """Plans near one entry's, in the first of its seasons. Their weather is laid out only once."""

    def __init__(self, case: Case, entry: Entry, weather: xr.Dataset, seed: int, runs: int) -> None:
        policy = entry.policy.as_planned
        size = len(case.lots) + (NURSERY_LOTS if case.spec.nursery else 0)
        self.engine = choose_engine(case, [policy])
        work = WORK["simpy" if policy.looks_ahead else self.engine]
        count = min(work // (size * runs), MOST_LOT_SEASONS // size, MOST_SEASONS)
        weather = weather.isel(member=slice(max(count, FEWEST_SEASONS)))
        self.most_runs = max(work // (size * weather.sizes["member"]), 1)
        original = Entry(Plan(plan_table(case, original_plan(case))), policy)
        setting, weather = prepare(case, {"new": entry, "old": original}, weather, seed)
        self.members = Members.of(case, weather)
        chain = Chain(case, setting.calendar, decisions(case, entry.plan), policy, seed)
        self.chain, self.blank = chain, chain.seasons(self.members)

    def __call__(self, decided: Decisions) -> ByMember:
        """The figures, and the day on which each lot is ripe, or NaN."""
        chain, members = self.chain, self.members
        case, calendar = chain.case, chain.calendar
        reach = reach_of(case, decided, chain.policy, None)
        days = calendar.days_by_member(case, members.weather, len(members), reach)
        seasons = replace(self.blank.fresh_copy(), days=days)
        if decided.clock is None:
            no_clock = np.zeros((len(members), 0, 0), np.int16)
            seasons = replace(seasons, weather=replace(seasons.weather, due_by_heat=no_clock))
        op, seasons = with_plan(case, calendar, chain.operation, seasons, decided)
        figures, _ = chain.fill(members, op, seasons, self.engine)
        fates = seasons.state.fates
        ripens = (fates["planted"] < NEVER) & (fates["ripe"] < seasons.days[:, None])
        ripe = np.where(ripens & ~fates["frosted"], fates["ripe"], np.nan)
        return figures | {"ripe_day": ripe, "harvest_by_quality": seasons.ledger.graded}


def changes_of(case: Case, entry: Entry, weather: xr.Dataset, seed: int) -> Changes:
    """The most valuable first. Where there are too many to run, the largest lots are priced."""
    change_count = decisions(case, entry.plan).differs_from(original_plan(case)).sum()
    with expecting_seasons(case, change_count * weather.sizes["member"]):
        return _priced_changes(case, entry, weather, seed)


def _priced_changes(case: Case, entry: Entry, weather: xr.Dataset, seed: int) -> Changes:
    old, new = original_plan(case), decisions(case, entry.plan)
    lots = np.flatnonzero(new.differs_from(old))
    lots = lots[np.argsort(-case.lots["harvest_quantity"].to_numpy()[lots], kind="stable")]
    run, undoing = Rerun(case, entry, weather, seed, len(lots)), Undoing(case, old, new)
    kept, figure, rows = run(new), case.judged_by, []

    def gains(other: ByMember) -> np.ndarray:
        return np.asarray(sign_of(figure) * (other[figure] - kept[figure]).sum(axis=1))

    for lot in lots[: run.most_runs].tolist():
        group = undoing.group(lot)
        worth = gains(undone := run(undoing.without(group or [lot])))
        said = [f"your plan broke {name}" for name in undoing.mended(lot)]
        if worth.mean() > 1e-9:
            said += reasons(case, lot, kept, undone) or ["several small gains"]
        rows.append(
            {
                "worth": worth.mean(),
                "worth_low": worth.mean() - margin(worth),
                "worth_high": worth.mean() + margin(worth),
                "seasons": len(worth),
                "reason": "; ".join(said) or "no gain in these seasons",
                "undo": "breaks a limit" if not group else "with others" if group[1:] else "alone",
                "undo_with": "; ".join(case.lot_index[(group or [])[1:]]),
                "held_by": "; ".join(undoing.forbidding(lot)),
            }
        )
    table = pd.DataFrame(
        {"lot": case.lot_index[lots], "old_date": old.values[lots], "new_date": new.values[lots]}
    )
    if case.chooses_varieties:
        varieties = case.options["variety"].to_numpy()
        table["old_variety"] = varieties[old.chosen[lots]]
        table["new_variety"] = np.where(np.isnat(new.values), "", varieties[new.chosen])[lots]
    table = table.join(pd.DataFrame(rows)).sort_values("worth", ascending=False, kind="stable")
    # The user's plan follows heat only if the rules say so.
    own = replace(old, clock=new.clock if entry.policy.built_in.follow_heat else None)
    if len(run.members) < weather.sizes["member"]:  # the whole gain can afford more seasons
        run = Rerun(case, entry, weather, seed, 4)
        kept = run(new)
    return Changes(table.reset_index(drop=True), gains(run(own)))
