"""Solving the two-stage model of days: once for a plan, and in batches of members for a bound.

A small model is solved with *whole* lots, each of which takes one choice. A large one is solved on
as many members as fit with *split* lots, which may be shared among choices, and is then rounded.

The *bound* is a cost that no plan can go below. Each batch of members may choose its own plan, so
the mean of the batches' least costs is no more than the cost of any one plan.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import ceil
from typing import Any

import numpy as np

from twin.chain.metrics import fixed_cost
from twin.chain.model.accounts import ACCOUNT
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.search.scoring import sows_alike
from twin.planners.dates.search.trial import SearchModel
from twin.planners.dates.two_stage.groups import Groups
from twin.planners.dates.two_stage.objective import weight_on_mean
from twin.planners.dates.two_stage.programme import BuiltProgramme, TwoStageModel
from twin.planners.dates.two_stage.rounding import round_to_whole_lots
from twin.planners.dates.two_stage.shadow_prices import shadow_prices
from twin.planners.protocol import Effort, RiskSettings
from twin.solver import Solution

WHOLE_UP_TO = 2_000  # the most choices × members that are solved with whole lots
PLAN_SIZE = 110_000  # variables of all members together, in the programme for the plan
BATCH_SIZE = 80_000  # the same, in each programme for the bound
GROUPS_A_VARIABLE = 8  # so many groups of choices slow the solver as much as one variable does


@dataclass(frozen=True)
class TwoStageResult:
    """What the solver found. A part is None or empty if the solver did not get so far."""

    taken: np.ndarray | None = None  # each lot's choice, as an index into the feasible set's
    bound: float | None = None  # on cost less revenue
    # What easing each limit would be worth, as `shadow_prices.py` lists it.
    shadow_prices: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Solver:
    """The solver of one case's model of days. `nodes` limits the branching on whole lots."""

    model: SearchModel  # the case and its members, as the compiled engine's arrays
    feasible: FeasibleSet  # the choices, and the limits on them
    risk: RiskSettings
    nodes: int

    @property
    def whole(self) -> bool:
        """Whether the model is small enough to be solved without splitting lots."""
        return len(self.model) * len(self.feasible.choices.lots) <= WHOLE_UP_TO

    @cached_property
    def model_for_plan(self) -> TwoStageModel:
        """The model that picks the plan.

        A large one has only the first members, and groups its choices roughly, which ignores the
        differences between lots' random errors.
        """
        groups = Groups.of(self.model, self.feasible, rough=not self.whole, each_haul=self.whole)
        model = TwoStageModel(self.model, self.feasible, groups, self.risk)
        if self.whole:
            return model
        return model.on_members(slice(_members_within(model, PLAN_SIZE)))

    def model_file(self, suffix: str) -> bytes:
        """Give the model for the plan, with whole lots, in the format ".mps" or ".lp"."""
        built = self.model_for_plan.build(whole=True)
        return built.lp.export(built.objective, suffix)

    def solve(self, start: np.ndarray | None, with_bound: bool, effort: Effort) -> TwoStageResult:
        """Solve for a plan and, side by side with that, for a bound.

        `start` is each lot's choice in some plan, which may speed a small model up.
        """
        batches = self._batches_for_bound() if with_bound else []
        tasks: list[Callable[[], TwoStageResult]] = [partial(self._solve_for_plan, start, effort)]
        tasks += [partial(self._solve_batch, batch, start, effort) for batch in batches]
        finished_count = itertools.count(1)

        def run(task: Callable[[], TwoStageResult]) -> TwoStageResult:
            result = TwoStageResult() if effort.seconds_left == 0 else task()
            effort.workers.report("Solving", next(finished_count), len(tasks))
            return result

        effort.workers.report("Solving", 0, len(tasks))
        plan_result, *batch_results = effort.each(run, tasks)
        bound = None
        if with_bound:
            bound = self._overall_bound(plan_result, batches, batch_results)
        return replace(plan_result, bound=bound)

    def _overall_bound(
        self,
        plan_result: TwoStageResult,
        batches: list[TwoStageModel],
        batch_results: list[TwoStageResult],
    ) -> float | None:
        """Average the batches' bounds, or else take the plan's own, and add the fixed cost."""
        if batches:
            results = batch_results
            member_counts = [len(batch.model) for batch in batches]
        else:
            results = [plan_result]
            member_counts = None
        bounds = [result.bound for result in results if result.bound is not None]
        if len(bounds) < len(results):
            return None

        bound = float(np.average(bounds, weights=member_counts))
        mean_weight = weight_on_mean(self.risk)  # turns a bound on the mean into one with risk
        if batches and batches[0].risk is not self.risk:  # the batches left the risk out
            bound *= mean_weight
        fixed = fixed_cost(self.feasible.case) * self.model.op.prices[ACCOUNT.fixed_cost]
        return bound + mean_weight * float(fixed)

    def _batches_for_bound(self) -> list[TwoStageModel]:
        """Divide the members among models for the bound, unless the plan's model gives it."""
        groups = Groups.of(self.model, self.feasible, each_haul=self.whole)
        if self._plan_model_gives_bound(groups):
            return []

        op = replace(self.model.op, prices=self.model.op.prices.copy())
        op.prices[ACCOUNT.hard_shortage] = 0  # the chain's figure has no such penalty
        model = TwoStageModel(
            replace(self.model, op=op), self.feasible, groups, self.risk, for_bound=True
        )
        member_count = len(self.model)
        batch_members = member_count if self.whole else _members_within(model, BATCH_SIZE)
        if batch_members < member_count and self.risk.risk == "mad":
            model = replace(model, risk=RiskSettings())  # a mean of batches' MADs bounds nothing

        batches = np.array_split(np.arange(member_count), ceil(member_count / batch_members))
        return [model.on_members(members) for members in batches]

    def _plan_model_gives_bound(self, exact_groups: Groups) -> bool:
        """Say whether the model for the plan leaves nothing out, and adds no charge of its own."""
        op = self.model.op
        plan_model = self.model_for_plan
        return (
            len(plan_model.groups) == len(exact_groups)
            and len(plan_model.model) == len(self.model)
            and sows_alike(op, self.model.seasons)
            # The plan's model charges a penalty for missing a hard minimum.
            and not op.contracts["minimum"].any()
            # It also charges for lower quality, if a crop with a curve is sold from stock.
            and not (op.terms["trades"][0] and op.crops["curve_rows"].any())
        )

    def _solve_for_plan(self, start: np.ndarray | None, effort: Effort) -> TwoStageResult:
        """Solve with split lots, which gives the shadow prices, and then find whole lots."""
        model = self.model_for_plan
        built = model.build(whole=False)
        split = _solve_split(built, effort)
        prices = shadow_prices(self.feasible, built, split) if split.status == "optimal" else []
        if not self.whole:
            taken = round_to_whole_lots(model, built, split, effort) if split.found else None
            return TwoStageResult(taken, split.bound, prices)

        built_whole = model.build(whole=True)
        solution = self._solve_whole(built_whole, start, effort)
        taken = None
        if solution.found:
            taken = np.flatnonzero(solution.values_of(built_whole.picks) > 0.5)  # picks are 0 or 1
        bound = split.bound if solution.bound is None else solution.bound
        return TwoStageResult(taken, bound, prices)

    def _solve_batch(
        self, batch: TwoStageModel, start: np.ndarray | None, effort: Effort
    ) -> TwoStageResult:
        """Solve one batch of members for its bound alone."""
        built = batch.build(whole=self.whole)
        if self.whole:
            return TwoStageResult(bound=self._solve_whole(built, start, effort).bound)
        return TwoStageResult(bound=_solve_split(built, effort).bound)

    def _solve_whole(
        self, built: BuiltProgramme, start: np.ndarray | None, effort: Effort
    ) -> Solution:
        """Solve by branch and bound, starting from the choices in `start` if there are any."""
        start_values = None
        if start is not None:
            is_taken = np.isin(np.arange(len(built.picks)), start)
            start_values = dict(zip(built.picks, is_taken.astype(float)))
        return built.lp.minimise(
            built.objective, start=start_values, nodes=self.nodes, seconds=effort.seconds_left
        )


def _solve_split(built: BuiltProgramme, effort: Effort) -> Solution:
    """Solve with split lots, by an interior point method.

    An interior point spreads lots over all the choices that are as good, as rounding needs.
    """
    return built.lp.minimise(
        built.objective, seconds=effort.seconds_left, solver="ipm", run_crossover="choose"
    )


def _members_within(model: TwoStageModel, variable_budget: int) -> int:
    """Count the members that fit within so many variables, going by the first member's size."""
    built = model.on_members(slice(1)).build(whole=False)
    group_count = len(model.groups)
    second_stage_variables = len(built.lp) - len(built.picks) - group_count
    member_size = second_stage_variables + group_count / GROUPS_A_VARIABLE
    return max(int(variable_budget / member_size), 1)
