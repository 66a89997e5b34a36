"""Running plans through the chain in every member of an ensemble."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.plan import Plan, decisions
from twin.case.policy import Policy
from twin.chain.calendar import Calendar, reach_of
from twin.chain.chain import ENGINES, Chain, Engine
from twin.chain.events.season_run import Event
from twin.chain.known import Known
from twin.chain.metrics import metric_names
from twin.chain.model.building import Members
from twin.chain.model.figures import ByMember
from twin.chain.results import OVER_MEMBERS, Variables, gather, with_provenance
from twin.chain.support import COMPILED_ENGINE, unsupported
from twin.common.days import DAY
from twin.compiling.kernels import compile_at_once
from twin.errors import InputError, choose_from, some, warn
from twin.parallel.workers import Workers
from twin.weather.ensemble import check_ensemble
from twin.weather.seasons import cover

AGREEMENT = 1e-9  # between the engines, as a share of a figure
MOST_DATES = 50_000_000  # lots × members, from which each lot's band of dates is worked out
LOTS_A_CHUNK = 60_000  # lots × members; fixed, so that sums do not depend on the workers
LOT_SEASONS_WORTH_COMPILING = 50_000  # plain Python takes about as long over them as compiling does


@dataclass(frozen=True)
class Entry:
    """A plan and the rules that it runs under."""

    plan: Plan
    policy: Policy
    by_member: list[Decisions] | None = None  # if re-planned in season


@dataclass(frozen=True)
class Checked:
    """For a study: the compiled engine where it supports the case, with some seasons run again."""

    seasons: int = 50  # in SimPy


@dataclass(frozen=True)
class Setting:
    case: Case
    calendar: Calendar
    figures: list[str]
    seed: int
    known: Known | None = None
    engine: Engine = "simpy"
    decided: Sequence[Decisions] = field(default=(), compare=False)  # of each entry's plan


@dataclass(frozen=True)
class Chunk:
    decided: Decisions | list[Decisions]  # for all members, or for each
    policy: Policy
    members: Members
    dated: bool = True  # whether its lots' harvest days are kept


def prepare(
    case: Case,
    entries: Mapping[str, Entry],
    weather: xr.Dataset,
    seed: int,
    known: Known | None = None,
) -> tuple[Setting, xr.Dataset]:
    return setting_of(case, entries, check_ensemble(case, weather), seed, known)


def setting_of(
    case: Case,
    entries: Mapping[str, Entry],
    weather: xr.Dataset,
    seed: int,
    known: Known | None = None,
) -> tuple[Setting, xr.Dataset]:
    """For an ensemble that has been checked. It is lengthened if a plan needs that."""
    decided = [decisions(case, entry.plan) for entry in entries.values()]
    each = (reach_of(case, own, e.policy, known) for own, e in zip(decided, entries.values()))
    reaches = [reach for reach in each if reach is not None]
    if case.has_weather:
        for reach in reaches:
            weather = cover(case, weather, reach)
    holds = any(e.policy.built_in.hold_days or e.policy.own_rules for e in entries.values())
    calendar = Calendar.of(case, weather, reaches)
    figures = metric_names(case, holds)
    if known is not None and known.missed.any() and "unplanted" not in figures:
        figures.append("unplanted")
    return Setting(case, calendar, figures, seed, known, decided=decided), weather


def run_chain(
    case: Case,
    entries: Mapping[str, Entry],
    weather: xr.Dataset,
    seed: int,
    workers: Workers,
    known: Known | None = None,
    engine: Engine | Checked = "simpy",
) -> xr.Dataset:
    """In season, which `known` says, the results also have each member's days and coming losses."""
    if isinstance(engine, Checked):
        return _run_checked(case, entries, weather, seed, workers, known, engine.seasons)
    check_engine(case, [entry.policy for entry in entries.values()], engine)
    setting, weather = prepare(case, entries, weather, seed, known)
    setting = replace(setting, engine=engine)
    chunks = chunks_of(setting, entries, weather)
    with expecting_seasons(case, len(entries) * weather.sizes["member"]):
        parts = workers.map(run_chunk, setting, chunks, "Simulating")
    return labelled(gathered(setting, entries, weather, parts), setting, entries, weather)


def expecting_seasons(case: Case, season_count: int) -> AbstractContextManager[None]:
    """Give a context that compiles at once, if so many seasons will surely repay that."""
    if len(case.lots) * season_count >= LOT_SEASONS_WORTH_COMPILING:
        return compile_at_once()
    return nullcontext()


def chunks_of(setting: Setting, entries: Mapping[str, Entry], weather: xr.Dataset) -> list[Chunk]:
    case, members = setting.case, Members.of(setting.case, weather)
    size = int(np.clip(LOTS_A_CHUNK // (len(case.lots) + 1), 1, kind_of(case).members_a_chunk))
    size *= 10 if setting.engine == "compiled" else 1
    chunks = []
    for entry, decided in zip(entries.values(), setting.decided):
        for first in range(0, len(members), size):
            part = slice(first, first + size)
            own = decided if entry.by_member is None else entry.by_member[: len(members)][part]
            chunks.append(
                Chunk(own, entry.policy, members[part], first * len(case.lots) < MOST_DATES)
            )
    return chunks


def gathered(
    setting: Setting, entries: Mapping[str, Entry], weather: xr.Dataset, parts: list[ByMember]
) -> Variables:
    return gather(setting.case, setting.calendar, *_apart(entries), setting.decided, weather, parts)


def labelled(
    results: Variables, setting: Setting, entries: Mapping[str, Entry], weather: xr.Dataset
) -> xr.Dataset:
    return with_provenance(
        results,
        setting.case,
        setting.calendar,
        setting.figures,
        *_apart(entries),
        weather,
        setting.seed,
    )


def _apart(entries: Mapping[str, Entry]) -> tuple[dict[str, Plan], list[Policy]]:
    return {name: e.plan for name, e in entries.items()}, [e.policy for e in entries.values()]


def check_engine(case: Case, policies: Iterable[Policy], engine: Engine | Checked) -> None:
    if engine not in ENGINES and not isinstance(engine, Checked):
        raise InputError(f"unknown engine {engine!r}; {choose_from(str(engine), ENGINES)}")
    for policy in policies if engine == "compiled" else ():
        if lacking := unsupported(case, policy, COMPILED_ENGINE):
            raise InputError(
                f"the compiled engine cannot run {some(lacking)}; use the engine simpy"
            )


def _run_checked(
    case: Case,
    entries: Mapping[str, Entry],
    weather: xr.Dataset,
    seed: int,
    workers: Workers,
    known: Known | None,
    seasons: int,
) -> xr.Dataset:
    """The attribute `engine_difference` is the largest found, as a share of its figure."""
    if any(unsupported(case, entry.policy, COMPILED_ENGINE) for entry in entries.values()):
        return run_chain(case, entries, weather, seed, workers, known)
    results = run_chain(case, entries, weather, seed, workers, known, "compiled")
    if not seasons:
        return results
    some_plans = {
        name: entries[name] for name in list(entries)[:: math.ceil(len(entries) / seasons)]
    }
    few = weather.isel(member=slice(math.ceil(seasons / len(some_plans))))
    again = run_chain(case, some_plans, few, seed, Workers(1), known)
    again = again[results.attrs["figures"].split()]
    found = results[list(again)].sel(plan=again["plan"], member=again["member"])
    difference = largest_difference(found.to_dataarray().values, again.to_dataarray().values)
    if engines_disagree(difference):
        results = run_chain(case, entries, weather, seed, workers, known)
    return results.assign_attrs(engine_difference=difference)


def largest_difference(compiled: np.ndarray, simpy: np.ndarray) -> float:
    """As a share of its figure."""
    return float(np.nanmax(np.abs(compiled - simpy) / np.maximum(np.abs(simpy), 1), initial=0))


def engines_disagree(difference: float) -> bool:
    if difference > AGREEMENT:
        warn(f"the compiled engine differs from SimPy by {difference:.1e}, so SimPy is used")
    return difference > AGREEMENT


def engine_notes(differences: Iterable[float | None]) -> tuple[str, ...]:
    """For a study's notes, from its runs' `engine_difference`."""
    if not (found := [difference for difference in differences if difference is not None]):
        return ()
    engine = "The compiled engine" if max(found) <= AGREEMENT else "SimPy"
    return (
        f"{engine} ran this study. In the seasons that both engines ran, their largest difference "
        f"was {max(found):.1g} of a figure.",
    )


def run_chunk(setting: Setting, chunk: Chunk) -> dict[str, np.ndarray]:
    """Each figure and series by member, except those that are combined over the members."""
    each = (
        [(chunk.decided, chunk.members)]
        if isinstance(chunk.decided, Decisions)
        else [(decided, chunk.members[[i]]) for i, decided in enumerate(chunk.decided)]
    )
    parts = []
    for decided, members in each:
        chain = Chain(
            setting.case, setting.calendar, decided, chunk.policy, setting.seed, setting.known
        )
        figures, series = chain.run(members, setting.engine)
        parts.append({name: figures[name] for name in setting.figures} | series)
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    for name in found.keys() & OVER_MEMBERS.keys():
        found[name] = OVER_MEMBERS[name].reduce(found[name], axis=0, keepdims=True)
    if "harvest_day" in found:
        found["harvest_day"] = found["harvest_day"][: None if chunk.dated else 0].astype(np.int16)
    return found


def trace(case: Case, entry: Entry, weather: xr.Dataset, member: object, seed: int) -> pd.DataFrame:
    setting, weather = prepare(case, {"": entry}, weather, seed)
    members = Members.of(case, weather)
    names = [str(name) for name in members.names]
    if (name := names[0] if member is None else str(member)) not in names:
        raise InputError(f"the ensemble has no member {member!r}; {choose_from(name, names)}")
    log: list[Event] = []
    row = names.index(name)
    decided = decisions(case, entry.plan) if entry.by_member is None else entry.by_member[row]
    Chain(case, setting.calendar, decided, entry.policy, seed).run(members[[row]], log=log)
    events = pd.DataFrame(log, columns=["day", "event", "site", "lot", "quantity"])
    days = np.minimum(events["day"].to_numpy(dtype=float) // 1, setting.calendar.days - 1)
    events.insert(0, "date", setting.calendar.start + days.astype(int) * DAY)
    return events
