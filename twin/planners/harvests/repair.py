"""Compiled repair and improvement of one harvest schedule, for the genetic algorithm.

These are procedures 2 and 3 of Florentino et al. The repair moves plots, one at a time, to the
month that is furthest short of its demand. The improvement then moves and exchanges plots at
random, wherever that lowers the price and makes no month short. Both change the schedule in place.

A *plot* is a lot, and a *schedule* is an array with each plot's month of cutting. A plot's
*deviation* is the number of months between its ripeness and its cutting. A farm has one *visit* for
each month in which any of its plots is cut. The *prices* only steer the moves, and are not money.
A move takes a plot from its `origin` month to a `target` month.
"""

from typing import NamedTuple

import numpy as np

from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel

NO_PLOT = -1
NO_MONTH = -1
MOST_MOVES_A_PLOT = 3  # in one repair, on average
CROWDING_PRICE = 100  # for sending a plot to a month that has no room for its farm
NOISE_PRICE = 2  # the most by which chance raises the price of a repairing move
ROBBING_PRICE = 3  # for each tonne of new shortage that a move causes, for each tonne that it cures


class RepairData(NamedTuple):
    """The arrays of a `HarvestProblem` that compiled code needs, with prices to steer by."""

    price: np.ndarray  # (plot, month): what the deviation costs; infinite where not allowed
    tonnes: np.ndarray  # (plot, month): what the plot yields if it is cut then
    demand: np.ndarray  # tonnes by month
    farm: np.ndarray  # each plot's farm, as a number
    max_farms: int  # that may be visited in one month
    visit_price: float  # the objective's weight on one visit


class Tally(NamedTuple):
    """A schedule's totals, which each move keeps up to date."""

    surplus: np.ndarray  # tonnes by month; below zero where the mill is short
    plot_counts: np.ndarray  # (farm, month): the plots that are cut
    farm_counts: np.ndarray  # by month: the farms that are visited


@kernel(allocates=True)
def repair(data: RepairData, schedule: np.ndarray, rng: np.random.Generator) -> None:
    """Send away the farms that a month has too many of, and then fill the short months."""
    tally = _make_tally(data, schedule)
    for month in rng.permutation(len(data.demand)):
        for _ in range(tally.farm_counts[month] - data.max_farms):
            _send_a_farm_away(data, tally, schedule, month, rng)

    for _ in range(MOST_MOVES_A_PLOT * len(schedule)):
        shortest_month = np.argmin(tally.surplus)
        if tally.surplus[shortest_month] >= 0:
            return
        plot = _cheapest_plot_to_add(data, tally, schedule, shortest_month, rng)
        if plot == NO_PLOT:
            return
        _move(data, tally, schedule, plot, shortest_month)


@kernel(allocates=True)
def improve(data: RepairData, schedule: np.ndarray, rng: np.random.Generator, passes: int) -> None:
    """Offer each plot the month of a random partner, by a move or else by an exchange.

    Each of the `passes` makes one offer to every plot.
    """
    tally = _make_tally(data, schedule)
    plot_count = len(schedule)
    for _ in range(passes):
        for plot in range(plot_count):
            partner = int(rng.random() * plot_count)
            origin = schedule[plot]
            target = schedule[partner]
            if origin == target or not _may_enter(data, tally, plot, target):
                continue

            # Move the plot alone, if that costs nothing and its month can spare it.
            rise = _price_rise(data, tally, plot, origin, target)
            surplus_left = tally.surplus[origin] - data.tonnes[plot, origin]
            if rise <= 0 and surplus_left >= 0:
                _move(data, tally, schedule, plot, target)
                continue

            # Exchange the two, if that lessens the shortage, or keeps it and costs nothing.
            rise += _price_rise(data, tally, partner, target, origin)
            origin_surplus = surplus_left + data.tonnes[partner, origin]
            target_surplus = (
                tally.surplus[target] + data.tonnes[plot, target] - data.tonnes[partner, target]
            )
            shortage = _joint_shortage(origin_surplus, target_surplus)
            old_shortage = _joint_shortage(tally.surplus[origin], tally.surplus[target])
            is_better = shortage < old_shortage or (shortage == old_shortage and rise <= 0)
            if is_better and np.isfinite(rise) and _may_enter(data, tally, partner, origin):
                _move(data, tally, schedule, plot, target)
                _move(data, tally, schedule, partner, origin)


@compilable(allocates=True)
def _make_tally(data: RepairData, schedule: np.ndarray) -> Tally:
    surplus = -data.demand
    plot_counts = np.zeros((data.farm.max() + 1, len(surplus)), np.int64)
    for plot, month in enumerate(schedule):
        surplus[month] += data.tonnes[plot, month]
        plot_counts[data.farm[plot], month] += 1
    return Tally(surplus, plot_counts, (plot_counts > 0).sum(axis=0))


@compilable
def _move(data: RepairData, tally: Tally, schedule: np.ndarray, plot: int, target: int) -> None:
    """Move a plot to the `target` month, in both the schedule and the tally."""
    farm = data.farm[plot]
    origin = schedule[plot]
    tally.surplus[origin] -= data.tonnes[plot, origin]
    tally.plot_counts[farm, origin] -= 1
    if tally.plot_counts[farm, origin] == 0:
        tally.farm_counts[origin] -= 1

    tally.surplus[target] += data.tonnes[plot, target]
    if tally.plot_counts[farm, target] == 0:
        tally.farm_counts[target] += 1
    tally.plot_counts[farm, target] += 1
    schedule[plot] = target


@compilable
def _may_enter(data: RepairData, tally: Tally, plot: int, month: int) -> bool:
    """Say whether the month already visits the plot's farm, or has room for one more farm."""
    farm = data.farm[plot]
    return tally.plot_counts[farm, month] > 0 or tally.farm_counts[month] < data.max_farms


@compilable(allocates=True)
def _send_a_farm_away(
    data: RepairData, tally: Tally, schedule: np.ndarray, month: int, rng: np.random.Generator
) -> None:
    """Move out of a month the farm whose plots lose least in their next best months."""
    is_visited = tally.plot_counts[:, month] > 0
    # The random part breaks ties between farms.
    farm_costs = np.where(is_visited, rng.random(len(tally.plot_counts)), np.inf)
    next_best_month = np.full(len(schedule), NO_MONTH)
    for plot in np.flatnonzero(schedule == month):
        least_price = np.inf
        for other_month in range(len(data.demand)):
            price = data.price[plot, other_month]
            if not _may_enter(data, tally, plot, other_month):
                price += CROWDING_PRICE
            if other_month != month and price < least_price:
                next_best_month[plot] = other_month
                least_price = price
        farm_costs[data.farm[plot]] += least_price - data.price[plot, month]

    farm = np.argmin(farm_costs)
    for plot in np.flatnonzero((data.farm == farm) & (next_best_month != NO_MONTH)):
        _move(data, tally, schedule, plot, next_best_month[plot])


@compilable
def _cheapest_plot_to_add(
    data: RepairData, tally: Tally, schedule: np.ndarray, month: int, rng: np.random.Generator
) -> int:
    """Find the plot that cures a month's shortage at the least price a tonne, or NO_PLOT."""
    best_plot = NO_PLOT
    least_cost = np.inf
    for plot, origin in enumerate(schedule):
        cured = min(data.tonnes[plot, month], -tally.surplus[month])
        if origin != month and cured > 0 and _may_enter(data, tally, plot, month):
            # `robbed` is the new shortage in the plot's present month. It is charged for, because
            # such a move only passes the shortage along.
            robbed = max(data.tonnes[plot, origin] - max(tally.surplus[origin], 0.0), 0.0)
            rise = data.price[plot, month] - data.price[plot, origin]
            cost = (rise + NOISE_PRICE * rng.random() + ROBBING_PRICE * robbed / cured) / cured
            if cost < least_cost:
                best_plot = plot
                least_cost = cost
    return best_plot


@compilable
def _price_rise(data: RepairData, tally: Tally, plot: int, origin: int, target: int) -> float:
    """Give what moving a plot adds to the price of its deviation and of visits.

    A visit's price is shared among the farm's plots in that month. That draws a farm's plots into
    the same months, so that other months need no visit.
    """
    plot_counts = tally.plot_counts[data.farm[plot]]
    visit_rise = data.visit_price * (1 / (plot_counts[target] + 1) - 1 / plot_counts[origin])
    return data.price[plot, target] - data.price[plot, origin] + visit_rise


@compilable
def _joint_shortage(first_surplus: float, second_surplus: float) -> float:
    """Give the tonnes by which two months with these surpluses are short, together."""
    return -(min(first_surplus, 0.0) + min(second_surplus, 0.0))
