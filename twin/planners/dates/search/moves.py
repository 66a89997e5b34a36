"""The changes to a plan that a search may try.

The harvest depends on when lots ripen, and not on when they are sown. So most moves keep or trade
the times at which lots usually ripen, and work back from there to a planting day.

A move changes a `Draft` in place, and lists the lots that it changed at the front of `draft.moved`.
The functions that move lots take `moved_count`, the length of that list, and return its new length.

The *kept plan* is the one from which changes are counted. A *free* lot is one that the search may
change. A *bundle* is several lots that ripen together, and that one move changes alike.
"""

from dataclasses import dataclass

import numpy as np

from twin.chain.model.layout import Operation
from twin.common.days import NEVER
from twin.compiling.arrays import Bundle, array_of
from twin.compiling.call_graph import compilable
from twin.weather.ripening import ripe_day

# The kinds of move. A lot's partner is another lot of its pool that ripens at about the same time.
NUDGE = 0  # sow a lot a few days earlier or later
JUMP = 1  # give it any day and variety, or leave it out
VARIETY = 2  # give it another variety
TRADE = 3  # exchange its time of ripening with its partner's
SWAP = 4  # exchange its planting day with its partner's
NUDGE_BOTH = 5  # nudge it and its partner, usually in opposite directions
SLIDE = 6  # shift all the lots of a pool that ripen in one stretch of the season
UNDO = 7  # put a lot back as it is in the kept plan
HAND_OVER = 8  # put a changed lot back, and let a partner ripen in its place
BORROW = 9  # copy one stretch of the season from a rival plan
ODDS = np.array([0.26, 0.14, 0.14, 0.2, 0.08, 0.12, 0.06, 0.02, 0, 0])  # of drawing each kind

# Each move has a row of uniform random numbers. These are its columns, named for their main uses.
LOT_DRAW = 0
PARTNER_DRAW = 1
REMEDY_DRAW = 2
STEP_SIZE_DRAW = 3
STEP_SIGN_DRAW = 4
TARGET_DRAW = 5  # a day of the window, or the far end of a stretch of the season
OPTION_DRAW = 6
REACH_DRAW = 7  # how far from a lot its partner may ripen
VARIANT_DRAW = 8  # chooses between the forms of one kind of move
FIRST_MEMBER_DRAW = 9
THRESHOLD_DRAW = 10
BUNDLE_DRAW = 11
DRAWS_PER_MOVE = 12

# The two indices on the axis "day or option".
DAY_GENE = 0
OPTION_GENE = 1

NO_CHOICE = -1
NONE_MOVED = 0  # the `moved_count` with which a move begins
BUNDLE_REACH_DAYS = 1.0  # the lots of a bundle ripen within this of its first lot

# How moves vary. A name that ends in CHANCE is a probability.
REPLACE_CHANCE = 0.5  # that a lot that is left out takes the place of an optional partner
LEAVE_OUT_CHANCE = 0.4  # that a JUMP leaves an optional lot out
SAME_DAY_CHANCE = 0.25  # that a new VARIETY keeps the lot's day, and not its time of ripening
TRADE_VARIETIES_CHANCE = 0.5  # that a TRADE exchanges varieties too
SAME_DIRECTION_CHANCE = 0.3  # that NUDGE_BOTH shifts both lots the same way
SLIDE_ALL_CHANCE = 0.2  # that a SLIDE shifts the pool's whole season
ONLY_PUT_BACK_CHANCE = 0.3  # that a HAND_OVER changes no partner
ANY_VARIETY_CHANCE = 0.4  # that the partner in a HAND_OVER gets a random variety
# A stretch of the season runs from one lot to another if its draw is below the first bound, to the
# season's end if it is below the second, and otherwise to the season's start.
STRETCH_TO_LOT_BELOW = 0.4
STRETCH_TO_END_BELOW = 0.7
STEP_SCALE_DAYS = 1.5  # the mean of the exponential variable that is added to a step of one day
SLIDE_STEP_FACTOR = 0.8  # a SLIDE shifts times of ripening by this many days for a day's step
HAND_OVER_JITTER_DAYS = 3  # the most by which the partner's new time of ripening is put off target


@dataclass(frozen=True, eq=False)
class SearchSpace(Bundle):
    """What a search may change, and the limits that it must keep."""

    free: np.ndarray = array_of(int, "place")  # the lots that may be changed
    first_day: np.ndarray = array_of(int, "lot")  # of its planting window
    last_day: np.ndarray = array_of(int, "lot")
    optional: np.ndarray = array_of(bool, "lot")  # whether it may be left out
    options: np.ndarray = array_of(int, "place")  # rows of `Case.options`, lot after lot
    # Lot i has `options[first_option[i] : first_option[i + 1]]`.
    first_option: np.ndarray = array_of(int, "lot")
    usual_heat: np.ndarray = array_of(float, "series", "day")  # the members' mean, accumulated
    kept: np.ndarray = array_of(int, "day or option", "lot")  # changes are counted from this plan
    rivals: np.ndarray = array_of(int, "plan", "day or option", "lot")  # good plans to borrow from

    # The index of each choice, or NO_CHOICE. The last column is the choice to leave the lot out.
    choice_of: np.ndarray = array_of(np.int32, "option", "day")
    # The limits, as a sparse matrix by column. An *entry* is one choice's weight in one row.
    first_entry: np.ndarray = array_of(int, "choice")  # with one more value for the end
    rows: np.ndarray = array_of(int, "entry")  # the row in which the entry counts
    weights: np.ndarray = array_of(float, "entry")
    low: np.ndarray = array_of(float, "row")
    high: np.ndarray = array_of(float, "row")
    changes_row: np.ndarray = array_of(int, "one")  # the row of `max_changes`, or -1

    # To learn what a limit costs, a study widens the bounds of its rows, the *eased* rows. It then
    # tries only moves that use the new room, or that move a lot that is in focus or changed.
    in_focus: np.ndarray = array_of(bool, "lot")
    eased_rows: np.ndarray = array_of(int, "eased row")
    low_before: np.ndarray = array_of(float, "eased row")  # its bounds before it was eased
    high_before: np.ndarray = array_of(float, "eased row")


@dataclass(frozen=True, eq=False)
class Draft(Bundle):
    """A plan while it is being changed."""

    days: np.ndarray = array_of(int, "lot")  # of planting; NEVER leaves the lot out
    options: np.ndarray = array_of(int, "lot")
    ripens: np.ndarray = array_of(float, "lot")  # its `ripening_time`, as of the last move kept
    moved: np.ndarray = array_of(int, "place")  # the lots that the last move changed
    before: np.ndarray = array_of(int, "lot", "day or option")  # a moved lot, before that move
    is_moved: np.ndarray = array_of(bool, "lot")  # whether it is listed in `moved`
    taken: np.ndarray = array_of(int, "lot")  # its choice, as counted in `sums`
    sums: np.ndarray = array_of(float, "row")  # each row of the limits, summed over `taken`
    excess: np.ndarray = array_of(float, "one")  # how far the sums are beyond their bounds


@compilable
def ripening_time(op: Operation, space: SearchSpace, option: int, day: int) -> float:
    """Give the time, in days, at which an option sown on this day ripens in the usual heat."""
    lot_option = op.options[option]
    heat = space.usual_heat[lot_option.series]
    day = min(max(day, 0), len(heat) - 1)
    ripe_heat = heat[day] + lot_option.need
    # The time is interpolated within the day of ripening. `max_days` is applied at the end.
    end = ripe_day(heat, day, lot_option.need, NEVER, 0) + 1
    if end >= len(heat):  # past the season's end, heat is taken to come at the season's mean pace
        time = end - 1 + (ripe_heat - heat[-1]) * len(heat) / (heat[-1] + 1)
    else:
        time = end - (heat[end] - ripe_heat) / (heat[end] - heat[end - 1] + 1e-9)
    return min(time, day + lot_option.max_days)  # at that age it is ripe, whatever the heat


@compilable
def sowing_day(op: Operation, space: SearchSpace, lot: int, option: int, ripens: float) -> int:
    """Find, by bisection, the day of a lot's window from which it ripens nearest a given time."""
    early = space.first_day[lot]
    late = space.last_day[lot]
    while late - early > 1:
        middle = (early + late) // 2
        if ripening_time(op, space, option, middle) < ripens:
            early = middle
        else:
            late = middle

    too_soon_by = ripens - ripening_time(op, space, option, early)
    too_late_by = ripening_time(op, space, option, late) - ripens
    return early if too_soon_by < too_late_by else late


@compilable
def choice_at(space: SearchSpace, option: int, day: int) -> int:
    """Give the choice that sows an option on a day, or NO_CHOICE. NEVER leaves the lot out."""
    left_out_column = space.choice_of.shape[1] - 1
    if day == NEVER or 0 <= day < left_out_column:
        return int(space.choice_of[option, min(day, left_out_column)])
    return NO_CHOICE


@compilable
def any_option(space: SearchSpace, lot: int, draw: float) -> int:
    """Pick one of a lot's options by a uniform random number."""
    first = space.first_option[lot]
    end = space.first_option[lot + 1]
    return space.options[first + int(draw * (end - first))]


@compilable
def matching_option(
    op: Operation, space: SearchSpace, lot: int, to_match: int, default: int
) -> int:
    """Give the lot's option that has the variety of the option `to_match`, or else the default."""
    for place in range(space.first_option[lot], space.first_option[lot + 1]):
        option = space.options[place]
        if op.options[option].variety == op.options[to_match].variety:
            return option
    return default


@compilable
def differs_from_kept(space: SearchSpace, lot: int, day: int, option: int) -> bool:
    """Say whether a day and an option are other than those of the lot in the kept plan."""
    return day != space.kept[DAY_GENE, lot] or option != space.kept[OPTION_GENE, lot]


@compilable
def move_lot(
    space: SearchSpace, draft: Draft, moved_count: int, lot: int, day: int, option: int
) -> int:
    """Give a lot a new day and option, provided that they are among its choices."""
    if choice_at(space, option, day) < 0:
        return moved_count
    if day == draft.days[lot] and option == draft.options[lot]:
        return moved_count

    if not draft.is_moved[lot]:
        draft.is_moved[lot] = True
        draft.before[lot, DAY_GENE] = draft.days[lot]
        draft.before[lot, OPTION_GENE] = draft.options[lot]
        draft.moved[moved_count] = lot
        moved_count += 1
    draft.days[lot] = day
    draft.options[lot] = option
    return moved_count


@compilable
def _move_within_window(
    space: SearchSpace, draft: Draft, moved_count: int, lot: int, day: int, option: int
) -> int:
    """Move a lot as near to a day as its window allows, unless this move has changed it already."""
    if draft.is_moved[lot]:
        return moved_count
    if day != NEVER:
        day = min(max(day, space.first_day[lot]), space.last_day[lot])
        if choice_at(space, option, day) < 0:  # step over a closed day
            day += 1 if day > draft.days[lot] else -1
    return move_lot(space, draft, moved_count, lot, day, option)


@compilable
def propose(
    op: Operation, space: SearchSpace, draft: Draft, kind: int, draws: np.ndarray, bundle_size: int
) -> int:
    """Make one move in the draft, and give the number of lots changed.

    `draws` holds the move's random numbers. Most kinds change a lot and perhaps its partner, and
    are repeated on `bundle_size` lots that ripen together.
    """
    lot = space.free[_free_place(space, draws[LOT_DRAW])]
    if kind == UNDO:
        return _put_back(space, draft, lot)
    if kind == HAND_OVER:
        return _hand_over(op, space, draft, draws)
    if kind == BORROW:
        return _borrow(op, space, draft, draws, lot)
    if kind == SLIDE and draft.days[lot] != NEVER:
        return _slide(op, space, draft, draws, lot)

    place = _free_place(space, draws[PARTNER_DRAW])
    reach_days = 2 / (1 - draws[REACH_DRAW]) ** 1.5  # usually a few days, but now and then far more
    partner = _find_partner(op, space, draft, lot, draft.ripens[lot], reach_days, place)
    can_replace = draft.days[lot] == NEVER and partner != lot and space.optional[partner]
    if can_replace and draws[VARIANT_DRAW] < REPLACE_CHANCE:
        return _replace_partner(op, space, draft, draws, lot, partner)
    return _change_bundle(op, space, draft, kind, draws, bundle_size, lot, partner)


@compilable
def _free_place(space: SearchSpace, draw: float) -> int:
    """Pick an index into `space.free` by a uniform random number."""
    return int(draw * len(space.free))


@compilable
def _step_days(draws: np.ndarray) -> int:
    """Draw a shift of a day or more in either direction. Long shifts are rare."""
    size = 1 + int(-STEP_SCALE_DAYS * np.log(1 - draws[STEP_SIZE_DRAW]))
    return size if draws[STEP_SIGN_DRAW] < 0.5 else -size


@compilable
def _any_day(space: SearchSpace, lot: int, draw: float) -> int:
    """Pick a day of a lot's window by a uniform random number."""
    window_days = space.last_day[lot] - space.first_day[lot] + 1
    return space.first_day[lot] + int(draw * window_days)


@compilable
def _stretch_of_season(
    space: SearchSpace, draft: Draft, draws: np.ndarray, lot: int
) -> tuple[float, float]:
    """Draw a span of ripening times, from a lot's to another lot's or to an end of the season."""
    if draws[TARGET_DRAW] < STRETCH_TO_LOT_BELOW:
        far_end = draft.ripens[space.free[_free_place(space, draws[PARTNER_DRAW])]]
    elif draws[TARGET_DRAW] < STRETCH_TO_END_BELOW:
        far_end = np.inf
    else:
        far_end = -np.inf
    return min(draft.ripens[lot], far_end), max(draft.ripens[lot], far_end)


@compilable
def _find_partner(
    op: Operation,
    space: SearchSpace,
    draft: Draft,
    lot: int,
    ripens: float,
    reach_days: float,
    first_place: int,
) -> int:
    """Find another free lot of the same pool that is sown, not yet moved, and ripens near a time.

    The search begins at index `first_place` of the free lots. If it fails, give the lot itself.
    """
    for step in range(len(space.free)):
        other = space.free[(first_place + step) % len(space.free)]
        is_near = abs(draft.ripens[other] - ripens) <= reach_days and draft.days[other] != NEVER
        if is_near and other != lot and not draft.is_moved[other]:
            if op.lots[other].pool == op.lots[lot].pool:
                return other
    return lot


@compilable
def _put_back(space: SearchSpace, draft: Draft, lot: int) -> int:
    """Begin a move by giving a lot its day and option in the kept plan."""
    return move_lot(
        space, draft, NONE_MOVED, lot, space.kept[DAY_GENE, lot], space.kept[OPTION_GENE, lot]
    )


@compilable
def _slide(op: Operation, space: SearchSpace, draft: Draft, draws: np.ndarray, lot: int) -> int:
    """Shift the lots of a lot's pool that ripen in a stretch of the season, or at times all."""
    earliest, latest = _stretch_of_season(space, draft, draws, lot)
    slides_all = draws[OPTION_DRAW] < SLIDE_ALL_CHANCE
    shift_days = SLIDE_STEP_FACTOR * _step_days(draws)
    moved_count = 0
    for other in space.free:
        is_inside = slides_all or earliest <= draft.ripens[other] <= latest
        if is_inside and draft.days[other] != NEVER and op.lots[other].pool == op.lots[lot].pool:
            option = draft.options[other]
            day = sowing_day(op, space, other, option, draft.ripens[other] + shift_days)
            moved_count = _move_within_window(space, draft, moved_count, other, day, option)
    return moved_count


@compilable
def _replace_partner(
    op: Operation, space: SearchSpace, draft: Draft, draws: np.ndarray, lot: int, partner: int
) -> int:
    """Sow a lot that was left out so that it ripens when its partner did. Leave the partner out."""
    option = any_option(space, lot, draws[OPTION_DRAW])
    day = sowing_day(op, space, lot, option, draft.ripens[partner])
    moved_count = _move_within_window(space, draft, NONE_MOVED, lot, day, option)
    return _move_within_window(space, draft, moved_count, partner, NEVER, draft.options[partner])


@compilable
def _change_bundle(
    op: Operation,
    space: SearchSpace,
    draft: Draft,
    kind: int,
    draws: np.ndarray,
    bundle_size: int,
    lot: int,
    partner: int,
) -> int:
    """Change a lot and its partner, and then further pairs that ripen when those two do."""
    place = _free_place(space, draws[PARTNER_DRAW])
    opposite_place = place + len(space.free) // 2  # where the look for partners begins
    lot_ripens = draft.ripens[lot]
    partner_ripens = draft.ripens[partner]
    step_days = _step_days(draws)
    jump_day = _any_day(space, lot, draws[TARGET_DRAW])
    jump_ripens = ripening_time(op, space, any_option(space, lot, draws[OPTION_DRAW]), jump_day)
    variant = draws[VARIANT_DRAW]

    moved_count = 0
    for _ in range(bundle_size):
        day = draft.days[lot]
        option = draft.options[lot]
        partner_day = draft.days[partner]
        partner_option = draft.options[partner]
        drawn_option = any_option(space, lot, draws[OPTION_DRAW])

        if kind == JUMP or day == NEVER:
            option = drawn_option
            if space.optional[lot] and day != NEVER and variant < LEAVE_OUT_CHANCE:
                day = NEVER
            elif bundle_size == 1:
                day = jump_day
            else:  # the lots of a bundle go on ripening together
                day = sowing_day(op, space, lot, option, jump_ripens)
        elif kind == VARIETY and drawn_option != option:
            option = drawn_option
            if variant >= SAME_DAY_CHANCE:
                day = sowing_day(op, space, lot, option, draft.ripens[lot])
        elif kind == TRADE and partner != lot:
            if variant < TRADE_VARIETIES_CHANCE:  # where each may grow the other's variety
                option = matching_option(op, space, lot, draft.options[partner], option)
                partner_option = matching_option(
                    op, space, partner, draft.options[lot], partner_option
                )
            day = sowing_day(op, space, lot, option, draft.ripens[partner])
            partner_day = sowing_day(op, space, partner, partner_option, draft.ripens[lot])
        elif kind == SWAP and partner != lot:
            day = draft.days[partner]
            partner_day = draft.days[lot]
        else:  # a nudge, which is also what is left of a move that cannot be made
            day = max(day + step_days, 0)
            if kind == NUDGE_BOTH and partner != lot:
                partner_step_days = step_days if variant < SAME_DIRECTION_CHANCE else -step_days
                partner_day = max(partner_day + partner_step_days, 0)

        moved_count = _move_within_window(space, draft, moved_count, lot, day, option)
        moved_count = _move_within_window(
            space, draft, moved_count, partner, partner_day, partner_option
        )
        if bundle_size > 1:
            lot = _find_partner(op, space, draft, lot, lot_ripens, BUNDLE_REACH_DAYS, place)
            partner = _find_partner(
                op, space, draft, partner, partner_ripens, BUNDLE_REACH_DAYS, opposite_place
            )
    return moved_count


@compilable
def _any_changed_lot(space: SearchSpace, draft: Draft, draw: float) -> int:
    """Pick a lot that differs from the kept plan. If none does, give the first free lot."""
    picked = space.free[0]
    to_skip = int(draw * draft.sums[space.changes_row[0]])  # that sum counts the changed lots
    for lot in space.free:
        if to_skip >= 0 and differs_from_kept(space, lot, draft.days[lot], draft.options[lot]):
            picked = lot
            to_skip -= 1
    return picked


@compilable
def _hand_over(op: Operation, space: SearchSpace, draft: Draft, draws: np.ndarray) -> int:
    """Put a changed lot back, and usually make its change to a lot that now ripens beside it."""
    lot = _any_changed_lot(space, draft, draws[LOT_DRAW])
    moved_count = _put_back(space, draft, lot)
    if not moved_count or draws[VARIANT_DRAW] < ONLY_PUT_BACK_CHANCE:
        return moved_count

    kept_ripens = ripening_time(op, space, draft.options[lot], draft.days[lot])
    reach_days = 1.5 / (1 - draws[REACH_DRAW])  # usually a few days, but now and then far more
    place = _free_place(space, draws[PARTNER_DRAW])
    partner = _find_partner(op, space, draft, lot, kept_ripens, reach_days, place)

    if draws[TARGET_DRAW] < ANY_VARIETY_CHANCE:
        option = any_option(space, partner, draws[OPTION_DRAW])
    else:
        given_up = draft.before[lot, OPTION_GENE]
        option = matching_option(op, space, partner, given_up, draft.options[partner])
    # The difference of two uniform numbers lies from -1 to 1, and is most often near 0.
    jitter_days = HAND_OVER_JITTER_DAYS * (draws[STEP_SIZE_DRAW] - draws[STEP_SIGN_DRAW])
    day = sowing_day(op, space, partner, option, draft.ripens[lot] + jitter_days)
    return _move_within_window(space, draft, moved_count, partner, day, option)


@compilable
def _borrow(op: Operation, space: SearchSpace, draft: Draft, draws: np.ndarray, lot: int) -> int:
    """Copy from a rival plan the lots that ripen, in either plan, in a stretch of the season."""
    rival = space.rivals[int(draws[OPTION_DRAW] * len(space.rivals))]
    earliest, latest = _stretch_of_season(space, draft, draws, lot)
    moved_count = 0
    for other in space.free:
        day = rival[DAY_GENE, other]
        option = rival[OPTION_GENE, other]
        ripens = draft.ripens[other]
        rival_ripens = ripening_time(op, space, option, day) if day < NEVER else ripens
        if earliest <= rival_ripens <= latest or earliest <= ripens <= latest:
            moved_count = move_lot(space, draft, moved_count, other, day, option)
    return moved_count
