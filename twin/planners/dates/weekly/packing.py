"""Packing lots into the weeks of one season, by annealing on moves and swaps."""

from typing import NamedTuple

import numpy as np

from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel
from twin.planners.dates.weekly.options import Options


class Tariff(NamedTuple):
    """What a week in use costs, given its load."""

    week: float = 0.0
    waste: float = 0.0  # for each unit over capacity and what can be rented, or lost
    rent_limit: float = 0.0
    rent: float = 0.0
    square: float = 0.0  # times the squared gap to capacity
    miss: float = 0.0  # times the root of the gap, which favours weeks that are exactly full


def pack(
    options: Options,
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
    """The best assignment met. Temperatures are shares of the cost of one lot too many."""
    allowed = options.allowed
    if open_weeks is not None:
        allowed = allowed & open_weeks
        allowed[np.arange(len(start)), start] |= ~allowed.any(axis=1)
    lots, weeks = np.nonzero(allowed)
    first = np.searchsorted(lots, np.arange(len(start) + 1))
    start = np.where(allowed[np.arange(len(start)), start], start, weeks[first[:-1]])
    size = max(options.quantity.mean(), 1e-9)
    scale = max(size * tariff.waste + size**2 * tariff.square + size**0.5 * tariff.miss, 1e-9)
    return _pack(
        options.quantity.astype(float),
        allowed,
        first,
        weeks,
        start.astype(np.int64),
        np.broadcast_to(capacity, allowed.shape[1] - 1).astype(float),
        Tariff(*map(float, tariff)),
        scale * np.geomspace(hottest, coldest, sweeps),
        rng,
    )


@compilable
def _cost(week: int, load: float, capacity: np.ndarray, tariff: Tariff) -> float:
    if week == len(capacity):
        return tariff.waste * load
    if load < 1e-7:
        return 0.0
    gap = load - capacity[week]
    over = max(gap, 0.0)
    rented = min(over, tariff.rent_limit)
    shaped = tariff.square * gap * gap + tariff.miss * np.sqrt(abs(gap))
    return tariff.week + tariff.rent * rented + tariff.waste * (over - rented) + shaped


@kernel(allocates=True)
def _pack(
    quantity: np.ndarray,
    allowed: np.ndarray,
    first: np.ndarray,
    choices: np.ndarray,
    week_of: np.ndarray,
    capacity: np.ndarray,
    tariff: Tariff,
    temperatures: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    count, weeks = allowed.shape
    held, sizes = np.empty((weeks, count), np.int32), np.zeros(weeks, np.int64)
    slot, loads, costs = np.empty(count, np.int64), np.zeros(weeks), np.zeros(weeks)
    for lot in range(count):
        week = week_of[lot]
        held[week, sizes[week]], slot[lot] = lot, sizes[week]
        sizes[week] += 1
        loads[week] += quantity[lot]
    for week in range(weeks):
        costs[week] = _cost(week, loads[week], capacity, tariff)
    best, least = week_of.copy(), costs.sum()
    for temperature in temperatures:
        for lot in range(count):
            here = week_of[lot]
            there = choices[first[lot] + int(rng.random() * (first[lot + 1] - first[lot]))]
            if there == here:
                continue
            other, moved = -1, quantity[lot]
            pick = int(rng.random() * 1.25 * sizes[there])  # mostly swaps, which shift little
            if pick < sizes[there] and allowed[held[there, pick], here]:
                other = held[there, pick]
                moved -= quantity[other]
            left = _cost(here, loads[here] - moved, capacity, tariff)
            entered = _cost(there, loads[there] + moved, capacity, tariff)
            rise = left + entered - costs[here] - costs[there]
            if rise > 20 * temperature or (rise > 0 and rng.random() > np.exp(-rise / temperature)):
                continue
            loads[here], loads[there] = loads[here] - moved, loads[there] + moved
            costs[here], costs[there], week_of[lot] = left, entered, there
            if other >= 0:
                held[here, slot[lot]], held[there, pick], week_of[other] = other, lot, here
                slot[other], slot[lot] = slot[lot], pick
            else:
                sizes[here] -= 1
                last = held[here, sizes[here]]
                held[here, slot[lot]], slot[last] = last, slot[lot]
                held[there, sizes[there]], slot[lot] = lot, sizes[there]
                sizes[there] += 1
        if costs.sum() < least:
            best, least = week_of.copy(), costs.sum()
    return best
