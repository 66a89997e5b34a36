"""Compiled repair and improvement of one harvest schedule."""

from typing import NamedTuple

import numpy as np

from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel


class Arrays(NamedTuple):
    price: np.ndarray  # (plot, month): what the deviation costs; infinite where not allowed
    tonnes: np.ndarray
    demand: np.ndarray
    farm: np.ndarray
    max_farms: int
    visit_price: float


class Tally(NamedTuple):
    spare: np.ndarray  # by month; below zero where the mill is short
    plots: np.ndarray  # (farm, month)
    farms: np.ndarray  # by month


@compilable(allocates=True)
def _tally(data: Arrays, schedule: np.ndarray) -> Tally:
    spare = -data.demand
    plots = np.zeros((data.farm.max() + 1, len(spare)), np.int64)
    for plot, month in enumerate(schedule):
        spare[month] += data.tonnes[plot, month]
        plots[data.farm[plot], month] += 1
    return Tally(spare, plots, (plots > 0).sum(axis=0))


@compilable
def _move(data: Arrays, tally: Tally, schedule: np.ndarray, plot: int, month: int) -> None:
    farm, old = data.farm[plot], schedule[plot]
    tally.spare[old] -= data.tonnes[plot, old]
    tally.spare[month] += data.tonnes[plot, month]
    tally.plots[farm, old] -= 1
    tally.farms[old] -= tally.plots[farm, old] == 0
    tally.farms[month] += tally.plots[farm, month] == 0
    tally.plots[farm, month] += 1
    schedule[plot] = month


@compilable
def _may_enter(data: Arrays, tally: Tally, plot: int, month: int) -> bool:
    return tally.plots[data.farm[plot], month] > 0 or tally.farms[month] < data.max_farms


@kernel(allocates=True)
def repair(data: Arrays, schedule: np.ndarray, rng: np.random.Generator) -> None:
    """The paper's procedure 2, after sending away the farms that a month has too many of."""
    tally = _tally(data, schedule)
    for month in rng.permutation(len(data.demand)):
        for _ in range(tally.farms[month] - data.max_farms):
            _close_a_farm(data, tally, schedule, month, rng)
    for _ in range(3 * len(schedule)):
        month = np.argmin(tally.spare)
        if tally.spare[month] >= 0:
            return
        best, least = -1, np.inf
        for plot, old in enumerate(schedule):
            # Robbing another month is a last resort, which passes the shortage along.
            gained = min(data.tonnes[plot, month], -tally.spare[month])
            robbed = max(data.tonnes[plot, old] - max(tally.spare[old], 0.0), 0.0)
            if old != month and gained > 0 and _may_enter(data, tally, plot, month):
                rise = data.price[plot, month] - data.price[plot, old]
                cost = (rise + 2 * rng.random() + 3 * robbed / gained) / gained
                if cost < least:
                    best, least = plot, cost
        if best < 0:
            return
        _move(data, tally, schedule, best, month)


@compilable(allocates=True)
def _close_a_farm(
    data: Arrays, tally: Tally, schedule: np.ndarray, month: int, rng: np.random.Generator
) -> None:
    cost = np.where(tally.plots[:, month] > 0, rng.random(len(tally.plots)), np.inf)
    refuge = np.full(len(schedule), -1)
    for plot in np.flatnonzero(schedule == month):
        least = np.inf
        for other in range(len(data.demand)):
            price = data.price[plot, other] + (0 if _may_enter(data, tally, plot, other) else 100)
            if other != month and price < least:
                refuge[plot], least = other, price
        cost[data.farm[plot]] += least - data.price[plot, month]
    farm = np.argmin(cost)
    for plot in np.flatnonzero((data.farm == farm) & (refuge >= 0)):
        _move(data, tally, schedule, plot, refuge[plot])


@kernel(allocates=True)
def improve(data: Arrays, schedule: np.ndarray, rng: np.random.Generator, sweeps: int) -> None:
    """The paper's procedure 3, with exchanges too: less deviation, and no month made short."""
    tally, count = _tally(data, schedule), len(schedule)
    for _ in range(sweeps):
        for plot in range(count):
            other = int(rng.random() * count)
            here, there = schedule[plot], schedule[other]
            if here == there or not _may_enter(data, tally, plot, there):
                continue
            rise = (
                data.price[plot, there]
                - data.price[plot, here]
                + _visits(data, tally, plot, here, there)
            )
            left = tally.spare[here] - data.tonnes[plot, here]
            if rise <= 0 and left >= 0:
                _move(data, tally, schedule, plot, there)
                continue
            rise += (
                data.price[other, here]
                - data.price[other, there]
                + _visits(data, tally, other, there, here)
            )
            entered = tally.spare[there] + data.tonnes[plot, there] - data.tonnes[other, there]
            short = min(left + data.tonnes[other, here], 0.0) + min(entered, 0.0)
            was_short = min(tally.spare[here], 0.0) + min(tally.spare[there], 0.0)
            better = np.isfinite(rise) and (short > was_short or (short == was_short and rise <= 0))
            if better and _may_enter(data, tally, other, here):
                _move(data, tally, schedule, plot, there)
                _move(data, tally, schedule, other, here)


@compilable
def _visits(data: Arrays, tally: Tally, plot: int, here: int, there: int) -> float:
    """A price on visits that also draws a farm's plots together, so that some months empty."""
    plots = tally.plots[data.farm[plot]]
    return data.visit_price * (1 / (plots[there] + 1) - 1 / plots[here])
