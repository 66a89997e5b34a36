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
from twin.errors import InputError, choose_from, format_names, warn
from twin.planners.claims import PROMISE_MEMBERS, Scope, given_up_notes, run_plan, settle_claims
from twin.planners.dates.scope import fits_the_week_table
from twin.planners.fallback_prices import with_fallback_prices
from twin.planners.objectives import check_figures
from twin.planners.protocol import Effort, OneSeasonPlanner, Planner, PlannerWithObjective
from twin.weather.ensemble import check_ensemble, inputs_of, seen_years
from twin.weather.heat_clock import with_heat_marks
from twin.weather.samplers import MEMBERS

# Each planner's "module:class", by kind of plan and then by name. A planner is imported only when
# it is used, as some bring large libraries with them.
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
# A planner may ask for more members than the usual `MEMBERS` until lots × members reaches this.
MOST_LOT_MEMBERS = 5_000_000


def planner_class(kind: str, name: str) -> type[Settings]:
    """Import the built-in planner of that name, for a kind of plan."""
    return pkgutil.resolve_name(f"twin.planners.{PLANNERS[kind][name]}")


def planner_for(case: Case, policy: Policy) -> Planner | None:
    """Give the policy's planner, or refuse it if it does not fit the case.

    A nursery alone has nothing to plan, and gets None.
    """
    kind = kind_of(case)
    named = policy.planner or kind.default_planner
    if isinstance(named, str):
        return _built_in_planner(case, policy, named)
    if named is not None:
        return _users_planner(policy, named)
    if PLANNERS[kind.name]:  # empty only for a nursery alone
        choices = format_names(PLANNERS[kind.name])
        raise InputError(
            f"{policy.origin} names no planner",
            file=policy.origin,
            fix=f"give a plan, or one of {choices}",
        )
    return None


def _users_planner(policy: Policy, given: Any) -> Planner:
    """Give the user's own planner, which is an object or a `Script` that names one."""
    planner = given.load() if isinstance(given, Script) else given
    if policy.settings or not hasattr(planner, "plan"):
        raise InputError(
            "a planner of your own needs a method plan(case, weather, effort), and holds its own "
            "settings",
            file=policy.origin,
            fix="remove other keys from [planner]",
        )
    return planner


def _built_in_planner(case: Case, policy: Policy, name: str) -> Planner:
    """Make the named planner from the policy's settings, and check it against the case."""
    kind = kind_of(case)
    if name not in PLANNERS[kind.name]:
        raise _unusable_planner_error(case, name)

    settings = dict(policy.settings)
    if kind.decides_planting and policy.max_changes is not None:
        del settings["max_changes"]  # it is a limit on the plan, which every planner keeps
    planner: Any = validate(planner_class(kind.name, name), settings, policy.origin, "planner")
    if isinstance(planner, PlannerWithObjective):
        check_figures(case, policy, "objective", planner.objective or (), additive=True)
    if hasattr(planner, "for_case"):  # it checks or adapts its settings for the case
        return planner.for_case(case, policy)
    return planner


def _unusable_planner_error(case: Case, name: str) -> InputError:
    """Word the error for a planner's name that this case cannot use."""
    kind = kind_of(case)
    all_names = dict.fromkeys(other for names in PLANNERS.values() for other in names)
    if name not in all_names:
        return InputError(f"unknown planner {name!r}", fix=choose_from(name, all_names))
    if not PLANNERS[kind.name]:
        return InputError(
            f"planner {name} does not fit a nursery alone, and none does; "
            "search its rules with `twin tune`"
        )
    return InputError(
        f"planner {name} does not fit {case.name}, which decides {kind.noun}",
        fix=f"choose from {format_names(PLANNERS[kind.name])}",
    )


def make_plan(case: Case, policy: Policy, weather: xr.Dataset, effort: Effort) -> Plan:
    """Run the policy's planner on this weather, and check the plan's claims against the chain."""
    planner: Any = planner_for(case, policy)
    if planner is None:
        return no_plan(case)

    weather = check_ensemble(case, weather)
    effort = replace(effort, policy=policy)
    years_seen = seen_years(weather) if case.has_weather else None
    inputs = (*case.inputs, *policy.inputs, *inputs_of(weather))
    if isinstance(planner, OneSeasonPlanner):
        weather = planner.season(case, weather, effort.seed)
    lacks_prices = _needs_prices(planner) and not case.prices_crop
    priced_case = with_fallback_prices(case) if lacks_prices else case

    plan = load_plan(case, planner.plan(priced_case, weather, effort))
    plan = replace(plan, made_from=inputs)
    plan = with_heat_marks(case, plan, policy.built_in.follow_heat, years_seen)
    if not policy.searches:  # the original plan used no weather, and so promises nothing
        return plan

    is_built_in = isinstance(policy.planner, str)
    if is_built_in:
        scope = planner.scope(case, policy)
    else:  # nothing is known of the model behind a user's own planner
        scope = Scope()
        plan = replace(plan, promised=None)
    plan = settle_claims(priced_case, plan, scope, weather, effort)
    plan = replace(plan, notes=(*plan.notes, *given_up_notes(case, plan, weather, effort)))
    if lacks_prices:
        plan = _promise_without_fallback_prices(case, plan, weather, effort)

    # Rules that were tuned on some years have shaped the plan, so it has seen those years too.
    if years_seen is not None and policy.train:
        years_seen = tuple(sorted({*years_seen, *policy.train}))
    alternatives = {}  # the other plans of a front
    for name, alternative in plan.alternatives.items():
        alternatives[name] = replace(
            with_heat_marks(case, alternative, policy.built_in.follow_heat, years_seen),
            train=years_seen,
            made_from=inputs,
            # These plans are not measured here, so a promise from a simpler model is dropped.
            promised=None if scope.blind_to else alternative.promised,
        )
    return replace(
        plan, train=years_seen, alternatives=alternatives, assumes=tuple(assumptions(case))
    )


def _needs_prices(planner: Any) -> bool:
    """Say whether a planner aims at money. With an objective of the user's own, it does not."""
    if isinstance(planner, PlannerWithObjective) and planner.objective:
        return False
    return getattr(planner, "needs_prices", False)


def _promise_without_fallback_prices(
    case: Case, plan: Plan, weather: xr.Dataset, effort: Effort
) -> Plan:
    """Measure a plan's promise on the user's own case, in which lost crop costs nothing."""
    results = run_plan(case, plan, weather.isel(member=slice(PROMISE_MEMBERS)), effort)
    promised = float(total(results, case.judged_by).mean())
    warning = (
        "the crop has no price or cost, so this plan minimises the crop that is lost, "
        "and ignores any other costs"
    )
    warn(warning)
    return replace(plan, promised=promised, notes=(*plan.notes, f"{warning.capitalize()}."))


def check_size(case: Case, policy: Policy, members: int) -> None:
    """Refuse a search that is too large, before its members are sampled."""
    # A planner whose size must be checked says what share of the ensemble it searches on.
    share_searched = getattr(planner_for(case, policy), "share_of_members_searched", 0)
    if not share_searched:
        return
    most_values = size_limits.ENGINE_SEARCH_VALUES
    if fits_the_week_table(case, policy):
        most_values = size_limits.SEARCH_VALUES
    size_limits.check_search(len(case.lots), math.ceil(share_searched * members), most_values)


def members_wanted(case: Case, policy: Policy) -> int:
    """Say how many members to sample for this policy's planner, if the user does not."""
    planner: Any = planner_for(case, policy)
    wanted = 0
    is_built_in = isinstance(policy.planner, str)
    if is_built_in and hasattr(planner, "members_wanted"):
        wanted = planner.members_wanted(case, policy)
    affordable = MOST_LOT_MEMBERS // max(len(case.lots), 1)
    return max(min(wanted, affordable), MEMBERS)


def no_plan(case: Case) -> Plan:
    """Give the empty plan under which a nursery alone is run."""
    return Plan(case.lots[["lot"]], train=())
