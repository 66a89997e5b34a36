"""Making plans and running them: the functions behind `twin plan` and `twin stress`."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.idle_keys import idle_keys, idle_sampling_keys
from twin.case.kinds import can_look_ahead, kind_of
from twin.case.plan import Context, Plan, PlanLike, decisions, load_plan
from twin.case.policy import Policy, PolicyLike, load_policy
from twin.chain.chain import Engine
from twin.chain.run import Checked, Entry, check_engine, run_chain, trace
from twin.chain.stories import with_stories
from twin.common.seeds import derive
from twin.common.years import Years, parse_years
from twin.errors import InputError, some, warn
from twin.parallel.workers import Workers, WorkersLike
from twin.planners.protocol import Effort
from twin.planners.registry import check_size, make_plan, members_wanted, no_plan, planner_for
from twin.weather.ensemble import seen_years
from twin.weather.heat_clock import following, with_clock
from twin.weather.history import history
from twin.weather.samplers import MEMBERS, sample
from twin.weather.seasons import mean_season, replay
from twin.weather.whatif import under_the_case

Plans: TypeAlias = Mapping[str, PlanLike] | Sequence[PlanLike] | PlanLike | None
LOT_MEMBERS_A_SECOND = 300_000
MOST_LOT_MEMBERS = 10_000_000


@dataclass(frozen=True, eq=False)
class Run:
    """What results came from, for a report to run variants of their plans. It is never saved."""

    case: Case
    entries: Mapping[str, Entry]
    weather: xr.Dataset
    seed: int

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return tuple, ()  # a pickle leaves it out: it is large, and may hold users' functions

    def __deepcopy__(self, memo: dict[int, Any]) -> "Run":
        return self


def plan(
    case: Case,
    policy: PolicyLike,
    weather: xr.Dataset | None = None,
    *,
    train: Years | None = None,
    members: int | None = None,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
    engine: Engine | Checked = "simpy",
) -> Plan:
    """Make a plan on an ensemble, or on one sampled here from the `train` years.

    policy: a planner's name, a policy file, a `Policy`, or an object with a `plan` method.
    seconds: plan by the clock, not by a count of steps.
    engine: it measures the plans that the planner finds. "compiled" gives the same plan sooner.
    """
    policy, workers = load_policy(policy), Workers.of(workers)
    planner_for(case, policy)
    check_engine(case, [policy], engine)
    effort = Effort(seed, seconds, workers, may_sample=weather is None, engine=engine)
    raise_doubts(case, [policy])
    if weather is None:
        weather = planning_weather(case, policy, train, members, seed, seconds)
        return plan_on(case, policy, weather, effort)

    if train is not None or members is not None:
        raise InputError("both an ensemble and train or members were given; give one or the other")
    if keys := _sampler_keys(case):
        warn(f"{', '.join(keys)} has no effect, as the plan is made on a given ensemble")
    return plan_on(case, policy, under_the_case(case, weather), effort)


def _sampler_keys(case: Case) -> list[str]:
    """Without the outlook, which `under_the_case` names wherever it cannot act."""
    return [key for key in idle_sampling_keys(case) if not key.startswith("weather.outlook")]


def plan_on(case: Case, policy: Policy, weather: xr.Dataset, effort: Effort) -> Plan:
    # Planners use threads in this process; going through `map` saves the plan as a chunk.
    here = replace(effort.workers, count=1, scheduler=None)
    return replace(
        here.map(_plan, (case, weather, effort), [policy], None)[0], context=Context(case, policy)
    )


def planning_weather(
    case: Case,
    policy: Policy,
    train: Years | None,
    members: int | None,
    seed: int,
    seconds: float | None,
) -> xr.Dataset:
    """Given time, a search of dates gains more from further members than from further sweeps."""
    keeps_own_dates = policy.planner in (None, "original") and kind_of(case).plans_planting
    if keeps_own_dates and case.has_weather and members is None:
        return mean_season(case, train)  # the original dates ask the weather only for its years
    if members is None and seconds and kind_of(case).gains_from_more_members:
        affordable = min(LOT_MEMBERS_A_SECOND * seconds, MOST_LOT_MEMBERS) // len(case.lots)
        members = int(min(max(affordable, MEMBERS), 4 * MEMBERS)) if case.is_plain else MEMBERS
    elif members is None and (wanted := members_wanted(case, policy)) > MEMBERS:
        members = wanted
    check_size(case, policy, members or MEMBERS)
    return sample(case, train, members, seed)


def raise_doubts(case: Case, policies: Iterable[Policy], *, updating: bool = False) -> list[str]:
    """Repeat what `twin check` doubts, where it could change this run's answer."""
    # A key is idle only if it is so under every policy of the run.
    first, *others = [idle_keys(case, policy, updating) for policy in policies]
    idle = [text for text in first if all(text in other for other in others)]
    idle += [
        text for each in (first, *others) for text in each if "rules." in text or "planner." in text
    ]
    doubts = list(dict.fromkeys([*case.warnings, *idle]))
    for text in doubts:
        warn(text)
    return doubts


def _plan(shared: tuple[Case, xr.Dataset, Effort], policy: Policy) -> Plan:
    case, weather, effort = shared
    return make_plan(case, policy, weather, effort)


def simulate(
    case: Case,
    plans: Plans,
    weather: xr.Dataset,
    *,
    policy: PolicyLike | Mapping[str, PolicyLike] = None,
    train: Years | None = None,
    seed: int = 0,
    workers: WorkersLike = None,
    stories: bool = True,
    engine: Engine | Checked = "simpy",
) -> xr.Dataset:
    """Run each plan through the chain in every member, all on the same random draws.

    plans: by name, or a list, or one; each a `Plan`, a DataFrame or a file. None for a nursery.
    policy: the operating rules, for all plans or by plan's name.
    train: the years that given plans were made on, and that re-planning may learn from.
    stories: also keep a few seasons in full, for the page to replay.
    engine: "compiled" gives the same figures much sooner, and no stories.
    """
    entries = entries_of(case, plans, policy, train)
    return run_entries(case, entries, weather, train, seed, Workers.of(workers), stories, engine)


def run_entries(
    case: Case,
    entries: Mapping[str, Entry],
    weather: xr.Dataset,
    train: Years | None,
    seed: int,
    workers: Workers,
    stories: bool = True,
    engine: Engine | Checked = "simpy",
) -> xr.Dataset:
    weather = under_the_case(case, weather)
    doubts = raise_doubts(case, [entry.policy for entry in entries.values()])
    check_engine(case, [entry.policy for entry in entries.values()], engine)
    effort = Effort(seed, workers=workers, engine=engine)
    entries = {
        name: adapted(case, entry, weather, train, effort) for name, entry in entries.items()
    }
    results = run_chain(case, entries, weather, seed, workers, engine=engine).assign_attrs(
        doubts=json.dumps(doubts)
    )
    results.encoding["run"] = Run(case, entries, weather, seed)
    return (
        with_stories(results, case, entries, weather, seed, workers)
        if stories and engine == "simpy"
        else results
    )


def events(
    case: Case,
    plan: PlanLike | None,
    weather: xr.Dataset,
    member: object = None,
    *,
    policy: PolicyLike = None,
    seed: int = 0,
) -> pd.DataFrame:
    """The event log of one member, by default the first."""
    weather = under_the_case(case, weather)
    (entry,) = entries_of(case, plan, policy, None).values()
    raise_doubts(case, [entry.policy])
    return trace(case, adapted(case, entry, weather, None, Effort(seed)), weather, member, seed)


def stress(
    case: Case,
    plans: Plans = None,
    *,
    policy: PolicyLike = None,
    test: Years | None = None,
    members: int | None = None,
    train: Years | None = None,
    weather: xr.Dataset | None = None,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
    stories: bool = True,
    engine: Engine | Checked = "simpy",
) -> xr.Dataset:
    """Run plans in the `test` years, in sampled `members`, or else in every year on record.

    Without plans it runs the plan of the policy's planner, or the original dates.
    """
    rules = load_policy(policy)
    check_engine(case, [rules], engine)
    unplanned = plans is None or (isinstance(plans, Sequence) and not plans)
    sampled = unplanned and rules.planner not in (None, "original")
    if weather is None:
        weather = trial_weather(case, test, members, train, seed)
        sampled = sampled or weather.attrs["kind"] != "replay"
    elif test is not None or members is not None:
        raise InputError("both an ensemble and test years or members were given; give one")
    if not sampled and (keys := _sampler_keys(case)):
        warn(f"{', '.join(keys)} has no effect, as this run samples no weather; add --members")
    if not unplanned and rules.planner not in (None, "original"):
        warn(
            f"the planner of {rules.origin} has no effect, as a plan is given; only its rules are "
            f"used"
        )
    if unplanned:
        name = rules.name if rules.planner else kind_of(case).default_planner or rules.name
        made = plan(
            case, rules, train=train, seed=seed, seconds=seconds, workers=workers, engine=engine
        )
        plans = {name: made}
    return simulate(
        case,
        plans,
        weather,
        policy=rules,
        train=train,
        seed=seed,
        workers=workers,
        stories=stories,
        engine=engine,
    )


def trial_weather(
    case: Case, test: Years | None, members: int | None, train: Years | None, seed: int
) -> xr.Dataset:
    if test is not None and members is not None:
        raise InputError("both test years and members were given; replay years or sample members")
    if test is not None or (members is None and case.has_weather and case.yields is None):
        return replay(case, test)
    return sample(case, train, members, derive(seed, "trial"))  # not those that planners saw


def unique_names(names: Iterable[str], key: Callable[[str], str] = str) -> list[str]:
    unique: dict[str, str] = {}
    for name in names:
        tried = (name if n == 1 else f"{name}-{n}" for n in range(1, len(unique) + 2))
        free = next(candidate for candidate in tried if key(candidate) not in unique)
        unique[key(free)] = free
    return list(unique.values())


def entries_of(case: Case, plans: Any, policy: Any, train: Years | None) -> dict[str, Entry]:
    if plans is None:
        if case.has_lots:
            raise InputError("no plan was given; make one with twin.plan")
        names = list(policy) if isinstance(policy, Mapping) else [load_policy(policy).name]
        plans = dict.fromkeys(names, no_plan(case))
    if not isinstance(plans, Mapping):
        listed = list(plans) if isinstance(plans, list | tuple) else [plans]
        stems = [Path(p).stem if isinstance(p, str | Path) else "plan" for p in listed]
        plans = dict(zip(unique_names(stems), listed))
    if not plans:
        raise InputError("no plan was given; give at least one")
    if isinstance(policy, Mapping) and (stray := [name for name in policy if name not in plans]):
        warn(f"the policy for {some(stray)} has no effect, as no plan has that name")
    entries = {}
    for name, given in plans.items():
        checked = load_plan(case, given)
        if checked.train is None and train is not None:
            checked = replace(checked, train=tuple(parse_years(train)))
        rules = load_policy(policy.get(name) if isinstance(policy, Mapping) else policy)
        if rules.train is None and train is not None:
            rules = replace(rules, train=tuple(parse_years(train)))
        if caution := kind_of(case).caution(case, name, checked.table):
            warn(caution)
        entries[str(name)] = Entry(checked, rules)
    return entries


def adapted(
    case: Case, entry: Entry, weather: xr.Dataset, train: Years | None, effort: Effort
) -> Entry:
    named = (entry.policy.train or None) if train is None else parse_years(train)
    years = entry.plan.train or named
    plan = with_clock(case, entry.plan, entry.policy.built_in.follow_heat, years)
    clock = decisions(case, plan).clock if "follow_heat" in plan.table else None
    if clock and entry.policy.train is not None:
        seen = tuple(sorted({*entry.policy.train, *clock.years}))
        entry = replace(entry, policy=replace(entry.policy, train=seen))
    entry = replace(entry, plan=plan)
    if entry.policy.looks_ahead and can_look_ahead(case):
        entry = replace(entry, policy=_with_usual_years(case, entry, weather, train))
    if entry.policy.built_in.replan_every_days is None:
        return entry
    if clock and following(decisions(case, plan), entry.policy):
        raise InputError(
            "a plan that follows heat cannot also be re-planned every so many days; "
            "set rules.follow_heat = 0, or remove replan_every_days"
        )

    from twin.runs.replanning import with_replanning  # it imports the searches and the solver

    return with_replanning(case, entry, weather, train, effort)


def _with_usual_years(case: Case, entry: Entry, weather: xr.Dataset, train: Years | None) -> Policy:
    """If no training years are named, the look-ahead learns from those that are not replayed."""
    policy, on_record, seen = entry.policy, history(case).years.tolist(), seen_years(weather) or ()
    if train is not None:
        history(case).check_within(parse_years(train), "training")
    others = seen if "train" in weather.attrs else [year for year in on_record if year not in seen]
    named = entry.plan.train or policy.train if train is None else parse_years(train)
    years = tuple([year for year in named or others if year in on_record] or on_record)
    learnt = None if policy.train is None else tuple(sorted({*policy.train, *years}))
    return replace(policy, usual_years=years, train=learnt)
