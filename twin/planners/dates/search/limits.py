"""Keeping a draft within the limits on the plan.

The draft holds the sum of each row of the limits, and its *excess*: how far all the sums lie beyond
their bounds. When a move breaks a limit, `make_room` finds a lot that is in the way, tries a few
remedies on it, and takes the one that leaves the least excess. It does that for a few lots at most.

The *draft* is the plan that is being improved, and a *move* is a small change to it. The *kept
plan* is the one from which changes are counted, and a *free* lot is one that the search may change.
A move lists the lots that it changed in `draft.moved`, and their old days and options in
`draft.before`. The limits are a sparse matrix, in which an *entry* is one choice's weight in a row.
"""

import numpy as np

from twin.chain.model.layout import NO_LOT, Operation
from twin.common.days import NEVER
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel
from twin.planners.dates.search.moves import (
    DAY_GENE,
    OPTION_GENE,
    Draft,
    SearchSpace,
    any_option,
    choice_at,
    differs_from_kept,
    matching_option,
    move_lot,
    ripening_time,
    sowing_day,
)

TOLERANCE = 1e-8  # an excess up to this is only rounding
NO_ROW = -1

# The remedies for a lot that is in the way. The leader is the first lot that the move changed.
PUT_BACK = 0  # as it is in the kept plan
TAKE_VACATED_DAY = 1  # the day that the leader left
SHIFT_WITH_LEADER = 2  # by as many days, and to the leader's variety
JOIN_LEADER = 3  # on its day, and with its variety
TAKE_VACATED_VARIETY = 4  # the variety that the leader left, sown so as to ripen as before
TAKE_ANY_VARIETY = 5  # likewise sown so as to ripen as before
FIRST_NUDGE = 6  # this and the remedies after it shift the lot by NUDGE_DAYS
LEAVE_OUT = 9  # for an optional lot, in place of the last nudge
REMEDY_COUNT = 10
NUDGE_DAYS = (-1, 1, -2, 2)

BASE_REMEDY_TURNS = 3  # the lots that may be remedied, with one more for every two that were moved
# One uniform random number serves several uses. Each of these factors brings up other digits of it.
NEXT_DRAW_FACTOR = 997.3
FIRST_REMEDY_FACTOR = 1e6
VARIETY_DRAW_FACTOR = 31


def new_draft(op: Operation, space: SearchSpace, days: np.ndarray, options: np.ndarray) -> Draft:
    """Make a draft of a plan that keeps the limits. Moves change `days` and `options` in place."""
    lot_count = len(days)
    left_out_column = space.choice_of.shape[1] - 1
    taken = space.choice_of[options, np.minimum(days, left_out_column)].astype(int)
    entries = np.concatenate(
        [np.arange(*space.first_entry[choice : choice + 2]) for choice in taken]
    )
    sums = np.bincount(space.rows[entries], space.weights[entries], len(space.low))
    draft = Draft(
        days,
        options,
        ripens=np.zeros(lot_count),
        moved=np.zeros(lot_count, int),
        before=np.zeros((lot_count, 2), int),
        is_moved=np.zeros(lot_count, bool),
        taken=taken,
        sums=sums.astype(float),
        excess=np.zeros(1),
    )
    # A lot that is left out needs a time of ripening too, by which moves find its partner.
    _fill_ripening_times(op, space, draft, np.where(days < NEVER, days, space.first_day))
    return draft


@kernel
def _fill_ripening_times(op: Operation, space: SearchSpace, draft: Draft, days: np.ndarray) -> None:
    for lot in range(len(days)):
        draft.ripens[lot] = ripening_time(op, space, draft.options[lot], days[lot])


@compilable
def _row_excess(space: SearchSpace, draft: Draft, row: int) -> float:
    """Give how far a row's sum lies beyond its bounds, or 0 if it is within them."""
    return max(draft.sums[row] - space.high[row], space.low[row] - draft.sums[row], 0.0)


@compilable
def _add_to_sums(space: SearchSpace, draft: Draft, choice: int, sign: float) -> None:
    """Add a choice's weights to the sums, or with a sign of -1 take them away."""
    for entry in range(space.first_entry[choice], space.first_entry[choice + 1]):
        row = space.rows[entry]
        excess_before = _row_excess(space, draft, row)
        draft.sums[row] += sign * space.weights[entry]
        draft.excess[0] += _row_excess(space, draft, row) - excess_before


@compilable
def _count_choice(space: SearchSpace, draft: Draft, lot: int, choice: int) -> None:
    """Count a choice in the sums, in place of the lot's last one."""
    _add_to_sums(space, draft, draft.taken[lot], -1.0)
    _add_to_sums(space, draft, choice, 1.0)
    draft.taken[lot] = choice


@compilable
def _recount(space: SearchSpace, draft: Draft, lot: int) -> None:
    """Bring the sums up to date with a lot's day and option in the draft."""
    _count_choice(space, draft, lot, choice_at(space, draft.options[lot], draft.days[lot]))


@compilable
def make_room(
    op: Operation, space: SearchSpace, draft: Draft, moved_count: int, draw: float
) -> int:
    """Count the last move in the sums, and move further lots to mend any limit that it breaks.

    `draw` is a uniform random number. Give the number of lots changed in all. The move has failed
    if an excess remains.
    """
    for lot in draft.moved[:moved_count]:
        _recount(space, draft, lot)

    for _ in range(BASE_REMEDY_TURNS + moved_count // 2):
        if draft.excess[0] <= TOLERANCE:
            break
        draw = draw * NEXT_DRAW_FACTOR % 1
        lot = _lot_in_the_way(space, draft, moved_count, int(draw * len(space.free)))
        if lot == NO_LOT:
            break
        day, option = _best_remedy(op, space, draft, lot, draw)
        moved_count = move_lot(space, draft, moved_count, lot, day, option)
        _recount(space, draft, lot)
    return moved_count


@compilable
def _lot_in_the_way(space: SearchSpace, draft: Draft, moved_count: int, first_place: int) -> int:
    """Find a free lot that counts in a broken row, or any free lot if that row's sum is too low.

    The search begins at index `first_place` of the free lots. Never give the leader of the move.
    """
    row = NO_ROW
    for lot in draft.moved[:moved_count]:
        old_choice = choice_at(space, draft.before[lot, OPTION_GENE], draft.before[lot, DAY_GENE])
        for choice in (int(draft.taken[lot]), old_choice):
            for entry in range(space.first_entry[choice], space.first_entry[choice + 1]):
                if _row_excess(space, draft, space.rows[entry]) > 0:
                    row = space.rows[entry]
    if row == NO_ROW:
        return NO_LOT

    is_too_low = draft.sums[row] < space.low[row]
    for step in range(len(space.free)):
        lot = space.free[(first_place + step) % len(space.free)]
        if lot != draft.moved[0] and (is_too_low or _counts_in_row(space, draft.taken[lot], row)):
            return lot
    return NO_LOT


@compilable
def _counts_in_row(space: SearchSpace, choice: int, row: int) -> bool:
    for entry in range(space.first_entry[choice], space.first_entry[choice + 1]):
        if space.rows[entry] == row:
            return True
    return False


@compilable
def _best_remedy(
    op: Operation, space: SearchSpace, draft: Draft, lot: int, draw: float
) -> tuple[int, int]:
    """Give the day and option for a lot that leave the least excess, or else its present ones.

    The sums are left at the last remedy that was tried, so the caller must recount the lot.
    """
    present = (draft.days[lot], draft.options[lot])
    best = present
    excess_to_beat = draft.excess[0] + TOLERANCE
    first_remedy = int(draw * FIRST_REMEDY_FACTOR)
    for turn in range(REMEDY_COUNT):
        day, option = _remedy(op, space, draft, lot, (turn + first_remedy) % REMEDY_COUNT, draw)
        choice = choice_at(space, option, day)
        if choice < 0 or (day, option) == present:  # not open to the lot, or no change
            continue
        _count_choice(space, draft, lot, choice)
        if draft.excess[0] < excess_to_beat:
            excess_to_beat = draft.excess[0] - TOLERANCE
            best = (day, option)
        if excess_to_beat <= 0:
            break
    return best


@compilable
def _remedy(
    op: Operation, space: SearchSpace, draft: Draft, lot: int, kind: int, draw: float
) -> tuple[int, int]:
    """Give the day and option that one kind of remedy proposes for a lot."""
    day = draft.days[lot]
    option = draft.options[lot]
    leader = draft.moved[0]
    vacated_day = draft.before[leader, DAY_GENE]

    if kind == PUT_BACK:
        return space.kept[DAY_GENE, lot], space.kept[OPTION_GENE, lot]
    if kind == TAKE_VACATED_DAY:
        return vacated_day, option
    if kind == SHIFT_WITH_LEADER:
        shifted_day = day + draft.days[leader] - vacated_day
        return shifted_day, matching_option(op, space, lot, draft.options[leader], option)
    if kind == JOIN_LEADER:
        return draft.days[leader], matching_option(op, space, lot, draft.options[leader], option)
    if kind in (TAKE_VACATED_VARIETY, TAKE_ANY_VARIETY):
        if kind == TAKE_VACATED_VARIETY:
            new_option = matching_option(op, space, lot, draft.before[leader, OPTION_GENE], option)
        else:
            new_option = any_option(space, lot, draw * VARIETY_DRAW_FACTOR % 1)
        return sowing_day(op, space, lot, new_option, draft.ripens[lot]), new_option
    if kind == LEAVE_OUT and space.optional[lot]:
        return NEVER, option
    return day + NUDGE_DAYS[kind - FIRST_NUDGE], option


@compilable
def eased_room_used(space: SearchSpace, draft: Draft) -> float:
    """Sum how far the draft lies beyond the old bounds of the eased rows.

    A study of what a limit costs *eases* that limit's rows, which means that it widens their
    bounds. An ordinary search has no such rows.
    """
    used = 0.0
    for place in range(len(space.eased_rows)):
        total = draft.sums[space.eased_rows[place]]
        used += max(total - space.high_before[place], space.low_before[place] - total, 0.0)
    return used


@compilable
def was_changed_before(space: SearchSpace, draft: Draft, lot: int) -> bool:
    """Say whether a lot of the last move differed from the kept plan even before that move."""
    old_day = draft.before[lot, DAY_GENE]
    old_option = draft.before[lot, OPTION_GENE]
    return differs_from_kept(space, lot, old_day, old_option)


@compilable
def is_worth_trying(
    space: SearchSpace, draft: Draft, moved_count: int, room_used_before: float
) -> bool:
    """Say whether the last move keeps the limits, and is of a kind that the search looks for.

    It must move a lot that is marked in `space.in_focus` or was changed already, or else raise
    `eased_room_used`. In an ordinary search, every lot is in focus.
    """
    if moved_count == 0 or draft.excess[0] > TOLERANCE:
        return False
    for lot in draft.moved[:moved_count]:
        if space.in_focus[lot] or was_changed_before(space, draft, lot):
            return True
    return eased_room_used(space, draft) > room_used_before + TOLERANCE


@compilable
def keep_in_draft(op: Operation, space: SearchSpace, draft: Draft, moved_count: int) -> None:
    """Accept the last move, so that it can no longer be undone."""
    for lot in draft.moved[:moved_count]:
        draft.is_moved[lot] = False
        if draft.days[lot] != NEVER:
            draft.ripens[lot] = ripening_time(op, space, draft.options[lot], draft.days[lot])
    draft.excess[0] = 0.0


@compilable
def restore_draft(space: SearchSpace, draft: Draft, moved_count: int) -> None:
    """Put the draft back as it was before the last move."""
    for lot in draft.moved[:moved_count]:
        draft.is_moved[lot] = False
        draft.days[lot] = draft.before[lot, DAY_GENE]
        draft.options[lot] = draft.before[lot, OPTION_GENE]
        _recount(space, draft, lot)
    draft.excess[0] = 0.0
