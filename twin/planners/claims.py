"""The one place where a plan gets its `status`, `bound` and `promised`.

These are claims about the chain, under the policy's rules, on the members planned on. A planner
works on its own model, which may be simpler than the chain. Its `Scope` says how the two differ,
and the chain then measures the plan. A *bound* is a value of the objective that no plan can beat.
The *case's figure* is `case.judged_by`, the figure that ranks its plans, such as profit or cost.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.plan import Plan
from twin.chain.results import breaches, sign_of, total
from twin.chain.run import Entry, run_chain
from twin.common.risk import weighted_risk
from twin.errors import format_names, warn
from twin.planners.objectives import Weights
from twin.planners.protocol import Effort, RiskSettings, optimality_status

PROMISE_MEMBERS = 100  # the most members on which `promised` is measured, if there is no bound
GIVEN_UP_MEMBERS = 15  # the members that are run to find lots which are never harvested


@dataclass(frozen=True)
class Scope:
    """How a planner's model and objective relate to the chain, for one case under one policy."""

    # The parts of the case, such as "frost", that the model lacks or only approximates.
    blind_to: Sequence[str] = ()
    # The model's bound is true of the chain, because the model is exact or is a relaxation.
    bound_holds: bool = False
    members: int | None = None  # the planner uses only the first so many members; None for all
    risk: RiskSettings | None = None  # how the members' values are combined; None for their mean
    # Reads from the chain's results an objective to minimise, in place of the case's figure.
    custom_objective: Callable[[xr.Dataset], float] | None = None
    measurable: bool = True  # False if the objective cannot be read from the chain's results
    # The plan's `promised` is already true of the chain, so `settle_claims` keeps it.
    promised_is_measured: bool = False
    weights: Weights | None = None  # on figures; their sum takes the place of the case's figure

    def sign(self, case: Case) -> int:
        """Give the factor, 1 or -1, that makes less of the objective better."""
        if self.custom_objective:
            return 1
        if self.weights:
            return -1
        return sign_of(case.judged_by)

    def objective(self, results: xr.Dataset) -> float:
        """Measure the planner's objective in the chain's results for one plan."""
        if self.custom_objective is not None:
            return float(self.custom_objective(results))

        figure = results.attrs["judged_by"]
        if self.weights:
            sign = -1
            weights = self.weights
        else:
            sign = sign_of(figure)
            weights = {figure: 1}
        terms = [weight * total(results, name).values.ravel() for name, weight in weights.items()]
        costs = sign * np.sum(terms, axis=0)
        risk = self.risk or RiskSettings()
        return sign * weighted_risk(costs, risk.risk, risk.risk_weight, risk.cvar_level)


def run_plan(case: Case, plan: Plan, weather: xr.Dataset, effort: Effort) -> xr.Dataset:
    """Run one plan through the chain, with no re-planning. In the results it is named ""."""
    entries = {"": Entry(plan, effort.policy.as_planned)}
    return run_chain(case, entries, weather, effort.seed, effort.workers, engine=effort.engine)


def breach_notes(results: xr.Dataset, plan: str, effort: Effort) -> tuple[str, ...]:
    """Warn of any limits that the named plan breaks in the results, and give a note on them."""
    broken = breaches(results, plan)
    if not broken:
        return ()
    warn(f"the plan of {_planner_name(effort)} {broken}, on the weather that it was made for")
    return (f"In the simulation, on the weather that it was made for, this plan {broken}.",)


def given_up_notes(case: Case, plan: Plan, weather: xr.Dataset, effort: Effort) -> tuple[str, ...]:
    """Warn of compulsory lots that most seasons never harvest, and give a note on them.

    A planner may find it cheapest to lose such a lot.
    """
    if not kind_of(case).decides_planting:
        return ()
    results = run_plan(case, plan, weather.isel(member=slice(GIVEN_UP_MEMBERS)), effort)
    # `harvest_p50` is each lot's median harvest date. Index 0 is the only plan.
    is_seldom_harvested = results["harvest_p50"].isnull().values[0]
    loses_crop = results["lot_loss"].values[0] > 0
    is_given_up = is_seldom_harvested & loses_crop & ~case.optional
    if not is_given_up.any():
        return ()
    note = (
        f"gives up {format_names(case.lot_index[is_given_up])}, "
        "which in most seasons is never harvested"
    )
    warn(f"the plan of {_planner_name(effort)} {note}")
    return (f"This plan {note}.",)


def settle_claims(
    case: Case, plan: Plan, scope: Scope, weather: xr.Dataset, effort: Effort
) -> Plan:
    """Replace what a planner claims about its own model with what is true of the chain."""
    bound = _bound_for_the_chain(case, plan, scope, effort)
    # The planner's own status and bound are dropped. The chain's run may restore them. The status
    # "given" stays, as it marks a plan that was supplied and not searched for.
    plan = replace(plan, status="given" if plan.status == "given" else "feasible", bound=None)
    promise_may_be_wrong = scope.blind_to and not scope.promised_is_measured
    if plan.promised is None or bound is not None or promise_may_be_wrong:
        plan = _measure_in_the_chain(case, plan, scope, bound, weather, effort)

    if scope.blind_to and plan.status != "optimal":
        note = (
            f"{_planner_name(effort)} does not model {', '.join(scope.blind_to)} as the simulation "
            "does, so better plans may exist"
        )
        warn(note)
        plan = replace(plan, notes=(*plan.notes, f"{note}."))
    return plan


def _bound_for_the_chain(case: Case, plan: Plan, scope: Scope, effort: Effort) -> float | None:
    """Give the planner's bound on its objective, if it has one that holds for the chain too."""
    if not scope.bound_holds:
        return None
    # A plan's bound is read in the direction of the case's figure. So where that is profit, a
    # lower bound on a custom objective would be mistaken for an upper one.
    if scope.custom_objective and scope.sign(case) != sign_of(case.judged_by):
        return None
    if effort.policy.built_in.replan_every_days:  # re-planning can beat any fixed plan
        return None
    if plan.status == "optimal" and plan.bound is None:
        return plan.objective
    return plan.bound


def _measure_in_the_chain(
    case: Case, plan: Plan, scope: Scope, bound: float | None, weather: xr.Dataset, effort: Effort
) -> Plan:
    """Set a plan's objective and promise from a run of the chain, and compare it with any bound."""
    member_count = scope.members
    # A bound needs all the members planned on, and a table of yields is always used whole.
    if bound is None and case.yields is None:
        member_count = min(member_count or PROMISE_MEMBERS, PROMISE_MEMBERS)
    results = run_plan(case, plan, weather.isel(member=slice(member_count)), effort)
    notes_on_breaches = breach_notes(results, plan="", effort=effort)

    objective = plan.objective
    if scope.measurable and (objective is not None or bound is not None):
        objective = scope.objective(results)
    promised = float(total(results, case.judged_by).mean())
    if scope.promised_is_measured and plan.promised is not None:
        # The planner may have measured this on fresh members, which are a fairer test.
        promised = plan.promised
    notes = tuple(dict.fromkeys((*plan.notes, *notes_on_breaches)))
    plan = replace(plan, objective=objective, promised=promised, notes=notes)

    if bound is not None and objective is not None:
        sign = scope.sign(case)
        meets_the_bound = optimality_status(objective, bound) == "optimal"
        if meets_the_bound and not notes_on_breaches:
            plan = replace(plan, status="optimal", bound=objective)
        elif not meets_the_bound and sign * bound < sign * objective:
            plan = replace(plan, bound=bound)
    if plan.gap is None:  # it lacks a bound or an objective, so nothing is proved
        return plan
    return replace(plan, notes=(*notes, _proof_note(plan, results.sizes["member"])))


def _proof_note(plan: Plan, member_count: int) -> str:
    """Say in words how near to the best a plan with a bound is proved to be."""
    seasons = "the season" if member_count == 1 else f"the {member_count:,} members"
    nearness = "to be" if plan.status == "optimal" else f"within {plan.gap:.1%} of"
    return f"Proved {nearness} the best plan for {seasons} that it was made for."


def _planner_name(effort: Effort) -> str:
    return effort.policy.planner if isinstance(effort.policy.planner, str) else "the planner"
