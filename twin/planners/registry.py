"""Finding a policy's planner, and the one function that runs any planner."""

import math
import pkgutil
from dataclasses import replace
from typing import Any

import xarray as xr

from twin.case.case import Case, assumptions
from twin.case.kinds import kind_of
from twin.case.plan import Plan, load_plan
from twin.case.policy import Policy, Script
from twin.case.settings import Settings, validate
from twin.chain.results import total
from twin.common import size_limits
from twin.errors import InputError, choose_from, some, warn
from twin.planners.claims import PROMISE_MEMBERS, Scope, given_up_notes, run_plan, settle_claims
from twin.planners.dates.scope import fits_the_week_table
from twin.planners.objectives import check_figures
from twin.planners.protocol import Effort, OneSeason, OwnObjective, Planner
from twin.weather.ensemble import check_ensemble, inputs_of, seen_years
from twin.weather.heat_clock import with_clock
from twin.weather.samplers import MEMBERS

# By kind of plan. Each is imported only when it is used, as some bring large libraries with them.
PLANNERS: dict[str, dict[str, str]] = {
    "dates": {
        "original": "dates.original:Original",
        "deterministic": "dates.deterministic:Deterministic",
        "robust": "dates.robust:Robust",
        "nsga2": "dates.fronts.nsga2:Nsga2",
        "min-weeks": "dates.weekly.capacity:MinWeeks",
        "min-capacity": "dates.weekly.capacity:MinCapacity",
        "two-stage": "dates.two_stage.planner:TwoStageDates",
    },
    "areas": {
        "two-stage": "areas.two_stage:TwoStageAreas",
        "deterministic": "areas.two_stage:DeterministicAreas",
        "alns": "areas.alns:Alns",
    },
    "harvests": {"goal": "harvests.goal:Goal", "goal-ga": "harvests.genetic:GoalGa"},
    "rules": {},
}
MOST_LOT_MEMBERS = 5_000_000  # beyond the usual number of members


def planner_class(kind: str, name: str) -> type[Settings]:
    """Import the built-in planner of that name, for a kind of plan."""
    return pkgutil.resolve_name(f"twin.planners.{PLANNERS[kind][name]}")


def planner_for(case: Case, policy: Policy) -> Planner | None:
    """The policy's planner, once it is known to fit the case. None if there is nothing to plan."""
    kind = kind_of(case)
    name, fitting = policy.planner or kind.default_planner, PLANNERS[kind.name]
    if name is None:
        if not fitting:
            return None
        raise InputError(
            f"{policy.origin} names no planner; give a plan, or one of {some(fitting)}"
        )
    if not isinstance(name, str):
        own = name.load() if isinstance(name, Script) else name
        if policy.settings or not hasattr(own, "plan"):
            raise InputError(
                f"{policy.origin}: a planner of your own needs a method plan(case, weather, "
                "effort), "
                "and holds its own settings; remove other keys from [planner]"
            )
        return own
    if name not in fitting:
        known = dict.fromkeys(name for other in PLANNERS.values() for name in other)
        if name not in known:
            raise InputError(f"unknown planner {name!r}; {choose_from(name, known)}")
        if not fitting:
            raise InputError(
                f"planner {name} does not fit a nursery alone, and none does; "
                "search its rules with `twin tune`"
            )
        raise InputError(
            f"planner {name} does not fit {case.name}, which decides {kind.noun}; choose from "
            f"{some(fitting)}"
        )
    settings = dict(policy.settings)
    if kind.plans_planting and policy.max_changes is not None:
        del settings["max_changes"]
    planner: Any = validate(planner_class(kind.name, name), settings, policy.origin, "planner")
    if isinstance(planner, OwnObjective):
        check_figures(case, policy, "objective", planner.objective or (), additive=True)
    return planner.for_case(case, policy) if hasattr(planner, "for_case") else planner


def make_plan(case: Case, policy: Policy, weather: xr.Dataset, effort: Effort) -> Plan:
    planner = planner_for(case, policy)
    if planner is None:
        return no_plan(case)
    weather, effort = check_ensemble(case, weather), replace(effort, policy=policy)
    train = seen_years(weather) if case.has_weather else None
    inputs = (*case.inputs, *policy.inputs, *inputs_of(weather))
    if isinstance(planner, OneSeason):
        weather = planner.season(case, weather, effort.seed)
    priced = case
    if getattr(planner, "needs_prices", False) and not (case.prices_crop or _aims(planner)):
        priced = case.with_changes({"costs.waste": 1})
    plan = replace(load_plan(case, planner.plan(priced, weather, effort)), made_from=inputs)
    plan = with_clock(case, plan, policy.built_in.follow_heat, train)
    if not policy.searches:  # it used no weather, and so promises nothing
        return plan
    built_in: Any = planner
    if isinstance(policy.planner, str):
        scope = built_in.scope(case, policy)
    else:  # nothing is known of its model
        plan, scope = replace(plan, promised=None), Scope()
    plan = settle_claims(priced, plan, scope, weather, effort)
    plan = replace(plan, notes=(*plan.notes, *given_up_notes(case, plan, weather, effort)))
    if priced is not case:
        results = run_plan(case, plan, weather.isel(member=slice(PROMISE_MEMBERS)), effort)
        note = "No costs, prices or penalties are set, so this plan minimises the crop that is lost"
        warn(note[0].lower() + note[1:])
        promised = float(total(results, case.judged_by).mean())
        plan = replace(plan, promised=promised, notes=(*plan.notes, f"{note}."))
    if train is not None and policy.train:  # the rules have shaped the plan
        train = tuple(sorted({*train, *policy.train}))
    alternatives = {
        name: replace(
            with_clock(case, other, policy.built_in.follow_heat, train),
            train=train,
            made_from=inputs,
            promised=None if scope.blind_to else other.promised,
        )
        for name, other in plan.alternatives.items()
    }
    return replace(plan, train=train, alternatives=alternatives, assumes=tuple(assumptions(case)))


def _aims(planner: Any) -> bool:
    """Whether it has an objective of the user's own, which then needs no prices."""
    return isinstance(planner, OwnObjective) and bool(planner.objective)


def check_size(case: Case, policy: Policy, members: int) -> None:
    """Refuse a search that is too large, before its members are sampled."""
    if share := getattr(planner_for(case, policy), "share_of_members_searched", 0):
        most = (
            size_limits.SEARCH_VALUES
            if fits_the_week_table(case, policy)
            else size_limits.ENGINE_SEARCH_VALUES
        )
        size_limits.check_search(len(case.lots), math.ceil(share * members), most)


def members_wanted(case: Case, policy: Policy) -> int:
    """How many to sample for this policy's planner, if the user does not say."""
    planner: Any = planner_for(case, policy)
    wanted = 0
    if isinstance(policy.planner, str) and hasattr(planner, "members_wanted"):
        wanted = planner.members_wanted(case, policy)
    return max(min(wanted, MOST_LOT_MEMBERS // max(len(case.lots), 1)), MEMBERS)


def no_plan(case: Case) -> Plan:
    return Plan(case.lots[["lot"]], train=())
