"""Adaptive large neighbourhood search over which lots to plant, judged on all members.

The model is that of `model.py`. Each iteration removes some planted lots by one of the two destroy
operators of Marolicaru et al.: the largest lots, or random ones. The repair adds promising lots
from a random sample, and solves the model to set all areas anew. A roulette wheel learns which
operator to use. A plan is accepted by record-to-record travel: if it is within a shrinking
threshold of the best so far.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.schema import Count, Share
from twin.planners.areas.columns import most_promising
from twin.planners.areas.model import AreaProblem, AreaSolution
from twin.planners.areas.two_stage import EnsembleAreaPlanner
from twin.planners.protocol import Effort

CANDIDATES_A_REPAIR = 500  # lots sampled per repair, to choose from
LOTS_A_REPAIR = 12  # lots added per repair, beyond the number that was removed
REPRICING_CHANCE = 0.3  # that a repair first solves the model without the removed lots
# How much worse than the best a plan may be at first, as a share of the starting plan's objective.
FIRST_THRESHOLD = 0.002
OPERATOR_SCORES = (5, 2, 1, 0.5)  # for a plan that is the best, better, accepted or rejected
OPERATOR_DECAY = 0.8  # the share of its old weight that an operator keeps when it is scored


class Alns(EnsembleAreaPlanner):
    """The planner of areas by adaptive large neighbourhood search, which proves no bound."""

    iterations: Count = 40
    destroy_share: Share = 0.4  # of the planted lots, removed in each iteration

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        from alns import ALNS  # slow to import
        from alns.accept import RecordToRecordTravel
        from alns.select import RouletteWheel

        problem = self.problem(case, weather)
        operators = _Operators(problem, self.destroy_share, effort)
        rng = effort.rng("alns")
        start = _SearchState(problem.solve(operators.sample_lots(LOTS_A_REPAIR, rng)))

        search = ALNS(rng)
        search.add_destroy_operator(operators.remove_largest)
        search.add_destroy_operator(operators.remove_random)
        search.add_repair_operator(operators.repair)
        select = RouletteWheel(list(OPERATOR_SCORES), OPERATOR_DECAY, num_destroy=2, num_repair=1)
        threshold = FIRST_THRESHOLD * abs(start.objective())
        accept = RecordToRecordTravel(
            start_threshold=threshold, end_threshold=0, step=threshold / self.iterations
        )
        # This shows progress, and runs out after `iterations` steps, or else at any time limit.
        steps = effort.steps(self.iterations, "Searching")

        def stop(rng: np.random.Generator, best: Any, current: Any) -> bool:
            return next(steps, None) is None

        best_state: Any = search.iterate(start, select, accept, stop).best_state
        return problem.plan(best_state.solution, bound=None)


@dataclass(frozen=True)
class _SearchState:
    """A solution, and the lots that a destroy operator has marked for removal."""

    solution: AreaSolution
    removed: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    def objective(self) -> float:
        return self.solution.objective  # lower is better


@dataclass(frozen=True)
class _Operators:
    """The destroy and repair operators, with the signatures that the `alns` library calls.

    A solution's `lots` are all those that the model held, and `areas` has an item for each. Its
    `planted` are the lots whose area is above zero. Lots are indices into the case's lots.
    """

    problem: AreaProblem
    destroy_share: float
    effort: Effort

    def sample_lots(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw so many distinct lots, or all of them if there are fewer."""
        lot_count = len(self.problem.case.lots)
        return rng.choice(lot_count, min(lot_count, count), replace=False)

    def remove_largest(self, state: Any, rng: np.random.Generator, **_: Any) -> _SearchState:
        solution = state.solution
        largest = np.argsort(-solution.areas)[: self._removal_count(solution)]
        return _SearchState(solution, solution.lots[largest])

    def remove_random(self, state: Any, rng: np.random.Generator, **_: Any) -> _SearchState:
        solution = state.solution
        removed = rng.choice(solution.planted, self._removal_count(solution), replace=False)
        return _SearchState(solution, removed)

    def repair(self, state: Any, rng: np.random.Generator, **_: Any) -> _SearchState:
        """Add the most promising of a sample and of the removed lots, and set all areas anew."""
        problem = self.problem
        kept = np.setdiff1d(state.solution.planted, state.removed)
        duals = state.solution.duals
        if rng.random() < REPRICING_CHANCE:
            # The dual values of the kept lots alone favour lots that make up for those removed.
            duals = problem.solve(kept).duals

        sample = self.sample_lots(CANDIDATES_A_REPAIR, rng)
        candidates = np.setdiff1d(np.union1d(sample, state.removed), kept)
        # How much a first unit of each lot's area lowers the objective. `effort` gives the threads.
        marginal_gains = problem.gains(duals, candidates, self.effort)
        count_to_add = LOTS_A_REPAIR + len(state.removed)
        added = most_promising(problem, candidates, marginal_gains, count_to_add)
        return _SearchState(problem.solve(np.append(kept, added)))

    def _removal_count(self, solution: AreaSolution) -> int:
        return math.ceil(self.destroy_share * len(solution.planted))
