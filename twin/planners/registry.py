"""Finding a policy's planner, and the one function that runs any planner."""

import math
from dataclasses import replace
from typing import Any

import xarray as xr

from twin import limits
from twin.case.case import Case
from twin.case.kinds import KINDS, kind_of
from twin.case.plan import Plan, load_plan
from twin.case.policy import Policy, Script
from twin.case.settings import validate
from twin.errors import InputError, choose_from, some
from twin.parts import load_part
from twin.planners.claims import Scope, settle_claims
from twin.planners.protocol import Effort, OneSeason, Planner
from twin.weather.ensemble import check_ensemble, inputs_of, seen_years


def planner_for(case: Case, policy: Policy) -> Planner | None:
    """The policy's planner, once it is known to fit the case. None if there is nothing to plan."""
    kind = kind_of(case)
    name, fitting = policy.planner or kind.default_planner, kind.planners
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
        known = dict.fromkeys(name for other in KINDS.values() for name in other.planners)
        if name not in known:
            raise InputError(f"unknown planner {name!r}; {choose_from(name, known)}")
        if not fitting:
            raise InputError(
                f"planner {name} does not fit a nursery alone, and none does; "
                "search its rules with `twin tune`"
            )
        raise InputError(
            f"planner {name} does not fit {case.name}, which decides {kind.noun}; "
            f"these do: {some(fitting)}"
        )
    return validate(load_part(fitting[name]), policy.settings, policy.origin, "planner")


def make_plan(case: Case, policy: Policy, weather: xr.Dataset, effort: Effort) -> Plan:
    planner = planner_for(case, policy)
    if planner is None:
        return no_plan(case)
    weather, effort = check_ensemble(case, weather), replace(effort, policy=policy)
    train = seen_years(weather) if case.has_weather else None
    inputs = (*case.inputs, *policy.inputs, *inputs_of(weather))
    if isinstance(planner, OneSeason):
        weather = planner.season(case, weather, effort.seed)
    plan = replace(load_plan(case, planner.plan(case, weather, effort)), made_from=inputs)
    if policy.planner in (None, "original"):  # it used no weather, and so promises nothing
        return plan
    built_in: Any = planner
    if isinstance(policy.planner, str):
        scope = built_in.scope(case, policy)
    else:  # nothing is known of its model
        plan, scope = replace(plan, promised=None), Scope(bound_holds=False)
    plan = settle_claims(case, plan, scope, weather, effort)
    if train is not None and policy.train:  # the rules have shaped the plan
        train = tuple(sorted({*train, *policy.train}))
    alternatives = {
        name: replace(
            other,
            train=train,
            made_from=inputs,
            promised=None if scope.blind_to else other.promised,
        )
        for name, other in plan.alternatives.items()
    }
    return replace(plan, train=train, alternatives=alternatives)


def check_size(case: Case, policy: Policy, members: int) -> None:
    """Refuse a search that is too large, before its members are sampled."""
    if share := getattr(planner_for(case, policy), "share_of_members_searched", 0):
        limits.check_search(len(case.lots), math.ceil(share * members))


def no_plan(case: Case) -> Plan:
    return Plan(case.lots[["lot"]], train=())
