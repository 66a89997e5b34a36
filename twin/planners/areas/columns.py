"""Solving the model of areas exactly while holding few candidates: column generation."""

import math

import numpy as np

from twin.planners.areas.model import AreaProblem, Solved
from twin.planners.protocol import Effort

LOTS_A_ROUND = 16
SHORT_LIST = 5000  # priced every round; all candidates only when none of these gains
FEW_MEMBERS = 5


def most_promising(
    problem: AreaProblem, lots: np.ndarray, gains: np.ndarray, count: int
) -> np.ndarray:
    """Each variety's best first, since a variety's neighbours gain for the same reason."""
    order = np.argsort(-gains, kind="stable")
    _, firsts = np.unique(problem.variety[lots[order]], return_index=True)
    leaders = order[np.sort(firsts)[: count * 3 // 4]]
    return lots[np.concatenate([leaders, order[~np.isin(order, leaders)]])[:count]]


def generate_columns(problem: AreaProblem, effort: Effort) -> tuple[Solved, float | None]:
    """The best areas, and a bound on the objective: equal to it unless time ran out."""
    candidates = np.arange(len(problem.variety))
    lots = candidates[:LOTS_A_ROUND]
    if len(problem.yields) > FEW_MEMBERS and len(candidates) > LOTS_A_ROUND:
        lots = generate_columns(problem.on_first(FEW_MEMBERS), effort.part(0.3))[0].planted
    listed, last = candidates, math.inf
    while True:
        solved = problem.solve(lots)
        tolerance = 1e-8 * max(abs(solved.objective), 1) / max(solved.areas.sum(), 1)
        outside = np.setdiff1d(listed, lots, assume_unique=True)
        gains = problem.gains(solved.prices, outside, effort)
        late = effort.seconds_left == 0
        if len(listed) < len(candidates) and (late or not (gains > tolerance).any()):
            outside = np.setdiff1d(candidates, lots, assume_unique=True)
            gains = problem.gains(solved.prices, outside, effort)
        if not (gains > tolerance).any():
            return solved, solved.objective
        if late:
            return solved, _bound(problem, solved, gains.max())
        if len(outside) > SHORT_LIST + len(lots):
            listed = np.union1d(outside[np.argsort(-gains)[:SHORT_LIST]], lots)
        if solved.objective < last - tolerance:  # idle lots leave only on progress, so it ends
            idle = lots[solved.areas == 0]
            near = idle[np.argsort(-problem.gains(solved.prices, idle, effort))[:LOTS_A_ROUND]]
            lots, last = np.concatenate([solved.planted, near]), solved.objective
        gaining = gains > tolerance
        lots = np.append(
            lots, most_promising(problem, outside[gaining], gains[gaining], LOTS_A_ROUND)
        )


def _bound(problem: AreaProblem, solved: Solved, best_gain: float) -> float | None:
    """No plan gains more than the best candidate would on all the land that there is."""
    land = problem.case.spec.land
    assert land is not None
    rented = 0.0 if land.rent_in_price is None else land.rent_in_limit
    return None if rented is None else solved.objective - best_gain * (land.area + rented)
