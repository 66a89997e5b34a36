"""Annealing of planting dates over many members.

Each step takes one lot out, prices every day of its window in all members at once, and draws
its new day by the Boltzmann law. A week's fixed cost is a step that no single lot can climb
down, so early on it is smoothed into a slope that drains thin weeks.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from twin.common.risk import CVAR_LEVEL, smooth_tail_weights, weighted_risk
from twin.common.seeds import derive
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel
from twin.planners.dates.search_options import SWEEPS
from twin.planners.dates.weekly.table import Changes, Prices, SiteTable, total_costs, weeks_of_lot
from twin.planners.protocol import Effort

SWEEPS_A_ROUND = 2
SMOOTHINGS = (0.3, 0.15, 0.5, 0.22)
LOTS_FOR_ALL_TRIES = 1500


@dataclass(frozen=True)
class Cooling:
    """Temperatures are shares of one lot's cost; smoothing is a share of the weekly capacity."""

    sweeps: int = SWEEPS
    hottest: float = 0.03
    coldest: float = 0.0004
    smoothest: float = 0.3
    sharpest: float = 0.01


class Search:
    """One site's plan while it is being improved."""

    def __init__(
        self, table: SiteTable, choice: np.ndarray, rng: np.random.Generator, change_cost: float = 0
    ) -> None:
        self.table, self.rng, self.change_cost = table, rng, float(change_cost)
        self.choice, self.kept = choice.astype(np.int64), choice.astype(np.int64)
        self.weeks = table.harvest_weeks(self.choice)
        self.loads = table.loads(self.choice)
        prices, size = table.prices, max(table.quantity.mean(), 1e-9)
        self.full = min(prices.capacity, table.quantity.sum()) or size
        self.lot_cost = max(size * (prices.waste + prices.week / max(self.full, size)), 1e-9)

    def sweep(self, count: int, temperature: float, smoothing: float, weights: np.ndarray) -> int:
        table = self.table
        return _sweep(
            table.changes,
            table.prices,
            table.quantity,
            table.window,
            self.choice,
            self.weeks,
            self.loads,
            weights,
            self.kept,
            self.change_cost,
            temperature * self.lot_cost,
            max(smoothing, 1e-7) * self.full,
            self.rng.random((count, len(self.choice))),
        )

    def costs(self) -> np.ndarray:
        return self.table.costs_of(np.where(self.loads < 1e-9 * self.full, 0, self.loads))


def best_of_anneals(
    tables: list[SiteTable],
    starts: list[np.ndarray],
    sweeps: int,
    effort: Effort,
    cvar_weight: float = 0,
    cvar_level: float = CVAR_LEVEL,
) -> list[np.ndarray]:
    """Few lots leave more to luck in which weeks get used, and time for several tries."""
    tries = int(np.clip(LOTS_FOR_ALL_TRIES // sum(map(len, starts)), 1, len(SMOOTHINGS)))
    turns = math.ceil(tries / effort.workers.cores)

    def attempt(number: int) -> list[np.ndarray]:
        own = effort.part(1 / (turns - number // effort.workers.cores))
        return anneal(
            tables,
            starts,
            Cooling(sweeps, smoothest=SMOOTHINGS[number]),
            replace(own, seed=derive(effort.seed, number)),
            cvar_weight=cvar_weight,
            cvar_level=cvar_level,
            label="Annealing" if number == tries - 1 else None,
        )

    return min(
        effort.each(attempt, range(tries)),
        key=lambda found: weighted_risk(
            total_costs(tables, found), "cvar", cvar_weight, cvar_level
        ),
    )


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
    """Choices for each site that are no worse than `starts`. CVaR is of the sites' total."""
    searches = [
        Search(t, c, effort.rng("anneal", t.site), change_cost) for t, c in zip(tables, starts)
    ]
    even = np.full(tables[0].members, 1 / tables[0].members)
    tail = even.copy()

    def objective(costs: np.ndarray) -> float:
        return weighted_risk(costs, "cvar", cvar_weight, cvar_level)

    def round_at(count: int, temperature: float, smoothing: float) -> int:
        if cvar_weight:  # averaged over rounds, or the worst members would only take turns
            tail[:] += 0.15 * (
                smooth_tail_weights(np.sum([s.costs() for s in searches], axis=0), cvar_level)
                - tail
            )
        weights = (1 - cvar_weight) * even + cvar_weight * tail
        return sum(effort.each(lambda s: s.sweep(count, temperature, smoothing, weights), searches))

    sweeps = 1 if cvar_weight else SWEEPS_A_ROUND
    for done in effort.part(0.95).steps(max(cooling.sweeps // sweeps, 1), label):
        round_at(
            sweeps,
            cooling.hottest * (cooling.coldest / cooling.hottest) ** done,
            cooling.smoothest * (cooling.sharpest / cooling.smoothest) ** done,
        )
    best, least = starts, objective(total_costs(tables, starts))
    for _ in range(20):
        moves = round_at(1, 0, 0)
        changed = sum((s.choice != s.kept).sum() for s in searches)
        found = objective(np.sum([s.costs() for s in searches], axis=0)) + change_cost * changed
        if found < least:
            best, least = [s.choice.copy() for s in searches], found
        if not moves or effort.seconds_left == 0:
            break
    return best


@kernel(allocates=True, fastmath=True)
def _sweep(
    changes: Changes,
    prices: Prices,
    quantity: np.ndarray,
    window: np.ndarray,
    choice: np.ndarray,
    weeks: np.ndarray,
    loads: np.ndarray,
    weights: np.ndarray,
    kept: np.ndarray,
    change_cost: float,
    temperature: float,
    smoothing: float,
    draws: np.ndarray,
) -> int:
    members, lost = loads.shape[0], loads.shape[1] - 1
    most = np.diff(changes.first).max()
    load, price = np.empty(most, np.float32), np.zeros(most + 1, np.float32)
    cost, moves = np.empty(window.max()), 0
    for sweep in range(len(draws)):
        for lot in range(len(choice)):
            size, days = quantity[lot], window[lot]
            if days == 1 or size == 0:
                continue
            for member in range(members):
                loads[member, weeks[lot, member]] -= size
            day_of = changes.day[changes.first[lot] : changes.first[lot + 1]]
            week_of = changes.week[changes.first[lot] : changes.first[lot + 1]]
            # Three plain passes, so that the middle one compiles to vector instructions.
            row = np.uint64(0) - np.uint64(1)
            for i in range(len(day_of)):
                row += np.uint64(day_of[i] == 0)
                load[i], price[i + 1] = loads[row, week_of[i]], weights[row]
            _price(load[: len(day_of)], week_of, lost, size, prices, smoothing, price[1:])
            cost[:days] = 0
            for i in range(len(day_of)):
                cost[day_of[i]] += price[i + 1] - price[i] * np.float32(day_of[i] != 0)
            for day in range(1, days):
                cost[day] += cost[day - 1]
            cost[kept[lot]] -= change_cost
            day = _draw(cost[:days], choice[lot], temperature, draws[sweep, lot])
            if day != choice[lot]:
                choice[lot] = day
                weeks_of_lot(changes, lot, day, weeks[lot])
                moves += 1
            for member in range(members):
                loads[member, weeks[lot, member]] += size
    return moves


@compilable(fastmath=True)
def _price(
    loads: np.ndarray,
    weeks: np.ndarray,
    lost: int,
    quantity: float,
    prices: Prices,
    smoothing: float,
    weights: np.ndarray,
) -> None:
    """Multiply each weight by the cost of adding `quantity` to that load."""
    single, zero = np.float32, np.float32(0)
    size, capacity, limit = single(quantity), single(prices.capacity), single(prices.rent_limit)
    rent, waste, slope = single(prices.rent), single(prices.waste), single(smoothing)
    opening = single(prices.week * quantity * smoothing)
    for i in range(len(loads)):
        over = loads[i] + size - capacity
        added = (
            rent * min(max(over, zero), size)
            + (waste - rent) * min(max(over - limit, zero), size)
            + opening / ((loads[i] + slope) * (loads[i] + size + slope))
        )
        weights[i] *= waste * size if weeks[i] == lost else added


@compilable(allocates=True, fastmath=True)
def _draw(cost: np.ndarray, current: int, temperature: float, uniform: float) -> int:
    best = int(np.argmin(cost))
    least = cost[best]
    if temperature == 0:
        return best if least < cost[current] - 1e-5 * abs(least) else current
    total = 0.0
    for day in range(len(cost)):
        total += np.exp((least - cost[day]) / temperature)
        cost[day] = total
    return min(int(np.searchsorted(cost, uniform * total)), len(cost) - 1)
