"""A few chosen seasons, lot by lot and day by day, for the HTML report to replay.

Each season is run again with an event log, which is then summed up as a story. Stories are kept in
the results as JSON, so that they add no dimension. Their days count from the calendar's first.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import decisions
from twin.case.policy import Policy
from twin.chain.chain import Chain
from twin.chain.events.season_run import Event
from twin.chain.metrics import LOSSES
from twin.chain.model.building import Members
from twin.chain.results import sign_of, total
from twin.chain.run import Entry, RunSetting, prepare_run
from twin.parallel.workers import Workers

Story = dict[str, Any]

# Limits on the size of the stories. A run with more plans gets none.
MOST_PLANS = 8
MOST_SEASONS = 40
MOST_LOT_STORIES = 40_000  # lots × plans × seasons

# Besides each plan's worst season, stories are kept of the seasons at these quantiles of the
# ranking, where 0 is the worst and 1 the best.
STORY_QUANTILES = (0.1, 0.5, 1)

NEGLIGIBLE_QUANTITY = 1e-6
TIME_TOLERANCE_DAYS = 1e-12
LOT_EVENTS = {"planted", "ripe", "offered", "harvested", *LOSSES} - {"unsold"}


class _Replay(NamedTuple):
    """One plan's seasons to run again, each as a single member with the decisions made in it."""

    plan: str
    policy: Policy
    seasons: list[tuple[Members, Decisions]]


@dataclass
class _LotStory:
    """What became of one lot in one season."""

    planted_on: int | None = None
    ripe_on: int | None = None
    first_cut_on: int | None = None
    last_event_on: int = 0  # usually the day of its last cut or loss
    cut: float = 0.0  # the quantity harvested
    lost: float = 0.0
    lost_by_cause: dict[str, float] = field(default_factory=dict)

    def record(self, event: str, day: int, quantity: float) -> None:
        """Take in one of the `LOT_EVENTS`."""
        if event == "planted":
            self.planted_on = day
        elif event in ("ripe", "offered"):  # a lot with a curve is offered once it may be cut
            self.ripe_on = day
        elif event == "harvested":
            self.cut += quantity
            if self.first_cut_on is None:
                self.first_cut_on = day
        else:
            self.lost += quantity
            self.lost_by_cause[event] = self.lost_by_cause.get(event, 0) + quantity
        self.last_event_on = day

    def as_row(self) -> list[Any]:
        """Give [planted day, ripe day, first cut's day, last day, amount cut, amount lost, cause].

        The cause is that of the largest loss, or "". It is "spoiled" only if there is no other.
        """
        losses = self.lost_by_cause
        main_cause = max(losses, key=lambda cause: (cause != "spoiled", losses[cause]), default="")
        days = [self.planted_on, self.ripe_on, self.first_cut_on, self.last_event_on]
        return [*days, _rounded(self.cut), _rounded(self.lost), main_cause]


@dataclass
class _Loss:
    """What one lot lost to one cause, or else one day's unsold stock, which has no lot."""

    lot: str
    cause: str
    first_day: int
    last_day: int
    quantity: float = 0.0

    def as_row(self) -> list[Any]:
        return [self.lot, self.cause, self.first_day, self.last_day, _rounded(self.quantity)]


def with_stories(
    results: xr.Dataset,
    case: Case,
    entries: Mapping[str, Entry],
    weather: xr.Dataset,
    seed: int,
    workers: Workers,
) -> xr.Dataset:
    """Add the stories of a few good and bad seasons to results, unless they would be too large."""
    lot_count = results.sizes.get("lot", 0)
    seasons_that_fit = MOST_LOT_STORIES // max(lot_count * len(entries), 1)
    if not lot_count or len(entries) > MOST_PLANS or not seasons_that_fit:
        return results

    rows = _choose_members(results, min(seasons_that_fit, MOST_SEASONS))
    setting, weather = prepare_run(case, entries, weather, seed)
    members = Members.of(case, weather)
    replays = []
    for name, entry in entries.items():
        seasons = []
        for row in rows:
            decided = entry.by_member[row] if entry.by_member else decisions(case, entry.plan)
            seasons.append((members[[row]], decided))
        replays.append(_Replay(name, entry.policy, seasons))

    stories = []
    for plan_stories in workers.map(_replay_seasons, setting, replays, label=None):
        for story in plan_stories:
            stories.append(story | {"replanned": bool(entries[story["plan"]].by_member)})
    return results.assign_attrs(stories=json.dumps(stories, separators=(",", ":")))


def stories_of(results: xr.Dataset) -> list[Story]:
    """Read the stories of the plans and members that the results still have."""
    plans = set(map(str, results["plan"].values))
    members = set(map(str, results["member"].values))
    stories = json.loads(results.attrs.get("stories", "[]"))
    return [story for story in stories if story["plan"] in plans and story["member"] in members]


def _choose_members(results: xr.Dataset, most: int) -> list[int]:
    """Pick each plan's worst member, those at `STORY_QUANTILES`, and the rest if they all fit.

    Return at most `most` indices of members.
    """
    figure = results.attrs["judged_by"]  # the figure that ranks plans
    costs = sign_of(figure) * total(results, figure).values  # (plan, member); less is better
    worst_first = np.argsort(-costs.mean(axis=0), kind="stable")

    picked = list(costs.argmax(axis=1))
    picked += [worst_first[round(share * (len(worst_first) - 1))] for share in STORY_QUANTILES]
    if len(worst_first) <= most:
        picked += list(worst_first)
    return [int(row) for row in dict.fromkeys(picked)][:most]


def _replay_seasons(setting: RunSetting, replay: _Replay) -> list[Story]:
    """Run one plan's seasons with an event log, and give the story of each."""
    stories = []
    chain = None
    for index, (member, decided) in enumerate(replay.seasons):
        # A chain is reused until the decisions change, as they can under re-planning.
        _, previous_decisions = replay.seasons[index - 1]
        if chain is None or decided.differs_from(previous_decisions).any():
            chain = Chain(setting.case, setting.calendar, decided, replay.policy, setting.seed)

        log: list[Event] = []
        _, series_by_member = chain.run(member, log=log)
        series = {name: values[0] for name, values in series_by_member.items()}
        heading = {
            "plan": replay.plan,
            "member": str(member.names[0]),
            "start": str(setting.calendar.start),
        }
        stories.append(heading | _summarise(setting, log, series))
    return stories


def _summarise(setting: RunSetting, log: list[Event], series: Mapping[str, np.ndarray]) -> Story:
    """Sum up one season's log as rows of `lots` and of `losses`, and as totals of `days`.

    `series` has that one member's series, without the member axis.
    """
    case = setting.case
    day_count = setting.calendar.days
    end_day_of = dict(zip(case.lots["lot"], series.get("end_day", ())))

    intake = np.zeros(day_count)
    lost = np.zeros(day_count)
    stock_change = np.zeros(day_count)
    lots: dict[str, _LotStory] = {}
    losses: dict[tuple[object, str], _Loss] = {}
    for time, event, _, subject, quantity in log:
        day = min(max(int(time + TIME_TOLERANCE_DAYS), 0), day_count - 1)
        if event == "abandoned" and 0 <= end_day_of.get(subject, day) < day:
            day = int(end_day_of[subject])  # the log has the day on which it was noticed

        if event == "harvested":
            intake[day] += quantity
            stock_change[day] += quantity
        elif event in ("waste", "sold", "unsold"):
            stock_change[day] -= quantity

        if event in LOSSES:
            lost[day] += quantity
            lot_or_day = subject if subject else day
            loss = losses.setdefault((lot_or_day, event), _Loss(subject, event, day, day))
            loss.last_day = day
            loss.quantity += quantity

        if event in LOT_EVENTS:
            lots.setdefault(subject, _LotStory()).record(event, day, quantity)

    keeps_stock = case.spec.market and case.spec.store.shelf_life_days
    totals = {
        "intake": intake,
        "lost": lost,
        "stock": stock_change.cumsum().clip(0) if keeps_stock else np.zeros(day_count),
        "shortage": _shortage_by_day(setting, series),
    }
    return {
        "lots": {name: lot.as_row() for name, lot in lots.items()},
        "losses": [
            loss.as_row() for loss in losses.values() if loss.quantity > NEGLIGIBLE_QUANTITY
        ],
        "days": {name: _nonzero_days(quantities) for name, quantities in totals.items()},
    }


def _shortage_by_day(setting: RunSetting, series: Mapping[str, np.ndarray]) -> np.ndarray:
    """Put what each contract did not get on the day when it fell due."""
    calendar = setting.calendar
    contracts = setting.case.contracts
    shortage = np.zeros(calendar.days)
    if "contract_shortage" in series and contracts is not None:
        due_days = calendar.day(contracts["to"].to_numpy()).clip(0, calendar.days - 1)
        np.add.at(shortage, due_days, series["contract_shortage"])
    return shortage


def _nonzero_days(quantities: np.ndarray) -> dict[int, float]:
    """Turn quantities by day into a dict that leaves out the days with none."""
    days = np.flatnonzero(quantities > NEGLIGIBLE_QUANTITY).tolist()
    return {day: _rounded(quantities[day]) for day in days}


def _rounded(quantity: float) -> float:
    """Round to five significant digits, which keeps the JSON small."""
    return float(f"{quantity:.5g}")
