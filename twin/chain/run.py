"""Running plans through the chain in every member of an ensemble."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.plan import Plan, decisions
from twin.case.policy import Policy
from twin.chain.calendar import Calendar, reach_of
from twin.chain.chain import Chain
from twin.chain.known import Known
from twin.chain.ledger import Event
from twin.chain.metrics import metric_names
from twin.chain.results import OVER_MEMBERS, gather
from twin.chain.stages import Member
from twin.chain.yields import outcomes_of
from twin.days import DAY
from twin.errors import InputError, choose_from
from twin.weather.ensemble import check_ensemble, fields_of
from twin.weather.history import needed_fields
from twin.weather.seasons import cover
from twin.workers import Workers

MOST_DATES = 50_000_000  # lots × members, from which each lot's band of dates is worked out
LOTS_A_CHUNK = 60_000  # lots × members; fixed, so that sums do not depend on the workers


@dataclass(frozen=True)
class Entry:
    """A plan and the rules that it runs under."""

    plan: Plan
    policy: Policy
    by_member: list[Decisions] | None = None  # if re-planned in season


@dataclass(frozen=True)
class Setting:
    case: Case
    calendar: Calendar
    figures: list[str]
    seed: int
    known: Known | None = None


@dataclass(frozen=True)
class Chunk:
    decided: Decisions | list[Decisions]  # for all members, or for each
    policy: Policy
    members: list[Member]
    dated: bool = True  # whether its lots' harvest days are kept


def prepare(
    case: Case,
    entries: Mapping[str, Entry],
    weather: xr.Dataset,
    seed: int,
    known: Known | None = None,
) -> tuple[Setting, xr.Dataset]:
    weather = check_ensemble(case, weather)
    each = (reach_of(case, decisions(case, e.plan), e.policy, known) for e in entries.values())
    reaches = [reach for reach in each if reach is not None]
    if case.has_weather:
        for reach in reaches:
            weather = cover(case, weather, reach)
    holds = any(e.policy.built_in.hold_days or e.policy.own_rules for e in entries.values())
    calendar = Calendar.of(case, weather, reaches)
    return Setting(case, calendar, metric_names(case, holds), seed, known), weather


def members_of(case: Case, weather: xr.Dataset) -> list[Member]:
    fields = fields_of(weather) if case.has_weather else {}
    needed = needed_fields(case)
    outcomes = None if case.yields is None else outcomes_of(case, weather)
    return [
        Member(
            name,
            {key: values[i] for key, values in fields.items() if key in needed},
            None if outcomes is None else int(outcomes[i]),
        )
        for i, name in enumerate(weather["member"].values.tolist())
    ]


def run_chain(
    case: Case,
    entries: Mapping[str, Entry],
    weather: xr.Dataset,
    seed: int,
    workers: Workers,
    known: Known | None = None,
) -> xr.Dataset:
    """In season, which `known` says, the results also have each member's days and coming losses."""
    setting, weather = prepare(case, entries, weather, seed, known)
    members = members_of(case, weather)
    size = int(np.clip(LOTS_A_CHUNK // (len(case.lots) + 1), 1, kind_of(case).members_a_chunk))
    chunks = []
    for entry in entries.values():
        decided = decisions(case, entry.plan)
        for first in range(0, len(members), size):
            part = slice(first, first + size)
            own = decided if entry.by_member is None else entry.by_member[part]
            chunks.append(
                Chunk(own, entry.policy, members[part], first * len(case.lots) < MOST_DATES)
            )
    parts = workers.map(run_chunk, setting, chunks, "Simulating")
    plans = {name: entry.plan for name, entry in entries.items()}
    policies = [entry.policy for entry in entries.values()]
    return gather(case, setting.calendar, setting.figures, plans, policies, weather, parts, seed)


def run_chunk(setting: Setting, chunk: Chunk) -> dict[str, np.ndarray]:
    """Each figure and series by member, except those that are combined over the members."""
    rows: dict[str, list[Any]] = {}
    chain = None
    for i, member in enumerate(chunk.members):
        if chain is None or isinstance(chunk.decided, list):
            decided = chunk.decided[i] if isinstance(chunk.decided, list) else chunk.decided
            chain = Chain(
                setting.case, setting.calendar, decided, chunk.policy, setting.seed, setting.known
            )
        outcome = chain.run(member)
        for name, values in (
            {n: outcome.totals[n] for n in setting.figures} | outcome.series
        ).items():
            rows.setdefault(name, []).append(values)
    found = {
        name: OVER_MEMBERS[name].reduce(values, axis=0, keepdims=True)
        if name in OVER_MEMBERS
        else np.array(values)
        for name, values in rows.items()
    }
    if "harvest_day" in found:
        found["harvest_day"] = found["harvest_day"][: None if chunk.dated else 0].astype(np.int16)
    return found


def trace(case: Case, entry: Entry, weather: xr.Dataset, member: object, seed: int) -> pd.DataFrame:
    setting, weather = prepare(case, {"": entry}, weather, seed)
    members = {str(m.name): m for m in members_of(case, weather)}
    name = next(iter(members)) if member is None else str(member)
    if name not in members:
        raise InputError(f"the ensemble has no member {member!r}; {choose_from(name, members)}")
    log: list[Event] = []
    decided = decisions(case, entry.plan)
    if entry.by_member is not None:
        decided = entry.by_member[list(members).index(name)]
    Chain(case, setting.calendar, decided, entry.policy, seed).run(members[name], log)
    events = pd.DataFrame(log, columns=["day", "event", "site", "lot", "quantity"])
    days = np.minimum(events["day"].to_numpy(dtype=float) // 1, setting.calendar.days - 1)
    events.insert(0, "date", setting.calendar.start + days.astype(int) * DAY)
    return events
