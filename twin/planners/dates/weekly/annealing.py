"""Simulated annealing of planting dates over many members, on the week table.

A site's plan is held as *offsets*: for each lot, the days from the start of its window to its
planting. A week's *load* is the quantity that ripens in it.

Each step takes one lot out, prices every day of its window in all members at once, and draws its
new day by the Boltzmann law. A *sweep* is one such step for each lot. The search ends with a
*descent*, in which each lot takes its cheapest day.

A week's fixed cost is saved only when its last lot leaves, so moving any other lot shows no gain.
Early on, that cost is therefore *smoothed* to rise gradually with the load, which draws lots out of
the weeks that are nearly empty.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from twin.common.risk import CVAR_LEVEL, smooth_tail_weights, weighted_risk
from twin.common.seeds import derive_seed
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

SWEEPS_A_ROUND = 2  # a round has one temperature and one smoothing
COOLING_TIME_SHARE = 0.95  # of any time limit; the rest is for the descent
MOST_DESCENT_SWEEPS = 20
FIRST_SMOOTHINGS = (0.3, 0.15, 0.5, 0.22)  # one for each try
LOTS_FOR_ALL_TRIES = 1500  # divided by the number of lots, this gives the number of tries
LEAST_SMOOTHING = 1e-7  # avoids dividing by zero in an empty week
EMPTY_LOAD_SHARE = 1e-9  # of a full week; a smaller load is rounding error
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

    Each lot that leaves its day in the starting offsets is charged `change_cost`.
    """

    def __init__(
        self,
        table: SiteTable,
        offsets: np.ndarray,
        rng: np.random.Generator,
        change_cost: float = 0,
    ) -> None:
        self.table = table
        self.rng = rng
        self.change_cost = float(change_cost)
        self.starting_offsets = offsets.astype(np.int64)
        self.offsets = offsets.astype(np.int64)
        self.weeks = table.harvest_weeks(self.offsets)  # (lot, member)
        self.loads = table.loads(self.offsets)  # (member, week), and then what is lost

        # `full_load` is the scale of the smoothing. `lot_cost`, about what one lot can change in
        # the cost, is the scale of the temperature.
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
        """Make `count` sweeps over the lots, and give the number of moves made.

        `temperature` and `smoothing` are shares, as in `Cooling`. `member_weights` sum to 1.
        """
        table = self.table
        return _sweep(
            table.changes,
            table.prices,
            table.quantity,
            table.window,
            self.offsets,
            self.weeks,
            self.loads,
            member_weights,
            self.starting_offsets,
            self.change_cost,
            temperature * self.lot_cost,
            max(smoothing, LEAST_SMOOTHING) * self.full_load,
            self.rng.random((count, len(self.offsets))),
        )

    def costs(self) -> np.ndarray:
        """Give the cost in each member. A load that is only rounding error opens no week."""
        return self.table.costs_of(
            np.where(self.loads < EMPTY_LOAD_SHARE * self.full_load, 0, self.loads)
        )

    def count_changed_lots(self) -> int:
        return (self.offsets != self.starting_offsets).sum()


def best_of_anneals(
    tables: list[SiteTable],
    starts: list[np.ndarray],
    sweeps: int,
    effort: Effort,
    cvar_weight: float = 0,
    cvar_level: float = CVAR_LEVEL,
) -> list[np.ndarray]:
    """Anneal once, or several times in a small case, and give each site's best offsets.

    `starts` has each site's starting offsets. With few lots, which weeks end up in use depends more
    on luck, and each try is quick, so several are made.
    """
    lot_count = sum(map(len, starts))
    tries = int(np.clip(LOTS_FOR_ALL_TRIES // lot_count, 1, len(FIRST_SMOOTHINGS)))
    waves = math.ceil(tries / effort.workers.cores)  # the tries of a wave run side by side

    def run_try(number: int) -> list[np.ndarray]:
        waves_left = waves - number // effort.workers.cores
        try_effort = replace(effort.part(1 / waves_left), seed=derive_seed(effort.seed, number))
        return anneal(
            tables,
            starts,
            Cooling(sweeps=sweeps, smoothest=FIRST_SMOOTHINGS[number]),
            try_effort,
            cvar_weight=cvar_weight,
            cvar_level=cvar_level,
            label="Annealing" if number == tries - 1 else None,
        )

    def objective(offsets_by_site: list[np.ndarray]) -> float:
        return weighted_risk(total_costs(tables, offsets_by_site), "cvar", cvar_weight, cvar_level)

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
    """Give offsets for each site that are no worse than `starts`.

    The CVaR is that of the sites' total cost. Given a `label`, progress is shown to the user.
    """
    annealers = [
        SiteAnnealer(table, start, effort.rng("anneal", table.site), change_cost)
        for table, start in zip(tables, starts)
    ]
    even_weights = np.full(tables[0].members, 1 / tables[0].members)
    tail_weights = even_weights.copy()

    def current_costs() -> np.ndarray:
        return np.sum([annealer.costs() for annealer in annealers], axis=0)

    def objective(costs: np.ndarray) -> float:
        return weighted_risk(costs, "cvar", cvar_weight, cvar_level)

    def run_round(sweeps: int, temperature: float, smoothing: float) -> int:
        """Weigh the members anew, sweep every site, and give the number of moves made."""
        if cvar_weight:
            # The weights are averaged over rounds. Otherwise each round would help the members that
            # are worst now at the expense of others, which would be the worst in the next.
            current_tail = smooth_tail_weights(current_costs(), cvar_level)
            tail_weights[:] += TAIL_UPDATE_RATE * (current_tail - tail_weights)
        weights = (1 - cvar_weight) * even_weights + cvar_weight * tail_weights
        moves_by_site = effort.each(
            lambda annealer: annealer.sweep(sweeps, temperature, smoothing, weights), annealers
        )
        return sum(moves_by_site)

    sweeps_a_round = 1 if cvar_weight else SWEEPS_A_ROUND
    rounds = max(cooling.sweeps // sweeps_a_round, 1)
    for progress in effort.part(COOLING_TIME_SHARE).steps(rounds, label):
        run_round(sweeps_a_round, cooling.temperature_at(progress), cooling.smoothing_at(progress))

    best_offsets = starts
    best_value = objective(total_costs(tables, starts))
    for _ in range(MOST_DESCENT_SWEEPS):
        moves = run_round(sweeps=1, temperature=0, smoothing=0)
        changed_lots = sum(annealer.count_changed_lots() for annealer in annealers)
        value = objective(current_costs()) + change_cost * changed_lots
        if value < best_value:
            best_offsets = [annealer.offsets.copy() for annealer in annealers]
            best_value = value
        if not moves or effort.seconds_left == 0:
            break
    return best_offsets


@kernel(allocates=True, fastmath=True)
def _sweep(
    changes: WeekChanges,
    prices: Prices,
    quantity: np.ndarray,
    window: np.ndarray,
    offsets: np.ndarray,
    weeks: np.ndarray,
    loads: np.ndarray,
    member_weights: np.ndarray,
    starting_offsets: np.ndarray,
    change_cost: float,
    temperature: float,
    smoothing: float,
    draws: np.ndarray,
) -> int:
    """Make a sweep for each row of `draws`, and give the number of moves made.

    `draws` holds uniform random numbers by (sweep, lot). `offsets`, `weeks` and `loads` are updated
    in place. `temperature` is a cost here, and `smoothing` a quantity.
    """
    members = loads.shape[0]
    lost_week = loads.shape[1] - 1
    most_changes = np.diff(changes.first).max()
    # `changes` lists, member after member, the days on which a lot's harvest week changes. These
    # arrays hold, for each change, the load of its week and the weighted cost of joining that week.
    # The costs start at index 1, so that the first change has one before it too.
    entry_loads = np.empty(most_changes, np.float32)
    entry_costs = np.zeros(most_changes + 1, np.float32)
    day_costs = np.empty(window.max())
    moves = 0

    for sweep in range(len(draws)):
        for lot in range(len(offsets)):
            size = quantity[lot]
            days = window[lot]
            if days == 1 or size == 0:  # it cannot move, or moving it changes nothing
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
            day_costs[starting_offsets[lot]] -= change_cost  # a lot that stays is spared the charge

            new_day = _draw_day(day_costs[:days], offsets[lot], temperature, draws[sweep, lot])
            if new_day != offsets[lot]:
                offsets[lot] = new_day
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
    """Multiply each weight by the cost of adding `quantity` to the load at the same index.

    A week's fixed cost is smoothed to `prices.week * load / (load + smoothing)`.
    """
    zero = np.float32(0)
    size = np.float32(quantity)
    capacity = np.float32(prices.capacity)
    rent_limit = np.float32(prices.rent_limit)
    rent = np.float32(prices.rent)
    waste = np.float32(prices.waste)
    width = np.float32(smoothing)
    opening = np.float32(prices.week * quantity * smoothing)  # for the rise in the smoothed cost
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

    `costs` is by day of the window, and is overwritten with the cumulative odds. `uniform` is a
    random number from 0 to 1.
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
