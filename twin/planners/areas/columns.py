"""Solving the model of areas exactly while holding few candidates: column generation.

Each round solves the model on the lots that it holds, and prices the other lots with its dual
values. The most promising of them enter, and lots with no area leave. When no lot outside the
model would gain, the solution is the best for all the candidates.
"""

import math

import numpy as np

from twin.planners.areas.model import AreaProblem, AreaSolution
from twin.planners.protocol import Effort

LOTS_A_ROUND = 16
SHORT_LIST = 5000  # priced every round; all candidates only when none of these gains
WARM_UP_MEMBERS = 5  # a quick solve on so many members picks the first lots


def most_promising(
    problem: AreaProblem, lots: np.ndarray, gains: np.ndarray, count: int
) -> np.ndarray:
    """Pick `count` lots by their gains, with up to three quarters each the best of its variety.

    The varieties are spread, since a variety's neighbouring lots gain for the same reason.
    """
    ranking = np.argsort(-gains, kind="stable")
    _, first_of_each_variety = np.unique(problem.variety[lots[ranking]], return_index=True)
    leaders = ranking[np.sort(first_of_each_variety)[: count * 3 // 4]]
    followers = ranking[~np.isin(ranking, leaders)]
    return lots[np.concatenate([leaders, followers])[:count]]


def generate_columns(problem: AreaProblem, effort: Effort) -> tuple[AreaSolution, float | None]:
    """Find the best areas, and a bound that equals their objective unless time ran out."""
    all_lots = np.arange(len(problem.variety))
    held_lots = all_lots[:LOTS_A_ROUND]
    if len(problem.yields) > WARM_UP_MEMBERS and len(all_lots) > LOTS_A_ROUND:
        warm_up, _ = generate_columns(problem.on_first(WARM_UP_MEMBERS), effort.part(0.3))
        held_lots = warm_up.planted

    short_list = all_lots
    objective_at_last_drop = math.inf
    while True:
        solution = problem.solve(held_lots)
        tolerance = 1e-8 * max(abs(solution.objective), 1) / max(solution.areas.sum(), 1)

        # Price the short list. Only the prices of all lots can end the search.
        outside = np.setdiff1d(short_list, held_lots, assume_unique=True)
        gains = problem.gains(solution.prices, outside, effort)
        out_of_time = effort.seconds_left == 0
        if len(short_list) < len(all_lots) and (out_of_time or not (gains > tolerance).any()):
            outside = np.setdiff1d(all_lots, held_lots, assume_unique=True)
            gains = problem.gains(solution.prices, outside, effort)
        is_gaining = gains > tolerance
        if not is_gaining.any():
            return solution, solution.objective
        if out_of_time:
            return solution, _bound_from_best_gain(problem, solution, gains.max())

        if len(outside) > SHORT_LIST + len(held_lots):
            short_list = np.union1d(outside[np.argsort(-gains)[:SHORT_LIST]], held_lots)
        # Idle lots leave only on progress, so the search cannot cycle.
        if solution.objective < objective_at_last_drop - tolerance:
            held_lots = _lots_worth_holding(problem, solution, effort)
            objective_at_last_drop = solution.objective
        entering = most_promising(problem, outside[is_gaining], gains[is_gaining], LOTS_A_ROUND)
        held_lots = np.append(held_lots, entering)


def _lots_worth_holding(problem: AreaProblem, solution: AreaSolution, effort: Effort) -> np.ndarray:
    """List the planted lots, and then the idle ones that come nearest to gaining."""
    idle_lots = solution.lots[solution.areas == 0]
    gains = problem.gains(solution.prices, idle_lots, effort)
    return np.concatenate([solution.planted, idle_lots[np.argsort(-gains)[:LOTS_A_ROUND]]])


def _bound_from_best_gain(
    problem: AreaProblem, solution: AreaSolution, best_gain: float
) -> float | None:
    """Bound the objective: no plan gains more than the best candidate would on all the land.

    There is no bound if land can be rented in without a limit.
    """
    land = problem.case.spec.land
    assert land is not None
    most_rented = 0.0 if land.rent_in_price is None else land.rent_in_limit
    if most_rented is None:
        return None
    return solution.objective - best_gain * (land.area + most_rented)
