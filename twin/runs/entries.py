"""Turning the plans and policies that a user gives into entries that the chain can run."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

from twin.case.case import Case
from twin.case.kinds import can_look_ahead, kind_of
from twin.case.plan import PlanLike, decisions, load_plan
from twin.case.policy import Policy, load_policy
from twin.chain.run import Entry
from twin.common.years import Years, parse_years
from twin.errors import InputError, format_names, warn
from twin.planners.protocol import Effort
from twin.planners.registry import no_plan
from twin.weather.ensemble import seen_years
from twin.weather.heat_clock import follow_heat_share, with_heat_marks
from twin.weather.history import history

Plans: TypeAlias = Mapping[str, PlanLike] | Sequence[PlanLike] | PlanLike | None


def entries_of(case: Case, plans: Any, policy: Any, train: Years | None) -> dict[str, Entry]:
    """Load and check each plan, and pair it with its policy, by the plan's name.

    `policy` is one for all plans, or a mapping by name. A plan or a policy that does not say which
    years it saw is taken to have seen the `train` years.
    """
    plans_by_name = _plans_by_name(case, plans, policy)
    if not plans_by_name:
        raise InputError("no plan was given", fix="give at least one")
    if isinstance(policy, Mapping):
        stray_names = [name for name in policy if name not in plans_by_name]
        if stray_names:
            warn(
                f"the policy for {format_names(stray_names)} has no effect, "
                "as no plan has that name"
            )

    entries = {}
    for name, given in plans_by_name.items():
        plan = load_plan(case, given)
        if plan.train is None and train is not None:
            plan = replace(plan, train=tuple(parse_years(train)))

        plans_policy = load_policy(policy.get(name) if isinstance(policy, Mapping) else policy)
        if plans_policy.train is None and train is not None:
            plans_policy = replace(plans_policy, train=tuple(parse_years(train)))

        caution = kind_of(case).breach_warning(case, name, plan.table)  # if it breaks a limit
        if caution:
            warn(caution)
        entries[str(name)] = Entry(plan, plans_policy)
    return entries


def _plans_by_name(case: Case, plans: Any, policy: Any) -> Mapping[str, Any]:
    """Give the plans by name. Those of a list are named after their files.

    A case without lots, such as a nursery, has nothing to plan, so each policy gets an empty plan.
    """
    if isinstance(plans, Mapping):
        return plans
    if plans is None:
        if case.has_lots:
            raise InputError("no plan was given", fix="make one with twin.plan")
        names = list(policy) if isinstance(policy, Mapping) else [load_policy(policy).name]
        return dict.fromkeys(names, no_plan(case))

    listed = list(plans) if isinstance(plans, list | tuple) else [plans]
    stems = [Path(plan).stem if isinstance(plan, str | Path) else "plan" for plan in listed]
    return dict(zip(unique_names(stems), listed))


def unique_names(names: Iterable[str], key: Callable[[str], str] = str) -> list[str]:
    """Make names distinct, so that a second "plan" becomes "plan-2".

    Two names clash if `key` gives the same for both, as `str.lower` would for "A" and "a".
    """
    unique = []
    taken = set()
    for name in names:
        candidate = name
        numbers = itertools.count(2)
        while key(candidate) in taken:
            candidate = f"{name}-{next(numbers)}"
        taken.add(key(candidate))
        unique.append(candidate)
    return unique


def prepare_entry(
    case: Case, entry: Entry, weather: xr.Dataset, train: Years | None, effort: Effort
) -> Entry:
    """Give an entry all that its rules must learn from past weather, and do any re-planning.

    weather: the seasons that the entry will be run in.
    train: the years that the rules may learn from.
    """
    entry = _with_heat_clock(case, entry, train)
    if entry.policy.looks_ahead and can_look_ahead(case):
        entry = replace(entry, policy=_with_usual_years(case, entry, weather, train))
    if entry.policy.built_in.replan_every_days is None:
        return entry

    has_heat_clock = "follow_heat" in entry.plan.table
    if has_heat_clock:
        decided = decisions(case, entry.plan)
        if decided.clock and follow_heat_share(decided, entry.policy):
            raise InputError(
                "a plan that follows heat cannot also be re-planned every so many days",
                fix="set rules.follow_heat = 0, or remove replan_every_days",
            )

    from twin.runs.replanning import with_replanning  # late, as the searches load slowly

    return with_replanning(case, entry, weather, train, effort)


def _with_heat_clock(case: Case, entry: Entry, train: Years | None) -> Entry:
    """Give the plan a heat clock, if the policy's `follow_heat` asks for one.

    The years that set the clock are added to those that the policy has seen.
    """
    policy = entry.policy
    named_years: Sequence[int] | None = policy.train or None
    if train is not None:
        named_years = parse_years(train)
    clock_years = entry.plan.train or named_years
    plan = with_heat_marks(case, entry.plan, policy.built_in.follow_heat, clock_years)

    has_heat_clock = "follow_heat" in plan.table
    if has_heat_clock and policy.train is not None:  # None means that its years are not known
        clock = decisions(case, plan).clock
        if clock:
            policy = replace(policy, train=tuple(sorted({*policy.train, *clock.years})))
    return replace(entry, plan=plan, policy=policy)


def _with_usual_years(case: Case, entry: Entry, weather: xr.Dataset, train: Years | None) -> Policy:
    """Choose the years from which the look-ahead learns the usual heat.

    They are the training years, if any are named. Otherwise, sampled weather gives the years that
    it was sampled from, and replayed weather gives the years on record that are not replayed.
    """
    policy = entry.policy
    on_record = history(case).years.tolist()
    weather_years = seen_years(weather) or ()

    candidates: Sequence[int] | None = entry.plan.train or policy.train
    if train is not None:
        candidates = parse_years(train)
        history(case).check_within(candidates, "training")
    is_sampled = "train" in weather.attrs
    if not candidates and is_sampled:
        candidates = weather_years
    elif not candidates:
        candidates = [year for year in on_record if year not in weather_years]

    usual_years = tuple([year for year in candidates if year in on_record] or on_record)
    if policy.train is None:
        return replace(policy, usual_years=usual_years)
    years_seen = tuple(sorted({*policy.train, *usual_years}))
    return replace(policy, usual_years=usual_years, train=years_seen)
