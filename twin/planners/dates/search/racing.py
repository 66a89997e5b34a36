"""Annealing in which each move races through the members, and most are dropped after a few.

It is Metropolis's rule as a sequential test: the change that would just be accepted is drawn first,
and members are added until the mean change is clearly above it, or all have been seen.
"""

from typing import NamedTuple

import numpy as np

from twin.chain.day_loop.queues import Queues
from twin.chain.model.layout import Operation, Seasons
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel
from twin.planners.dates.search.limits import eased_room_used, is_worth_trying, make_room, settle
from twin.planners.dates.search.moves import Draft, SearchSpace, propose
from twin.planners.dates.search.scoring import Checkpoints, prepare, score

FIRST_LOOK = 6  # members
RUN_OF_MOVES = 16  # that meet the same members first, while those are in the processor's cache
STANDARD_ERRORS = 1.0  # by which a mean change must be clear


class Objective(NamedTuple):
    """Mean cost, a weight on its tail, and charges for what the chain does not price."""

    cvar_weight: float
    tail_share: float
    tail_from: float  # the value at risk
    tail_width: float  # over which the tail's edge is smoothed
    change_cost: float  # for each lot that differs from `kept`
    change_price: float  # for each that counts against `max_changes`
    least_gain: float


@compilable
def _felt(objective: Objective, cost: float) -> float:
    """Rockafellar and Uryasev's form: its mean over the members is the objective."""
    if not objective.cvar_weight:
        return cost
    over = (cost - objective.tail_from) / objective.tail_width
    excess = objective.tail_width * (over if over > 30 else np.log1p(np.exp(over)))
    return (
        1 - objective.cvar_weight
    ) * cost + objective.cvar_weight * excess / objective.tail_share


@kernel
def race(
    op: Operation,
    seasons: Seasons,
    queues: Queues,
    c: Checkpoints,
    space: SearchSpace,
    draft: Draft,
    objective: Objective,
    temperature: float,
    bundle: int,
    draws: np.ndarray,
    kinds: np.ndarray,
    budget: int,
) -> tuple[int, int]:
    """Try moves until the draws or the budget of work run out. Gives the moves and the work."""
    days, options, members, kept = draft.days, draft.options, len(c.costs), space.kept
    spent = 0
    for move in range(len(draws)):
        if spent >= budget:
            return move, spent
        size = max(int(bundle ** draws[move, -1] + 0.5), 1)
        counted = draft.sums[space.changes_row[0]] if objective.change_price else 0.0
        room_used = eased_room_used(space, draft)
        changed = propose(op, space, draft, kinds[move], draws[move], size)
        moved = draft.moved[: make_room(op, space, draft, changed, draws[move, 2])]
        spent += 5 + len(days) // 10
        if not is_worth_trying(space, draft, len(moved), room_used):
            settle(op, space, draft, len(moved), False)
            continue
        limit = -temperature * np.log(1 - draws[move, -2]) - objective.least_gain
        if objective.change_price:
            limit -= objective.change_price * (draft.sums[space.changes_row[0]] - counted)
        for lot in moved:
            was = draft.before[lot, 0] != kept[0, lot] or draft.before[lot, 1] != kept[1, lot]
            now = days[lot] != kept[0, lot] or options[lot] != kept[1, lot]
            limit -= objective.change_cost * (int(now) - int(was))
        # Three passes at most: a race, then keeping the move, then perhaps taking it back.
        accepted, first = True, int(draws[move - move % RUN_OF_MOVES, -3] * members)
        count = 0
        for phase in range(3):
            if phase != 1:
                count = prepare(op, seasons, queues, c, moved)
            total, squares, look = 0.0, 0.0, FIRST_LOOK
            for seen in range(1, members + 1):
                member = (first + seen) % members
                cost = c.costs[member]
                change, steps = score(op, seasons, queues, c, member, count, phase > 0)
                change = _felt(objective, cost + change) - _felt(objective, cost)
                total, squares, spent = total + change, squares + change**2, spent + steps
                if phase == 0 and seen in (look, members):
                    look, mean = look + look // 2, total / seen
                    spread = max(squares / seen - mean**2, 0) / max(seen - 1, 1)
                    margin = STANDARD_ERRORS * np.sqrt(spread * (1 - seen / members))
                    accepted = mean - margin <= limit
                    if not accepted or (mean + margin <= limit and seen >= 4 * FIRST_LOOK):
                        break
            if phase == 1:
                accepted = total / members <= limit
            if phase == 2 or accepted == (phase == 1):
                break
            if phase == 1:
                settle(op, space, draft, len(moved), accepted)
        settle(op, space, draft, len(moved), accepted)
    return len(draws), spent
