"""A few telling seasons, lot by lot and day by day, for the page to replay.

They are kept in the results as JSON, so that they add no dimension. Days count from the first.
"""

import json
from collections.abc import Mapping
from typing import Any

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
from twin.chain.run import Entry, Setting, prepare
from twin.parallel.workers import Workers

Story = dict[str, Any]
MOST_PLANS, MOST_SEASONS, MOST_LOTS = 8, 40, 40_000  # the last is of lots × plans × seasons
TELLING = (0.1, 0.5, 1)  # places in the ranking from worst to best, besides each plan's worst


def with_stories(
    results: xr.Dataset,
    case: Case,
    entries: Mapping[str, Entry],
    weather: xr.Dataset,
    seed: int,
    workers: Workers,
) -> xr.Dataset:
    room = MOST_LOTS // max(results.sizes.get("lot", 0) * len(entries), 1)
    if not results.sizes.get("lot") or len(entries) > MOST_PLANS or not room:
        return results
    picked = _telling(results, min(room, MOST_SEASONS))
    setting, weather = prepare(case, entries, weather, seed)
    members = Members.of(case, weather)
    tasks = [
        (
            name,
            entry.policy,
            [
                (
                    members[[m]],
                    entry.by_member[m] if entry.by_member else decisions(case, entry.plan),
                )
                for m in picked
            ],
        )
        for name, entry in entries.items()
    ]
    told = [story for part in workers.map(_tell, setting, tasks, None) for story in part]
    told = [story | {"replanned": bool(entries[story["plan"]].by_member)} for story in told]
    return results.assign_attrs(stories=json.dumps(told, separators=(",", ":")))


def stories_of(results: xr.Dataset) -> list[Story]:
    """Those of the plans and members that the results still have."""
    plans, members = (set(map(str, results[dim].values)) for dim in ("plan", "member"))
    told = json.loads(results.attrs.get("stories", "[]"))
    return [story for story in told if story["plan"] in plans and story["member"] in members]


def _telling(results: xr.Dataset, most: int) -> list[int]:
    costs = sign_of(results.attrs["judged_by"]) * total(results, results.attrs["judged_by"]).values
    ranked = np.argsort(-costs.mean(axis=0), kind="stable")
    others = [ranked[round(place * (len(ranked) - 1))] for place in TELLING]
    every = ranked if len(ranked) <= most else ranked[:0]
    return [int(m) for m in dict.fromkeys([*costs.argmax(axis=1), *others, *every])][:most]


def _tell(
    setting: Setting, task: tuple[str, Policy, list[tuple[Members, Decisions]]]
) -> list[Story]:
    (plan, policy, seasons), case, told, chain = task, setting.case, [], None
    for i, (member, decided) in enumerate(seasons):
        if chain is None or decided.differs_from(seasons[i - 1][1]).any():
            chain = Chain(case, setting.calendar, decided, policy, setting.seed)
        log: list[Event] = []
        series = {name: own[0] for name, own in chain.run(member, log=log)[1].items()}
        story = {"plan": plan, "member": str(member.names[0]), "start": str(setting.calendar.start)}
        told.append(story | _summary(setting, log, series))
    return told


def _summary(setting: Setting, log: list[Event], series: Mapping[str, np.ndarray]) -> Story:
    """`lots` gives each [planted, ripe, first cut, last cut or loss, cut, lost, cause].

    The cause is the largest one, and spoiling only if there is no other.
    `losses` has [lot, cause, first day, last day, quantity]. Unsold stock has no lot.
    """
    case, calendar = setting.case, setting.calendar
    intake, lost, stocked, short = np.zeros((4, calendar.days))
    lots: dict[str, list[Any]] = {}
    causes: dict[str, dict[str, float]] = {}
    losses: dict[tuple[object, str], list[Any]] = {}
    owed, ended = (
        series.get("contract_shortage"),
        dict(zip(case.lots["lot"], series.get("end_day", ()))),
    )
    for time, event, _, name, quantity in log:
        day = min(max(int(time + 1e-12), 0), calendar.days - 1)
        if event == "abandoned" and 0 <= ended.get(name, day) < day:
            day = int(ended[name])  # the log has the day on which it was noticed
        stocked[day] += quantity * ((event == "harvested") - (event in ("waste", "sold", "unsold")))
        lost[day] += quantity * (event in LOSSES)
        if event in LOSSES:
            loss = losses.setdefault((name or day, event), [name, event, day, day, 0.0])
            loss[3:] = day, loss[4] + quantity
        if event == "unsold" or event not in ("planted", "ripe", "offered", "harvested", *LOSSES):
            continue
        lot = lots.setdefault(name, [None, None, None, day, 0.0, 0.0, ""])
        if event in ("planted", "ripe", "offered"):
            lot[event != "planted"] = day
        elif event == "harvested":
            intake[day], lot[4] = intake[day] + quantity, lot[4] + quantity
            lot[2] = day if lot[2] is None else lot[2]
        else:
            own = causes.setdefault(name, {})
            own[event] = own.get(event, 0) + quantity
            lot[5:] = (
                lot[5] + quantity,
                max(own, key=lambda cause: (cause != "spoiled", own[cause])),
            )
        lot[3] = day
    if owed is not None and case.contracts is not None:
        np.add.at(
            short, calendar.day(case.contracts["to"].to_numpy()).clip(0, calendar.days - 1), owed
        )
    stock = stocked.cumsum().clip(0) * bool(case.spec.market and case.spec.store.shelf_life_days)
    days = {"intake": intake, "lost": lost, "stock": stock, "shortage": short}
    return {
        "lots": {
            name: [*own[:4], _short(own[4]), _short(own[5]), own[6]] for name, own in lots.items()
        },
        "losses": [[*loss[:4], _short(loss[4])] for loss in losses.values() if loss[4] > 1e-6],
        "days": {
            name: {day: _short(v[day]) for day in np.flatnonzero(v > 1e-6).tolist()}
            for name, v in days.items()
        },
    }


def _short(value: float) -> float:
    return float(f"{value:.5g}")
