"""Adaptive large neighbourhood search over which lots to plant, judged on all members."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.schema import Count, Share
from twin.planners.areas.columns import most_promising
from twin.planners.areas.model import Solved
from twin.planners.areas.two_stage import OnMembers
from twin.planners.protocol import Effort

CANDIDATES_A_REPAIR = 500
LOTS_A_REPAIR = 12


@dataclass(frozen=True)
class State:
    solved: Solved
    removed: np.ndarray

    def objective(self) -> float:
        return self.solved.objective


class Alns(OnMembers):
    """The paper's two destroy operators; a repair adds promising lots and sets all areas anew."""

    iterations: Count = 40
    destroy_share: Share = 0.4

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        from alns import ALNS  # slow to import
        from alns.accept import RecordToRecordTravel
        from alns.select import RouletteWheel

        problem, count, none = self.problem(case, weather), len(case.lots), np.empty(0, int)

        def removals(state: State) -> int:
            return math.ceil(self.destroy_share * len(state.solved.planted))

        def remove_largest(state: Any, rng: np.random.Generator, **_: Any) -> State:
            largest = np.argsort(-state.solved.areas)[: removals(state)]
            return State(state.solved, state.solved.lots[largest])

        def remove_random(state: Any, rng: np.random.Generator, **_: Any) -> State:
            return State(
                state.solved, rng.choice(state.solved.planted, removals(state), replace=False)
            )

        def repair(state: Any, rng: np.random.Generator, **_: Any) -> State:
            kept = np.setdiff1d(state.solved.planted, state.removed)
            # What is left shows, by its prices, what is now missing.
            prices = problem.solve(kept).prices if rng.random() < 0.3 else state.solved.prices
            drawn = rng.choice(count, min(count, CANDIDATES_A_REPAIR), replace=False)
            drawn = np.setdiff1d(np.union1d(drawn, state.removed), kept)
            gains = problem.gains(prices, drawn, effort)
            added = most_promising(problem, drawn, gains, LOTS_A_REPAIR + len(state.removed))
            return State(problem.solve(np.append(kept, added)), none)

        rng = effort.rng("alns")
        start = State(
            problem.solve(rng.choice(count, min(count, LOTS_A_REPAIR), replace=False)), none
        )
        search = ALNS(rng)
        search.add_destroy_operator(remove_largest)
        search.add_destroy_operator(remove_random)
        search.add_repair_operator(repair)
        steps, leeway = effort.steps(self.iterations, "Searching"), 0.002 * abs(start.objective())
        result = search.iterate(
            start,
            RouletteWheel([5, 2, 1, 0.5], 0.8, 2, 1),
            RecordToRecordTravel(leeway, 0, leeway / self.iterations),
            lambda rng, best, current: next(steps, None) is None,
        )
        best: Any = result.best_state
        return problem.plan(best.solved, None)
