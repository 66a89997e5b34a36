"""Simulated annealing of planting dates over many members, on the week table.

Each step takes one lot out, prices every day of its window in all members at once, and draws its
new day by the Boltzmann law. A sweep is one such step for each lot. A week's fixed cost is a step
that no single lot can climb down, so early on it is smoothed into a slope that drains thin weeks.
The search ends with a descent, in which each lot takes its cheapest day.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from twin.common.risk import CVAR_LEVEL, smooth_tail_weights, weighted_risk
from twin.common.seeds import derive
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel
from twin.planners.dates.search_options import SWEEPS
from twin.planners.dates.weekly.table import (
    Prices,
    SiteTable,
    WeekChanges,
    fill_weeks_of_lot,
    total_costs,
)
from twin.planners.protocol import Effort

SWEEPS_A_ROUND = 2
MOST_DESCENT_SWEEPS = 20
FIRST_SMOOTHINGS = (0.3, 0.15, 0.5, 0.22)  # one for each try
LOTS_FOR_ALL_TRIES = 1500
TAIL_UPDATE_RATE = 0.15  # the share of the members' tail weights that each round replaces
LEAST_DESCENT_GAIN = 1e-5  # as a share of the cost, below which a lot keeps its day


@dataclass(frozen=True)
class Cooling:
    """A schedule along which the temperature and the smoothing both fall geometrically.

    Temperatures are shares of one lot's cost. Smoothing is a share of the weekly capacity.
    """

    sweeps: int = SWEEPS
    hottest: float = 0.03
    coldest: float = 0.0004
    smoothest: float = 0.3
    sharpest: float = 0.01

    def temperature_at(self, progress: float) -> float:
        return self.hottest * (self.coldest / self.hottest) ** progress

    def smoothing_at(self, progress: float) -> float:
        return self.smoothest * (self.sharpest / self.smoothest) ** progress


class SiteAnnealer:
    """One site's plan while it is being improved.

    Each lot that leaves its day in the starting choice is charged `change_cost`.
    """

    def __init__(
        self, table: SiteTable, choice: np.ndarray, rng: np.random.Generator, change_cost: float = 0
    ) -> None:
        self.table = table
        self.rng = rng
        self.change_cost = float(change_cost)
        self.starting_choice = choice.astype(np.int64)
        self.choice = choice.astype(np.int64)
        self.weeks = table.harvest_weeks(self.choice)
        self.loads = table.loads(self.choice)

        # These two set the scales of the smoothing and of the temperature.
        prices = table.prices
        lot_size = max(table.quantity.mean(), 1e-9)
        self.full_load = min(prices.capacity, table.quantity.sum())
        if self.full_load == 0:
            self.full_load = lot_size
        unit_cost = prices.waste + prices.week / max(self.full_load, lot_size)
        self.lot_cost = max(lot_size * unit_cost, 1e-9)

    def sweep(
        self, count: int, temperature: float, smoothing: float, member_weights: np.ndarray
    ) -> int:
        """Make `count` sweeps over the lots, and give the number of moves made."""
        table = self.table
        return _sweep(
            table.changes,
            table.prices,
            table.quantity,
            table.window,
            self.choice,
            self.weeks,
            self.loads,
            member_weights,
            self.starting_choice,
            self.change_cost,
            temperature * self.lot_cost,
            max(smoothing, 1e-7) * self.full_load,
            self.rng.random((count, len(self.choice))),
        )

    def costs(self) -> np.ndarray:
        """Give the cost in each member. A load that is only rounding error opens no week."""
        return self.table.costs_of(np.where(self.loads < 1e-9 * self.full_load, 0, self.loads))

    def count_changed_lots(self) -> int:
        return (self.choice != self.starting_choice).sum()


def best_of_anneals(
    tables: list[SiteTable],
    starts: list[np.ndarray],
    sweeps: int,
    effort: Effort,
    cvar_weight: float = 0,
    cvar_level: float = CVAR_LEVEL,
) -> list[np.ndarray]:
    """Anneal once, or several times in a small case, and give the best choices.

    Few lots leave more to luck in which weeks get used, and they leave time for several tries.
    """
    lot_count = sum(map(len, starts))
    tries = int(np.clip(LOTS_FOR_ALL_TRIES // lot_count, 1, len(FIRST_SMOOTHINGS)))
    waves = math.ceil(tries / effort.workers.cores)  # the tries of a wave run side by side

    def run_try(number: int) -> list[np.ndarray]:
        waves_left = waves - number // effort.workers.cores
        try_effort = replace(effort.part(1 / waves_left), seed=derive(effort.seed, number))
        return anneal(
            tables,
            starts,
            Cooling(sweeps, smoothest=FIRST_SMOOTHINGS[number]),
            try_effort,
            cvar_weight=cvar_weight,
            cvar_level=cvar_level,
            label="Annealing" if number == tries - 1 else None,
        )

    def objective(choices: list[np.ndarray]) -> float:
        return weighted_risk(total_costs(tables, choices), "cvar", cvar_weight, cvar_level)

    return min(effort.each(run_try, range(tries)), key=objective)


def anneal(
    tables: list[SiteTable],
    starts: list[np.ndarray],
    cooling: Cooling,
    effort: Effort,
    *,
    cvar_weight: float = 0,
    cvar_level: float = CVAR_LEVEL,
    change_cost: float = 0,
    label: str | None = None,
) -> list[np.ndarray]:
    """Find choices for each site that are no worse than `starts`. CVaR is of the sites' total."""
    searches = [
        SiteAnnealer(table, start, effort.rng("anneal", table.site), change_cost)
        for table, start in zip(tables, starts)
    ]
    even_weights = np.full(tables[0].members, 1 / tables[0].members)
    tail_weights = even_weights.copy()

    def current_costs() -> np.ndarray:
        return np.sum([search.costs() for search in searches], axis=0)

    def objective(costs: np.ndarray) -> float:
        return weighted_risk(costs, "cvar", cvar_weight, cvar_level)

    def run_round(sweeps: int, temperature: float, smoothing: float) -> int:
        """Weigh the members anew, sweep every site, and give the number of moves made."""
        if cvar_weight:
            # The weights are averaged over rounds, or the worst members would only take turns.
            current_tail = smooth_tail_weights(current_costs(), cvar_level)
            tail_weights[:] += TAIL_UPDATE_RATE * (current_tail - tail_weights)
        weights = (1 - cvar_weight) * even_weights + cvar_weight * tail_weights
        moves_by_site = effort.each(
            lambda search: search.sweep(sweeps, temperature, smoothing, weights), searches
        )
        return sum(moves_by_site)

    sweeps_a_round = 1 if cvar_weight else SWEEPS_A_ROUND
    rounds = max(cooling.sweeps // sweeps_a_round, 1)
    for progress in effort.part(0.95).steps(rounds, label):
        run_round(sweeps_a_round, cooling.temperature_at(progress), cooling.smoothing_at(progress))

    best_choices = starts
    best_value = objective(total_costs(tables, starts))
    for _ in range(MOST_DESCENT_SWEEPS):
        moves = run_round(sweeps=1, temperature=0, smoothing=0)
        changed_lots = sum(search.count_changed_lots() for search in searches)
        value = objective(current_costs()) + change_cost * changed_lots
        if value < best_value:
            best_choices = [search.choice.copy() for search in searches]
            best_value = value
        if not moves or effort.seconds_left == 0:
            break
    return best_choices


@kernel(allocates=True, fastmath=True)
def _sweep(
    changes: WeekChanges,
    prices: Prices,
    quantity: np.ndarray,
    window: np.ndarray,
    choice: np.ndarray,
    weeks: np.ndarray,
    loads: np.ndarray,
    member_weights: np.ndarray,
    starting_choice: np.ndarray,
    change_cost: float,
    temperature: float,
    smoothing: float,
    draws: np.ndarray,
) -> int:
    """Make a sweep for each row of `draws`, and give the number of moves made.

    `choice`, `weeks` and `loads` are updated in place.
    """
    members = loads.shape[0]
    lost_week = loads.shape[1] - 1
    most_changes = np.diff(changes.first).max()
    # For each of a lot's changes: the load of its week, and the weighted cost of joining that
    # week. The costs start at place 1, so that the first change has one before it too.
    entry_loads = np.empty(most_changes, np.float32)
    entry_costs = np.zeros(most_changes + 1, np.float32)
    day_costs = np.empty(window.max())
    moves = 0

    for sweep in range(len(draws)):
        for lot in range(len(choice)):
            size = quantity[lot]
            days = window[lot]
            if days == 1 or size == 0:
                continue
            for member in range(members):
                loads[member, weeks[lot, member]] -= size

            # Gather, price and scatter are three plain passes without branches, so that the
            # middle one compiles to vector instructions.
            change_days = changes.day[changes.first[lot] : changes.first[lot + 1]]
            change_weeks = changes.week[changes.first[lot] : changes.first[lot + 1]]
            count = len(change_days)
            member_row = np.uint64(0) - np.uint64(1)  # wraps to 0 at the first change
            for i in range(count):
                member_row += np.uint64(change_days[i] == 0)
                entry_loads[i] = loads[member_row, change_weeks[i]]
                entry_costs[i + 1] = member_weights[member_row]
            _scale_by_added_cost(
                entry_costs[1:],
                entry_loads[:count],
                change_weeks,
                lost_week,
                size,
                prices,
                smoothing,
            )
            day_costs[:days] = 0
            for i in range(count):
                same_member = np.float32(change_days[i] != 0)
                day_costs[change_days[i]] += entry_costs[i + 1] - entry_costs[i] * same_member

            # So far each day holds only its difference from the day before.
            for day in range(1, days):
                day_costs[day] += day_costs[day - 1]
            day_costs[starting_choice[lot]] -= change_cost

            new_day = _draw_day(day_costs[:days], choice[lot], temperature, draws[sweep, lot])
            if new_day != choice[lot]:
                choice[lot] = new_day
                fill_weeks_of_lot(changes, lot, new_day, weeks[lot])
                moves += 1
            for member in range(members):
                loads[member, weeks[lot, member]] += size
    return moves


@compilable(fastmath=True)
def _scale_by_added_cost(
    weights: np.ndarray,
    loads: np.ndarray,
    weeks: np.ndarray,
    lost_week: int,
    quantity: float,
    prices: Prices,
    smoothing: float,
) -> None:
    """Multiply each weight by the cost of adding `quantity` to the load at the same place.

    A week's fixed cost is smoothed to `prices.week * load / (load + smoothing)`.
    """
    zero = np.float32(0)
    size = np.float32(quantity)
    capacity = np.float32(prices.capacity)
    rent_limit = np.float32(prices.rent_limit)
    rent = np.float32(prices.rent)
    waste = np.float32(prices.waste)
    width = np.float32(smoothing)
    opening = np.float32(prices.week * quantity * smoothing)
    for i in range(len(loads)):
        excess = loads[i] + size - capacity
        added_cost = (
            rent * min(max(excess, zero), size)
            + (waste - rent) * min(max(excess - rent_limit, zero), size)
            + opening / ((loads[i] + width) * (loads[i] + size + width))
        )
        weights[i] *= waste * size if weeks[i] == lost_week else added_cost


@compilable(allocates=True, fastmath=True)
def _draw_day(costs: np.ndarray, current_day: int, temperature: float, uniform: float) -> int:
    """Draw a day by the Boltzmann law, or take the cheapest at zero temperature.

    `costs` is overwritten with the cumulative odds.
    """
    cheapest_day = int(np.argmin(costs))
    least_cost = costs[cheapest_day]
    if temperature == 0:
        if least_cost < costs[current_day] - LEAST_DESCENT_GAIN * abs(least_cost):
            return cheapest_day
        return current_day

    total_odds = 0.0
    for day in range(len(costs)):
        total_odds += np.exp((least_cost - costs[day]) / temperature)
        costs[day] = total_odds
    return min(int(np.searchsorted(costs, uniform * total_odds)), len(costs) - 1)
