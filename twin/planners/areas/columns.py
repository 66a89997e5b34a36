"""Solving the model of areas exactly while holding few candidates: column generation.

In a case of areas, each lot is a *candidate*: one way to grow one variety, which may be given some
area or none. Each lot that the model holds is one column, the variable for its area.

Each round solves the model on the lots that it holds. The dual values then give each other lot's
*gain*: how much a first unit of its area would lower the objective, which is minimised. The lots
with the best gains enter, and lots with no area leave. When no lot outside the model would gain,
the solution is the best for all the candidates.
"""

import math

import numpy as np

from twin.planners.areas.model import AreaProblem, AreaSolution
from twin.planners.protocol import Effort

LOTS_A_ROUND = 16  # the most lots that enter the model in one round
# Each round computes gains for a short list of this many promising lots. It computes them for all
# lots only when no lot on the list would gain.
SHORT_LIST = 5000
WARM_UP_MEMBERS = 5  # a quick solve on so many members picks the first lots
WARM_UP_TIME_SHARE = 0.3  # of any time limit
RELATIVE_TOLERANCE = 1e-8  # of the objective; a smaller improvement is rounding error


def most_promising(
    problem: AreaProblem, lots: np.ndarray, gains: np.ndarray, count: int
) -> np.ndarray:
    """Pick `count` of the `lots`, which have these `gains`.

    Up to three quarters of those picked are the best lot of a variety, and the rest go by gain
    alone. Similar lots of one variety gain for the same reason, so one of them is often enough.
    """
    ranking = np.argsort(-gains, kind="stable")
    _, first_of_each_variety = np.unique(problem.variety[lots[ranking]], return_index=True)
    leaders = ranking[np.sort(first_of_each_variety)[: count * 3 // 4]]
    followers = ranking[~np.isin(ranking, leaders)]
    return lots[np.concatenate([leaders, followers])[:count]]


def generate_columns(problem: AreaProblem, effort: Effort) -> tuple[AreaSolution, float | None]:
    """Find the best areas, and a lower bound on the objective.

    The bound equals the solution's objective unless time ran out, when it is lower or None.
    """
    all_lots = np.arange(len(problem.variety))
    held_lots = all_lots[:LOTS_A_ROUND]
    if problem.member_count > WARM_UP_MEMBERS and len(all_lots) > LOTS_A_ROUND:
        warm_up, _ = generate_columns(
            problem.on_first(WARM_UP_MEMBERS), effort.part(WARM_UP_TIME_SHARE)
        )
        held_lots = warm_up.planted

    short_list = all_lots
    objective_at_last_drop = math.inf
    while True:
        solution = problem.solve(held_lots)
        # This is per unit of area, as gains are. It also serves as the least step of progress.
        tolerance = (
            RELATIVE_TOLERANCE * max(abs(solution.objective), 1) / max(solution.areas.sum(), 1)
        )

        # Try the short list first. The search may end only after all lots have been tried.
        outside = np.setdiff1d(short_list, held_lots, assume_unique=True)
        gains = problem.gains(solution.duals, outside, effort)
        out_of_time = effort.seconds_left == 0
        if len(short_list) < len(all_lots) and (out_of_time or not (gains > tolerance).any()):
            outside = np.setdiff1d(all_lots, held_lots, assume_unique=True)
            gains = problem.gains(solution.duals, outside, effort)
        is_gaining = gains > tolerance
        if not is_gaining.any():
            return solution, solution.objective
        if out_of_time:
            return solution, _bound_from_best_gain(problem, solution, gains.max())

        if len(outside) > SHORT_LIST + len(held_lots):
            short_list = np.union1d(outside[np.argsort(-gains)[:SHORT_LIST]], held_lots)
        # Lots with no area leave only after the objective has improved, so the search cannot cycle.
        if solution.objective < objective_at_last_drop - tolerance:
            held_lots = _lots_worth_holding(problem, solution, effort)
            objective_at_last_drop = solution.objective
        entering = most_promising(problem, outside[is_gaining], gains[is_gaining], LOTS_A_ROUND)
        held_lots = np.append(held_lots, entering)


def _lots_worth_holding(problem: AreaProblem, solution: AreaSolution, effort: Effort) -> np.ndarray:
    """List the planted lots, and then those with no area that come nearest to gaining."""
    unplanted_lots = solution.lots[solution.areas == 0]
    gains = problem.gains(solution.duals, unplanted_lots, effort)
    return np.concatenate([solution.planted, unplanted_lots[np.argsort(-gains)[:LOTS_A_ROUND]]])


def _bound_from_best_gain(
    problem: AreaProblem, solution: AreaSolution, best_gain: float
) -> float | None:
    """Bound the objective: no plan gains more than the best candidate would on all the land.

    There is no bound if land can be rented in without a limit.
    """
    land = problem.case.spec.land
    assert land is not None
    # With no price, no land can be rented. With no limit, any amount can.
    most_rented = 0.0 if land.rent_in_price is None else land.rent_in_limit
    if most_rented is None:
        return None
    return solution.objective - best_gain * (land.area + most_rented)
