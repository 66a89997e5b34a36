"""The inner loop of the annealing, in which most moves are dropped after only a few members.

It is Metropolis's rule as a sequential test. The change in cost that would just be accepted, the
*threshold*, is drawn first. The move is then screened on more and more members, until its mean
change is clearly on one side of the threshold or all members have been seen. A move that passes is
committed in every member, and is undone if its exact mean change is above the threshold after all.

A *move* is a small change to the *draft*, the plan that is being improved. *Work* is computing
time, counted in simulated days.
"""

from typing import NamedTuple

import numpy as np

from twin.chain.day_loop.queues import Queues
from twin.chain.model.layout import Operation, Seasons
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel
from twin.planners.dates.search.checkpoints import Checkpoints
from twin.planners.dates.search.limits import (
    eased_room_used,
    is_worth_trying,
    keep_in_draft,
    make_room,
    restore_draft,
    was_changed_before,
)
from twin.planners.dates.search.moves import (
    BUNDLE_DRAW,
    FIRST_MEMBER_DRAW,
    REMEDY_DRAW,
    THRESHOLD_DRAW,
    Draft,
    SearchSpace,
    differs_from_kept,
    propose,
)
from twin.planners.dates.search.scoring import DISCARD, KEEP, list_affected_lots, score_member

# The members that a move must be tried on before screening may reject it, or may pass it early.
FEWEST_MEMBERS_TO_FAIL = 6
FEWEST_MEMBERS_TO_PASS = 24
STANDARD_ERRORS = 1.0  # by which a mean change must be clear of the threshold
# So many moves in a row meet the same members first, while those are in the processor's cache.
MOVES_PER_MEMBER_ORDER = 16
SOFTPLUS_LINEAR_FROM = 30  # beyond this, log(1 + exp(x)) is taken as x
# The work of proposing a move is a fixed part, and one more unit for every so many lots.
BASE_WORK_PER_PROPOSAL = 5
LOTS_PER_PROPOSAL_WORK = 10


class SearchObjective(NamedTuple):
    """Mean cost, a weight on its tail, and charges for what the chain does not price."""

    cvar_weight: float  # the rest of the weight is on the mean
    tail_share: float  # of the members that are in the tail, such as 0.1
    value_at_risk: float  # the cost at which the tail begins
    tail_width: float  # the span of cost over which the tail's edge is smoothed
    change_cost: float  # for each lot that differs from the baseline plan, `SearchSpace.kept`
    change_price: float  # for each lot that counts against `max_changes`
    least_gain: float  # the fall in cost that a move must bring


@kernel
def race(
    op: Operation,
    seasons: Seasons,
    queues: Queues,
    checkpoints: Checkpoints,
    space: SearchSpace,
    draft: Draft,
    objective: SearchObjective,
    temperature: float,
    largest_bundle: int,
    draws: np.ndarray,
    kinds: np.ndarray,
    work_budget: int,
) -> tuple[int, int]:
    """Try a move for each row of `draws`, or fewer if the budget of work runs out.

    `draws` holds uniform random numbers by (move, use), and `kinds` each move's kind. A move is
    repeated on up to `largest_bundle` lots that ripen together. Give the number of moves tried, and
    the work done.
    """
    member_count = len(checkpoints.costs)
    work_per_proposal = BASE_WORK_PER_PROPOSAL + len(draft.days) // LOTS_PER_PROPOSAL_WORK
    work = 0
    for move in range(len(draws)):
        if work >= work_budget:
            return move, work

        # The sum of the row of `max_changes` is the number of changed lots.
        changes_before = draft.sums[space.changes_row[0]] if objective.change_price else 0.0
        room_used_before = eased_room_used(space, draft)  # 0 unless a study has widened a limit
        # The size is log-uniform, so that small bundles are the most common.
        bundle_size = max(int(largest_bundle ** draws[move, BUNDLE_DRAW] + 0.5), 1)
        moved_count = propose(op, space, draft, kinds[move], draws[move], bundle_size)
        # Further lots are moved if the move breaks a limit.
        moved_count = make_room(op, space, draft, moved_count, draws[move, REMEDY_DRAW])
        work += work_per_proposal
        if not is_worth_trying(space, draft, moved_count, room_used_before):
            restore_draft(space, draft, moved_count)
            continue

        moved = draft.moved[:moved_count]
        allowance = -temperature * np.log(1 - draws[move, THRESHOLD_DRAW])
        threshold = _subtract_charges(allowance, objective, space, draft, moved, changes_before)
        order_draw = draws[move - move % MOVES_PER_MEMBER_ORDER, FIRST_MEMBER_DRAW]
        member_offset = int(order_draw * member_count)
        affected_count = list_affected_lots(op, seasons, queues, checkpoints, moved)

        passes, screening_work = screen_move(
            op, seasons, queues, checkpoints, objective, affected_count, member_offset, threshold
        )
        work += screening_work
        if not passes:
            restore_draft(space, draft, moved_count)
            continue

        mean_change, committing_work = commit_move(
            op, seasons, queues, checkpoints, objective, affected_count, member_offset
        )
        work += committing_work
        if mean_change <= threshold:
            keep_in_draft(op, space, draft, moved_count)
        else:
            work += undo_move(
                op, seasons, queues, checkpoints, space, draft, objective, moved, member_offset
            )
    return len(draws), work


@compilable
def risk_adjusted_cost(objective: SearchObjective, cost: float) -> float:
    """Give one member's term of Rockafellar and Uryasev's form of CVaR, mixed with its cost.

    The mean of these terms is the objective, but for a constant. The cost's excess over the value
    at risk is smoothed by the softplus function.
    """
    if not objective.cvar_weight:
        return cost
    widths_over = (cost - objective.value_at_risk) / objective.tail_width
    if widths_over > SOFTPLUS_LINEAR_FROM:
        excess = objective.tail_width * widths_over
    else:
        excess = objective.tail_width * np.log1p(np.exp(widths_over))
    tail_term = objective.cvar_weight * excess / objective.tail_share
    return (1 - objective.cvar_weight) * cost + tail_term


@compilable
def _risk_adjusted_change(objective: SearchObjective, cost: float, change: float) -> float:
    return risk_adjusted_cost(objective, cost + change) - risk_adjusted_cost(objective, cost)


@compilable
def _subtract_charges(
    allowance: float,
    objective: SearchObjective,
    space: SearchSpace,
    draft: Draft,
    moved: np.ndarray,
    changes_before: float,
) -> float:
    """Give the threshold: `allowance`, less the least gain and the charges for changing lots.

    `allowance` is the rise in cost that the temperature permits. `changes_before` is the number of
    lots that counted against `max_changes` before the move.
    """
    threshold = allowance - objective.least_gain
    if objective.change_price:
        threshold -= objective.change_price * (draft.sums[space.changes_row[0]] - changes_before)
    for lot in moved:
        was_changed = was_changed_before(space, draft, lot)
        is_changed = differs_from_kept(space, lot, draft.days[lot], draft.options[lot])
        if is_changed and not was_changed:
            threshold -= objective.change_cost
        elif was_changed and not is_changed:
            threshold += objective.change_cost
    return threshold


@compilable
def screen_move(
    op: Operation,
    seasons: Seasons,
    queues: Queues,
    checkpoints: Checkpoints,
    objective: SearchObjective,
    affected_count: int,
    member_offset: int,
    threshold: float,
) -> tuple[bool, int]:
    """Try a move on as few members as will show whether its mean change is within the threshold.

    Say whether the move passes, and give the work done. The members are taken in turn from the one
    after `member_offset`, and they stay at the old plan.
    """
    member_count = len(checkpoints.costs)
    total = 0.0
    total_of_squares = 0.0
    work = 0
    next_test = FEWEST_MEMBERS_TO_FAIL
    for seen in range(1, member_count + 1):
        member = (member_offset + seen) % member_count
        cost = checkpoints.costs[member]
        cost_change, member_work = score_member(
            op, seasons, queues, checkpoints, member, affected_count, DISCARD
        )
        change = _risk_adjusted_change(objective, cost, cost_change)
        total += change
        total_of_squares += change**2
        work += member_work

        if seen in (next_test, member_count):
            next_test += next_test // 2  # after 6, 9, 13, 19, ... members
            mean = total / seen
            variance_of_mean = max(total_of_squares / seen - mean**2, 0) / max(seen - 1, 1)
            unseen_share = 1 - seen / member_count  # the correction for a finite population
            margin_of_error = STANDARD_ERRORS * np.sqrt(variance_of_mean * unseen_share)
            may_pass = mean - margin_of_error <= threshold
            if not may_pass:
                return False, work
            if mean + margin_of_error <= threshold and seen >= FEWEST_MEMBERS_TO_PASS:
                break
    return True, work


@compilable
def commit_move(
    op: Operation,
    seasons: Seasons,
    queues: Queues,
    checkpoints: Checkpoints,
    objective: SearchObjective,
    affected_count: int,
    member_offset: int,
) -> tuple[float, int]:
    """Bring every member to the draft. Give the mean change in the objective, and the work done."""
    member_count = len(checkpoints.costs)
    total = 0.0
    work = 0
    for seen in range(1, member_count + 1):
        member = (member_offset + seen) % member_count
        cost = checkpoints.costs[member]
        cost_change, member_work = score_member(
            op, seasons, queues, checkpoints, member, affected_count, KEEP
        )
        total += _risk_adjusted_change(objective, cost, cost_change)
        work += member_work
    return total / member_count, work


@compilable
def undo_move(
    op: Operation,
    seasons: Seasons,
    queues: Queues,
    checkpoints: Checkpoints,
    space: SearchSpace,
    draft: Draft,
    objective: SearchObjective,
    moved: np.ndarray,
    member_offset: int,
) -> int:
    """Take a committed move back, in the draft and in every member. Give the work done."""
    restore_draft(space, draft, len(moved))
    affected_count = list_affected_lots(op, seasons, queues, checkpoints, moved)
    _, work = commit_move(
        op, seasons, queues, checkpoints, objective, affected_count, member_offset
    )
    restore_draft(space, draft, len(moved))  # this changes only how the draft's sums are rounded
    return work
