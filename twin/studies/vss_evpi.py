"""What better planning and better information are worth. All three measures are risk-neutral.

- The value of the stochastic solution (VSS) is what a plan for many seasons gains over a plan for
  the mean season. Both are judged on the same fresh members.
- The expected value of perfect information (EVPI) is what planning for each fresh member, known
  beforehand, gains over the plan for many seasons.
- The optimality gap follows Mak, Morton and Wood. On each of several independent ensembles, the
  user's plan is set against the optimum for that ensemble.

*Fresh* members are sampled seasons that no planner has seen. A *hard minimum* is a contract that
must be filled.
"""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.chain.results import hard_shortage, sign_of, total
from twin.chain.run import Entry, run_chain
from twin.common.risk import CONFIDENCE, margin_of_error
from twin.common.seeds import derive_seed, stream
from twin.common.years import Years
from twin.errors import InputError
from twin.parallel.workers import Workers
from twin.planners.protocol import Effort
from twin.planners.registry import make_plan
from twin.runs.robustness import is_exact
from twin.runs.wording import format_amount
from twin.weather.ensemble import ensemble_without_weather
from twin.weather.samplers import sample

# The EVPI makes a plan for each season, so a case with more lots is given fewer seasons.
FORESEEN_LOTS = 9000  # the budget of lots × seasons
FEWEST_FORESEEN_SEASONS = 6
MOST_FORESEEN_SEASONS = 30


@dataclass(frozen=True)
class Estimate:
    """A VSS, an EVPI or a gap, with the half-width of its 95% interval."""

    value: float  # in the unit of the figure that judges the case
    half_width: float
    kind: str  # "exact", "bound", "infinite", or "estimate" if it rests on a heuristic or a sample


INFINITE = Estimate(math.inf, half_width=0.0, kind="infinite")


@dataclass(frozen=True)
class Worth:
    """The three measures. Each is None if it was not asked for, or does not apply to the case."""

    vss: Estimate | None = None
    evpi: Estimate | None = None
    gap: Estimate | None = None  # its half-width is one-sided

    def summary(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"vss": None, "evpi": None, "gap": None}
        for name, estimate in (("vss", self.vss), ("evpi", self.evpi), ("gap", self.gap)):
            if estimate is None:
                continue
            low = 0.0 if name == "gap" else estimate.value - estimate.half_width
            facts[name] = estimate.value
            facts[f"{name}_interval"] = [low, estimate.value + estimate.half_width]
            facts[f"{name}_kind"] = estimate.kind
        return facts

    def sentences(self, attrs: dict[str, Any]) -> list[str]:
        """Give a sentence for each measure, in the units that the results' `attrs` name."""
        sentences = []
        if self.vss:
            sentences.append(_vss_sentence(self.vss, attrs))
        if self.evpi:
            gain = _format_estimate(self.evpi, attrs)
            sentences.append(f"Knowing the season beforehand would gain {gain} (EVPI).")
        if self.gap:
            sentences.append(_gap_sentence(self.gap, attrs))
        return sentences


def _vss_sentence(vss: Estimate, attrs: dict[str, Any]) -> str:
    if vss.kind == "infinite":
        return (
            "The plan for the mean season misses a hard minimum in some seasons, so the "
            "gain of planning for many (VSS) is infinite."
        )
    gain = _format_estimate(vss, attrs)
    return f"Planning for many seasons rather than the mean one gains {gain} (VSS)."


def _gap_sentence(gap: Estimate, attrs: dict[str, Any]) -> str:
    if gap.kind == "infinite":
        return "This policy's plan misses a hard minimum, so no gap can be given."
    widest = format_amount(gap.value + gap.half_width, attrs["judged_by"], attrs)
    if gap.kind == "bound":
        return f"With 95% confidence, this policy's plan is within {widest} of the best possible."
    return (
        f"This policy's plan is within about {widest} of the best possible; "
        "that rests on a heuristic, so it is an estimate, not a bound."
    )


def _format_estimate(estimate: Estimate, attrs: dict[str, Any]) -> str:
    value = format_amount(estimate.value, attrs["judged_by"], attrs)
    if estimate.kind == "exact":
        return value
    if not math.isfinite(estimate.half_width):
        return f"an estimated {value}"
    return f"an estimated {value} ± {format_amount(estimate.half_width, attrs['judged_by'], attrs)}"


def draw_members(case: Case, train: Years | None, size: int, seed: int) -> xr.Dataset:
    """Draw `size` independent members.

    A case with a `yields` table has a fixed set of outcomes, which are drawn with replacement.
    """
    weather = sample(case, train, size, seed)
    if case.yields is None:
        return weather
    outcomes = stream(seed, "outcomes").choice(weather["member"].values, size)
    return ensemble_without_weather(range(size)).assign(outcome=("member", outcomes))


def solve_on(case: Case, policy: Policy, weather: xr.Dataset, effort: Effort) -> Plan:
    """Plan on every member of `weather`, with the whole of any time limit."""
    # Each of these two planners has its own setting for how many of the members they use.
    if policy.planner in ("two-stage", "alns"):
        policy = policy.with_changes({"planner.members": weather.sizes["member"]})
    plan = make_plan(case, policy, weather, replace(effort, began=time.monotonic()))
    # The other plans of a front are not needed, and would be costly to send between workers.
    return replace(plan, front=None, alternatives={})


class JudgedPlan(NamedTuple):
    """A policy's plan, with its results on the fresh members."""

    policy: Policy
    plan: Plan
    results: xr.Dataset


class _GapInputs(NamedTuple):
    """What all replications of the gap share."""

    case: Case
    plan: Plan  # whose gap is measured
    best_policy: Policy  # whose plan for each ensemble stands for the optimum
    train: Years | None
    size: int  # the members in each ensemble
    effort: Effort


@dataclass(frozen=True)
class Appraisal:
    """The VSS, EVPI and gap of one policy. Each makes only the plans that it needs."""

    case: Case
    policy: Policy
    train: Years | None
    fresh: xr.Dataset  # the members that judge the plans
    size: int  # of the ensembles that are planned on
    effort: Effort
    workers: Workers

    @cached_property
    def policies(self) -> dict[str, Policy]:
        """The policies by role: "user", "best" for many seasons, and best for a "single" one."""
        # Two names: this kind's best planner for many seasons, and its best for a single season.
        best_planners = kind_of(self.case).vss_planners
        if not best_planners:  # no planner of this kind uses many seasons
            return {"user": self.policy, "best": self.policy, "single": self.policy}
        best_planner = "two-stage" if self.policy.planner == "two-stage" else best_planners[0]
        return {
            "user": self.policy,
            "best": replace(self.policy, planner=best_planner, settings={}),
            "single": replace(self.policy, planner=best_planners[1], settings={}),
        }

    def judged(self, role: str) -> JudgedPlan:
        """Give the plan of the policy in this role, making the plan if that is still to do."""
        self._make_plans(role)
        policy = self.policies[role]
        return next(judged for judged in self._judged_plans if judged.policy == policy)

    def vss(self) -> Estimate | None:
        """Measure what planning for many seasons gains over planning for the mean one."""
        if kind_of(self.case).vss_planners is None:
            return None
        self._make_plans("best", "single")  # together, so that workers can share them
        for_many = self.judged("best").results
        for_one = self.judged("single").results  # planned for the mean season
        if hard_shortage(for_one).any() and not hard_shortage(for_many).any():
            return INFINITE
        gains = _costs(for_one, self.case.judged_by) - _costs(for_many, self.case.judged_by)
        return self._mean_gain(gains[0])

    def evpi(self) -> Estimate:
        """Measure what knowing the season beforehand would gain.

        In a plan of areas, that knowledge is used in harvesting as well as in planting.
        """
        case = self.case
        season_count = self.fresh.sizes["member"]
        results = self.judged("best").results
        if case.yields is None:  # with a table of yields, every one of its outcomes is used
            affordable = np.clip(
                FORESEEN_LOTS // len(case.lots), FEWEST_FORESEEN_SEASONS, MOST_FORESEEN_SEASONS
            )
            season_count = min(int(affordable), season_count)

        seasons = [self.fresh.isel(member=[i]).drop_attrs(deep=False) for i in range(season_count)]
        shared = (case, self.policies["single"], self.effort)
        foreseen_costs = np.array(
            self.workers.map(_cost_with_foresight, shared, seasons, "Foreseeing")
        )
        gains = _costs(results, case.judged_by)[0, :season_count] - foreseen_costs
        return self._mean_gain(gains[~np.isnan(foreseen_costs)])

    def gap(self, replicates: list[tuple[int, Plan | None]]) -> Estimate | None:
        """Measure how far the user's plan may be from the best possible.

        replicates: seeds of ensembles, each with the user's plan on it, if that was made.

        The result is None for a kind of case that is not planned on many seasons.
        """
        if kind_of(self.case).vss_planners is None:
            return None
        user = self.judged("user")
        falls_short = hard_shortage(user.results).any()
        if falls_short and not hard_shortage(self.judged("best").results).any():
            return INFINITE

        best_policy = self.policies["best"]
        if best_policy != self.policy:  # the user's plans cannot stand for the optimum
            replicates = [(seed, None) for seed, _ in replicates]
        shared = _GapInputs(self.case, user.plan, best_policy, self.train, self.size, self.effort)
        gaps, proved = np.array(
            self.workers.map(_replicate_gap, shared, replicates, "Bounding the gap")
        ).T
        kind = "bound" if proved.all() and not falls_short else "estimate"
        # Taking the t quantile at CONFIDENCE makes the margin one-sided.
        return Estimate(float(gaps.mean()), margin_of_error(gaps, CONFIDENCE), kind)

    @cached_property
    def _judged_plans(self) -> list[JudgedPlan]:
        """The plans made so far."""
        return []

    def _make_plans(self, *roles: str) -> None:
        """Make and judge a plan for each distinct policy in these roles that has none yet."""
        planned = [judged.policy for judged in self._judged_plans]
        unplanned: list[Policy] = []
        for role in roles:
            policy = self.policies[role]
            if policy not in unplanned and policy not in planned:
                unplanned.append(policy)
        if not unplanned:
            return

        case = self.case
        # A table of yields gives a fixed set of members, which are all planned on.
        member_count = None if case.yields is not None else self.size
        weather = sample(case, self.train, member_count, derive_seed(self.effort.seed, "usual"))
        plans = self.workers.map(_solve, (case, weather, self.effort), unplanned, "Planning")

        effort = replace(self.effort, workers=self.workers)
        results = _run_plans(case, plans, self.policy, self.fresh, effort)
        for index, (policy, plan) in enumerate(zip(unplanned, plans)):
            self._judged_plans.append(JudgedPlan(policy, plan, results.isel(plan=[index])))

    def _mean_gain(self, gains: np.ndarray) -> Estimate:
        """Average gains by member. The mean is exact if nothing was sampled or left unproved."""
        best = self.judged("best")
        # `is_exact` means that the members are all the seasons that can happen.
        if is_exact(best.results) and best.plan.status == "optimal" and self.effort.seconds is None:
            return Estimate(float(gains.mean()), half_width=0.0, kind="exact")
        return Estimate(float(gains.mean()), margin_of_error(gains), kind="estimate")


def _run_plans(
    case: Case, plans: list[Plan], policy: Policy, weather: xr.Dataset, effort: Effort
) -> xr.Dataset:
    entries = {str(index): Entry(plan, policy) for index, plan in enumerate(plans)}
    return run_chain(case, entries, weather, effort.seed, effort.workers, engine=effort.engine)


def _costs(results: xr.Dataset, figure: str) -> np.ndarray:
    """Give a figure by plan and member, signed so that lower is better."""
    return sign_of(figure) * total(results, figure).values


def _solve(shared: tuple[Case, xr.Dataset, Effort], policy: Policy) -> Plan:
    case, weather, effort = shared
    return solve_on(case, policy, weather, effort)


def _cost_with_foresight(shared: tuple[Case, Policy, Effort], season: xr.Dataset) -> float:
    """Give a season's cost under a plan that was made for it, or NaN if there is none."""
    case, policy, effort = shared
    try:
        plan = solve_on(case, policy, season, effort)
    except InputError:  # no plan meets the hard limits in this season
        return math.nan
    results = _run_plans(case, [plan], policy, season, effort)
    # A plan of areas has this figure: its profit if the harvest too is chosen knowing the yields.
    figure = "foresight_profit" if "foresight_profit" in results else case.judged_by
    return float(_costs(results, figure)[0, 0])


def _replicate_gap(shared: _GapInputs, task: tuple[int, Plan | None]) -> tuple[float, bool]:
    """Run one replication of Mak, Morton and Wood: the plan against the optimum on new members.

    Give the gap, and whether it is measured from a proved bound.

    task: the seed of the new members, and the best policy's plan for them if that is already made.
    """
    case, plan, best_policy, train, size, effort = shared
    seed, optimum = task
    weather = draw_members(case, train, size, seed)
    effort = replace(effort, seed=seed)
    if not optimum:
        optimum = solve_on(case, best_policy, weather, effort)

    results = _run_plans(case, [plan, optimum], best_policy, weather, effort)
    plan_cost, optimum_cost = _costs(results, case.judged_by).mean(axis=1)
    if optimum.bound is not None:  # the planner has proved that no plan beats this value
        return max(plan_cost - sign_of(case.judged_by) * optimum.bound, 0.0), True
    return max(plan_cost - optimum_cost, 0.0), False
