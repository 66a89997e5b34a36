"""Packing whole lots into the weeks of one season, by simulated annealing.

A step offers a lot another of the weeks that it can reach. The lot either moves there or swaps
with a lot of that week, and the Metropolis rule accepts or refuses the step. The cost is the sum
of a `Tariff` over the weeks.

An *assignment* is a week for each lot, and a week's *load* is the quantity assigned to it. An extra
last week holds the lots that are lost in the field. A *sweep* is one step for each lot.
"""

from typing import NamedTuple

import numpy as np

from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel
from twin.planners.dates.weekly.options import WeekOptions

NO_PARTNER = -1
EMPTY_LOAD = 1e-7  # a smaller load is rounding error
# A partner is drawn from a list this many times as long as the target week's list of lots. A draw
# past the real list means a plain move. So most steps are swaps, which shift little load.
PLACES_A_LOT = 1.25
HOPELESS_RISE = 20  # times the temperature; a step that costs more is refused at once


class Tariff(NamedTuple):
    """What a week in use costs, given its load."""

    week: float = 0.0  # for being in use at all
    waste: float = 0.0  # for each unit that is lost, or is over capacity and the rented room
    rent_limit: float = 0.0  # the most room beyond capacity that can be rented in a week
    rent: float = 0.0  # for each unit over capacity, up to `rent_limit`
    square: float = 0.0  # times the squared difference between load and capacity
    miss: float = 0.0  # times the root of that difference, which favours exactly full weeks


def pack(
    options: WeekOptions,
    start: np.ndarray,
    capacity: np.ndarray | float,
    tariff: Tariff,
    rng: np.random.Generator,
    *,
    open_weeks: np.ndarray | None = None,
    sweeps: int = 2000,
    hottest: float = 0.05,
    coldest: float = 1e-4,
) -> np.ndarray:
    """Anneal from the assignment `start`, and give the best assignment met.

    `capacity` is one number, or one for each week. The temperatures `hottest` and `coldest` are
    shares of what it costs to exceed the capacity by one mean lot. With the mask `open_weeks`, lots
    keep to those weeks, and a lot that can reach none of them stays where it starts.
    """
    lots = np.arange(len(start))
    allowed = options.allowed  # by (lot, week): whether some planting day ripens the lot then
    if open_weeks is not None:
        allowed = allowed & open_weeks
        allowed[lots, start] |= ~allowed.any(axis=1)

    # Lot i may take `candidate_weeks[first_candidate[i] : first_candidate[i + 1]]`. If its starting
    # week is not among them, it starts in the first of them.
    candidate_lots, candidate_weeks = np.nonzero(allowed)
    first_candidate = np.searchsorted(candidate_lots, np.arange(len(start) + 1))
    assignment = np.where(allowed[lots, start], start, candidate_weeks[first_candidate[:-1]])

    size = max(options.quantity.mean(), 1e-9)
    lot_cost = max(size * tariff.waste + size**2 * tariff.square + size**0.5 * tariff.miss, 1e-9)
    return _anneal_assignment(
        options.quantity.astype(float),
        allowed,
        first_candidate,
        candidate_weeks,
        assignment.astype(np.int64),
        np.broadcast_to(capacity, allowed.shape[1] - 1).astype(float),
        Tariff(*map(float, tariff)),
        lot_cost * np.geomspace(hottest, coldest, sweeps),
        rng,
    )


@compilable
def _week_cost(week: int, load: float, capacity: np.ndarray, tariff: Tariff) -> float:
    if week == len(capacity):  # this week stands for being lost
        return tariff.waste * load
    if load < EMPTY_LOAD:
        return 0.0
    gap = load - capacity[week]
    excess = max(gap, 0.0)
    rented = min(excess, tariff.rent_limit)
    gap_cost = tariff.square * gap * gap + tariff.miss * np.sqrt(abs(gap))
    return tariff.week + tariff.rent * rented + tariff.waste * (excess - rented) + gap_cost


@kernel(allocates=True)
def _anneal_assignment(
    quantity: np.ndarray,
    allowed: np.ndarray,
    first_candidate: np.ndarray,
    candidate_weeks: np.ndarray,
    assignment: np.ndarray,
    capacity: np.ndarray,
    tariff: Tariff,
    temperatures: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Sweep over the lots once at each temperature, and give the best assignment after a sweep."""
    lot_count, week_count = allowed.shape
    # Each week lists its lots, so that a partner for a swap can be drawn at once.
    lots_in = np.empty((week_count, lot_count), np.int32)
    count_in = np.zeros(week_count, np.int64)
    place_of = np.empty(lot_count, np.int64)  # each lot's index in its week's list
    loads = np.zeros(week_count)
    costs = np.zeros(week_count)
    for lot in range(lot_count):
        week = assignment[lot]
        lots_in[week, count_in[week]] = lot
        place_of[lot] = count_in[week]
        count_in[week] += 1
        loads[week] += quantity[lot]
    for week in range(week_count):
        costs[week] = _week_cost(week, loads[week], capacity, tariff)

    best_assignment = assignment.copy()
    least_cost = costs.sum()
    for temperature in temperatures:
        for lot in range(lot_count):
            # Draw another week, and perhaps a partner there to swap with.
            origin = assignment[lot]  # the week that the lot would leave
            candidates = first_candidate[lot + 1] - first_candidate[lot]
            target = candidate_weeks[first_candidate[lot] + int(rng.random() * candidates)]
            if target == origin:
                continue
            partner = NO_PARTNER
            shifted = quantity[lot]
            place = int(rng.random() * PLACES_A_LOT * count_in[target])
            if place < count_in[target] and allowed[lots_in[target, place], origin]:
                partner = lots_in[target, place]
                shifted -= quantity[partner]

            # Apply the Metropolis rule.
            origin_cost = _week_cost(origin, loads[origin] - shifted, capacity, tariff)
            target_cost = _week_cost(target, loads[target] + shifted, capacity, tariff)
            rise = origin_cost + target_cost - costs[origin] - costs[target]
            if rise > HOPELESS_RISE * temperature:
                continue
            if rise > 0 and rng.random() > np.exp(-rise / temperature):
                continue

            # Make the step.
            loads[origin] -= shifted
            loads[target] += shifted
            costs[origin] = origin_cost
            costs[target] = target_cost
            assignment[lot] = target
            if partner != NO_PARTNER:
                assignment[partner] = origin
                replacement = partner
            else:
                count_in[origin] -= 1
                replacement = lots_in[origin, count_in[origin]]
                place = count_in[target]
                count_in[target] += 1
            lots_in[origin, place_of[lot]] = replacement
            place_of[replacement] = place_of[lot]
            lots_in[target, place] = lot
            place_of[lot] = place

        if costs.sum() < least_cost:
            best_assignment = assignment.copy()
            least_cost = costs.sum()
    return best_assignment
