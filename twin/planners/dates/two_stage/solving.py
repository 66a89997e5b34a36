"""Solving the two-stage model: once for a plan, and in batches of members for a bound."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from twin.chain.metrics import fixed_cost
from twin.chain.model.accounts import ACCOUNT
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.search.scoring import plants_alike
from twin.planners.dates.search.trial import Model
from twin.planners.dates.two_stage.groups import Groups
from twin.planners.dates.two_stage.programme import Built, TwoStageModel
from twin.planners.dates.two_stage.rounding import rounded
from twin.planners.dates.two_stage.shadow_prices import shadow_prices
from twin.planners.protocol import Effort, RiskSettings
from twin.solver import Solution

WHOLE_UP_TO = 2_000  # choices × members
PLAN_SIZE, BATCH_SIZE = 110_000, 80_000  # variables of all members together
GROUPS_A_VARIABLE = 8  # in each member, so many take the solver about as long


@dataclass(frozen=True)
class Solved:
    taken: np.ndarray | None = None  # each lot's choice
    bound: float | None = None  # on cost less revenue
    prices: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Solver:
    model: Model
    feasible: FeasibleSet
    risk: RiskSettings
    nodes: int

    @property
    def whole(self) -> bool:
        """Whether the model is small enough to be solved without splitting lots."""
        return len(self.model) * len(self.feasible.choices.lots) <= WHOLE_UP_TO

    @cached_property
    def planning(self) -> TwoStageModel:
        groups = Groups.of(self.model, self.feasible, rough=not self.whole, each_haul=self.whole)
        model = TwoStageModel(self.model, self.feasible, groups, self.risk)
        return model if self.whole else model.on(slice(_members_within(model, PLAN_SIZE)))

    def model_file(self, suffix: str) -> bytes:
        built = self.planning.build(whole=True)
        return built.lp.file_of(built.objective, suffix)

    def solve(self, start: np.ndarray | None, with_bound: bool, effort: Effort) -> Solved:
        """`start` is each lot's choice in some plan, which may speed a small model up."""
        batches = self._batches() if with_bound else []
        tasks: list[Callable[[], Solved]] = [partial(self._plan, start, effort)]
        tasks += [partial(self._bound, batch, start, effort) for batch in batches]
        done = itertools.count(1)

        def run(task: Callable[[], Solved]) -> Solved:
            solved = Solved() if effort.seconds_left == 0 else task()
            effort.workers.report("Solving", next(done), len(tasks))
            return solved

        effort.workers.report("Solving", 0, len(tasks))
        plan, *proofs = effort.each(run, tasks)
        bounds = [proof.bound for proof in proofs or [plan] if proof.bound is not None]
        if not with_bound or len(bounds) < max(len(batches), 1):
            return replace(plan, bound=None)
        bound = float(np.average(bounds, weights=[len(batch.model) for batch in batches] or None))
        mean_share = 1 if self.risk.risk == "cvar" else 1 - self.risk.risk_weight
        if batches and batches[0].risk is not self.risk:
            bound *= mean_share
        fixed = fixed_cost(self.feasible.case) * self.model.op.prices[ACCOUNT.fixed_cost]
        return replace(plan, bound=bound + mean_share * float(fixed))

    def _batches(self) -> list[TwoStageModel]:
        """Each may choose its own plan, so the mean of their bests is a bound. There are none if
        the model for the plan gives the bound itself."""
        op, count = self.model.op, len(self.model)
        groups = Groups.of(self.model, self.feasible, each_haul=self.whole)
        if (
            (len(groups), count) == (len(self.planning.groups), len(self.planning.model))
            and plants_alike(op, self.model.seasons)
            and not op.contracts["minimum"].any()
            and not (op.terms["trades"][0] and op.crops["curve_rows"].any())
        ):
            return []
        op = replace(op, prices=op.prices.copy())
        op.prices[ACCOUNT.hard_shortage] = 0  # as in the chain's figure
        model = TwoStageModel(replace(self.model, op=op), self.feasible, groups, self.risk, True)
        size = count if self.whole else _members_within(model, BATCH_SIZE)
        if size < count and self.risk.risk == "mad":  # a mean of batches' MADs bounds nothing
            model = replace(model, risk=RiskSettings())
        return [model.on(batch) for batch in np.array_split(np.arange(count), -(-count // size))]

    def _plan(self, start: np.ndarray | None, effort: Effort) -> Solved:
        model = self.planning
        built = model.build(whole=False)
        split = _solve_split(built, effort)
        prices = shadow_prices(self.feasible, built, split) if split.status == "optimal" else []
        if not self.whole:
            taken = rounded(model, built, split, effort) if split.found else None
            return Solved(taken, split.bound, prices)
        built = model.build(whole=True)
        found = self._solve_whole(built, start, effort)
        taken = np.flatnonzero(found.values_of(built.picks) > 0.5) if found.found else None
        return Solved(taken, split.bound if found.bound is None else found.bound, prices)

    def _bound(self, batch: TwoStageModel, start: np.ndarray | None, effort: Effort) -> Solved:
        built = batch.build(whole=self.whole)
        found = (
            self._solve_whole(built, start, effort) if self.whole else _solve_split(built, effort)
        )
        return Solved(bound=found.bound)

    def _solve_whole(self, built: Built, start: np.ndarray | None, effort: Effort) -> Solution:
        known = None
        if start is not None:
            known = dict(zip(built.picks, 1.0 * np.isin(np.arange(len(built.picks)), start)))
        return built.lp.minimise(
            built.objective, start=known, nodes=self.nodes, seconds=effort.seconds_left
        )


def _solve_split(built: Built, effort: Effort) -> Solution:
    """An interior point spreads lots over all the choices that are as good, as rounding needs."""
    return built.lp.minimise(
        built.objective, seconds=effort.seconds_left, solver="ipm", run_crossover="choose"
    )


def _members_within(model: TwoStageModel, size: int) -> int:
    one = model.on(slice(1)).build(whole=False)
    groups = len(model.groups)
    each = len(one.lp) - len(one.picks) - groups + groups / GROUPS_A_VARIABLE
    return max(int(size / each), 1)
