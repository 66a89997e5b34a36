"""Keeping a draft within the limits: a move that breaks one moves further lots to make room."""

import numpy as np

from twin.chain.model.layout import NO_LOT, Operation
from twin.common.days import NEVER
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel
from twin.planners.dates.search.moves import (
    Draft,
    SearchSpace,
    any_option,
    choice_at,
    like_option,
    move,
    ripening,
    sowing_day,
)

WITHIN = 1e-8  # an excess that is only rounding
REMEDIES = 10


@compilable
def _excess(space: SearchSpace, draft: Draft, row: int) -> float:
    return max(draft.sums[row] - space.high[row], space.low[row] - draft.sums[row], 0.0)


@compilable
def _take(space: SearchSpace, draft: Draft, lot: int, choice: int) -> None:
    """Count this choice in the sums, in place of the lot's last."""
    for own, sign in ((draft.taken[lot], -1.0), (choice, 1.0)):
        for entry in range(space.first_entry[own], space.first_entry[own + 1]):
            row = space.rows[entry]
            before = _excess(space, draft, row)
            draft.sums[row] += sign * space.weights[entry]
            draft.excess[0] += _excess(space, draft, row) - before
    draft.taken[lot] = choice


@compilable
def make_room(op: Operation, space: SearchSpace, draft: Draft, count: int, draw: float) -> int:
    """Gives the count of lots changed. The move fails unless the excess is then `WITHIN`."""
    for lot in draft.moved[:count]:
        _take(space, draft, lot, choice_at(space, draft.options[lot], draft.days[lot]))
    for _ in range(3 + count // 2):
        if draft.excess[0] <= WITHIN:
            break
        draw = draw * 997.3 % 1
        lot = _lot_in_the_way(space, draft, count, int(draw * len(space.free)))
        if lot == NO_LOT:
            break
        least, best = draft.excess[0] + WITHIN, (draft.days[lot], draft.options[lot])
        for turn in range(REMEDIES):
            day, option = _remedy(op, space, draft, lot, (turn + int(draw * 1e6)) % REMEDIES, draw)
            choice = choice_at(space, option, day)
            if choice >= 0 and (day, option) != (draft.days[lot], draft.options[lot]):
                _take(space, draft, lot, choice)
                if draft.excess[0] < least:
                    least, best = draft.excess[0] - WITHIN, (day, option)
                if least <= 0:
                    break
        count = move(space, draft, count, lot, best[0], best[1])
        _take(space, draft, lot, choice_at(space, draft.options[lot], draft.days[lot]))
    return count


@compilable
def _lot_in_the_way(space: SearchSpace, draft: Draft, count: int, place: int) -> int:
    """One that counts in a broken row, or any if that row is short. Never the first that moved."""
    row = -1
    for lot in draft.moved[:count]:
        for own in (
            int(draft.taken[lot]),
            choice_at(space, draft.before[lot, 1], draft.before[lot, 0]),
        ):
            for entry in range(space.first_entry[own], space.first_entry[own + 1]):
                if _excess(space, draft, space.rows[entry]) > 0:
                    row = space.rows[entry]
    for step in range(len(space.free) if row >= 0 else 0):
        lot = space.free[(place + step) % len(space.free)]
        counts = draft.sums[row] < space.low[row]
        for entry in range(
            space.first_entry[draft.taken[lot]], space.first_entry[draft.taken[lot] + 1]
        ):
            counts |= space.rows[entry] == row
        if counts and lot != draft.moved[0]:
            return lot
    return NO_LOT


@compilable
def _remedy(
    op: Operation, space: SearchSpace, draft: Draft, lot: int, kind: int, draw: float
) -> tuple[int, int]:
    """A day and an option for a lot, given what the first lot of the move has done."""
    first, day, option = draft.moved[0], draft.days[lot], draft.options[lot]
    if kind == 0:  # it is changed no more
        return space.kept[0, lot], space.kept[1, lot]
    if kind == 1:  # it takes the day that was left
        return draft.before[first, 0], option
    if kind in (2, 3):  # it follows
        shifted = day + draft.days[first] - draft.before[first, 0]
        followed = like_option(op, space, lot, option, draft.options[first])
        return shifted if kind == 2 else draft.days[first], followed
    if kind in (4, 5):  # it takes the variety that was left, or any, and ripens as before
        left = like_option(op, space, lot, option, draft.before[first, 1])
        other = left if kind == 4 else any_option(space, lot, draw * 31 % 1)
        return sowing_day(op, space, lot, other, draft.ripens[lot]), other
    if kind == 9 and space.optional[lot]:
        return NEVER, option
    return day + (-1, 1, -2, 2)[kind - 6], option


@compilable
def eased_room_used(space: SearchSpace, draft: Draft) -> float:
    """Sum how far the draft lies beyond the bounds that the eased rows had before."""
    used = 0.0
    for place in range(len(space.eased_rows)):
        total = draft.sums[space.eased_rows[place]]
        used += max(total - space.high_before[place], space.low_before[place] - total, 0.0)
    return used


@compilable
def is_worth_trying(space: SearchSpace, draft: Draft, count: int, room_used_before: float) -> bool:
    """Say whether the last move keeps the limits, and is of a kind that the search looks for.

    It must move a lot that is in focus or was changed already, or else use more of the eased room.
    """
    if count == 0 or draft.excess[0] > WITHIN:
        return False
    for lot in draft.moved[:count]:
        had_another_day = draft.before[lot, 0] != space.kept[0, lot]
        had_another_option = draft.before[lot, 1] != space.kept[1, lot]
        if space.in_focus[lot] or had_another_day or had_another_option:
            return True
    return eased_room_used(space, draft) > room_used_before + WITHIN


@compilable
def settle(op: Operation, space: SearchSpace, draft: Draft, count: int, keep: bool) -> None:
    """Keep the last move, or take it back."""
    for lot in draft.moved[:count]:
        draft.is_moved[lot] = False
        if not keep:
            draft.days[lot], draft.options[lot] = draft.before[lot, 0], draft.before[lot, 1]
            _take(space, draft, lot, choice_at(space, draft.options[lot], draft.days[lot]))
        elif draft.days[lot] != NEVER:
            draft.ripens[lot] = ripening(op, space, draft.options[lot], draft.days[lot])
    draft.excess[0] = 0.0


def new_draft(op: Operation, space: SearchSpace, days: np.ndarray, options: np.ndarray) -> Draft:
    """Of a plan that keeps the limits. It changes these arrays in place."""
    lots, sown = len(days), np.where(days < NEVER, days, space.first)
    taken = space.choice_of[options, np.minimum(days, space.choice_of.shape[1] - 1)].astype(int)
    entries = np.concatenate([np.arange(*space.first_entry[own : own + 2]) for own in taken])
    draft = Draft(
        days,
        options,
        ripens=np.zeros(lots),
        moved=np.zeros(lots, int),
        before=np.zeros((lots, 2), int),
        is_moved=np.zeros(lots, bool),
        taken=taken,
        sums=np.bincount(space.rows[entries], space.weights[entries], len(space.low)).astype(float),
        excess=np.zeros(1),
    )
    _fill_ripening(op, space, draft, sown)
    return draft


@kernel
def _fill_ripening(op: Operation, space: SearchSpace, draft: Draft, sown: np.ndarray) -> None:
    for lot in range(len(sown)):
        draft.ripens[lot] = ripening(op, space, draft.options[lot], sown[lot])
