"""What NSGA-II needs of one site: compiled scoring, seed plans and local search."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from twin.compiling.kernels import kernel
from twin.planners.dates.fronts.ranking import objectives
from twin.planners.dates.weekly.model import Goal, solve_model
from twin.planners.dates.weekly.options import Options
from twin.planners.dates.weekly.packing import Tariff, pack
from twin.planners.protocol import Effort


class SeasonSite:
    """Genes are days of each lot's window, followed by the capacity if that is decided."""

    def __init__(self, options: Options, free_capacity: bool) -> None:
        self.options, self.table, self.free = (
            options.ripe_if_possible(),
            options.table,
            free_capacity,
        )
        self.weeks = self.table.in_full()
        # The objectives do not count lost crop, so no gene may lose a lot that can ripen.
        ripe = self.weeks[:, :, 0] < self.table.weeks
        self.low = ripe.argmax(axis=1)
        self.high = np.minimum(
            ripe.shape[1] - 1 - ripe[:, ::-1].argmax(axis=1), self.table.window - 1
        )
        if free_capacity:
            total = self.table.quantity.sum()
            self.level = solve_model(
                self.options, Goal(0, Tariff(), peak=True), Effort(), whole=False
            ).value
            self.low = np.append(self.low, int(total / self.table.weeks))
            self.high = np.append(
                self.high, max(int(np.ceil(min(2 * self.level, total))), self.low[-1])
            )
        self.name = self.table.site
        self.order = np.resize(self.table.earliest + self.table.window // 2, len(self.low))

    def score(self, genes: np.ndarray, model: int, power: float) -> np.ndarray:
        loads = population_loads(self.weeks, self.table.quantity, genes, self.table.weeks)[
            :, 0, :-1
        ]
        if not self.free:
            return objectives(loads, self.table.prices.capacity, model, power)
        return np.column_stack([objectives(loads, genes[:, -1], model, power), genes[:, -1]])

    def seeds(self, effort: Effort) -> list[np.ndarray]:
        """Packings into the cheapest few counts of weeks, each with weeks filled in three ways."""
        options, rng = self.options, effort.rng("seeds", self.table.site)
        found: list[np.ndarray] = []
        levels = (
            [np.ceil(self.level * f) for f in (1, 0.95, 1.1)]
            if self.free
            else [self.table.prices.capacity]
        )
        for capacity in levels:
            goal = Goal(capacity, Tariff(week=0.2 * capacity, waste=1))
            start = solve_model(options, goal, effort.part(0.2), whole=False).assignment
            if start is None:
                continue
            weeks = int((options.loads(start)[:-1] > 0).sum())
            for most in [weeks] if self.free else range(weeks + 1, max(weeks - 4, 0), -1):
                fewer = Goal(capacity, Tariff(waste=1), most_weeks=most)
                start = solve_model(options, fewer, effort.part(0.2), whole=False).assignment
                if start is None or (found and effort.seconds_left == 0):
                    break
                for packed in _fillings(options, start, capacity, rng):
                    found.append(np.append(options.choice(packed), [capacity] * self.free))
        return found

    def improve(self, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        count = len(self.table.lots)
        start = self.weeks[np.arange(count), genes[:count], 0].astype(np.int64)
        capacity = genes[-1] if self.free else self.table.prices.capacity
        tariff = Tariff(
            waste=rng.random(), square=10 ** rng.uniform(-5, -1), miss=10 ** rng.uniform(0, 2)
        )
        used = self.options.loads(start) > 0
        packed = pack(
            self.options, start, capacity, tariff, rng, open_weeks=used, sweeps=60, hottest=0.01
        )
        return np.append(self.options.choice(packed), genes[count:])


def _fillings(
    options: Options, start: np.ndarray, capacity: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Gaps spread evenly; then most weeks made exactly full, gently and at the others' expense."""
    used, sweeps = options.loads(start) > 0, int(np.clip(2e6 / len(start), 200, 2000))
    found = [pack(options, start, capacity, Tariff(square=1), rng, open_weeks=used, sweeps=sweeps)]
    worst = max(np.abs(options.loads(found[0])[:-1][used[:-1]] - capacity).max(initial=0), 1)
    for weight in (0.3, 1, 3):
        tariff = Tariff(square=worst**-2, miss=weight * worst**-0.5)
        found.append(
            pack(
                options,
                found[0],
                capacity,
                tariff,
                rng,
                open_weeks=used,
                sweeps=sweeps,
                hottest=0.3,
                coldest=0.003,
            )
        )
    return found


class Site(Protocol):
    """What is bred for: one site in one season, or a whole case on an ensemble."""

    name: str
    low: np.ndarray  # by gene
    high: np.ndarray
    order: np.ndarray  # genes that are near in this are inherited together

    def score(self, genes: np.ndarray, model: int, power: float) -> np.ndarray: ...

    def improve(self, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray: ...


@dataclass(frozen=True)
class Run:
    model: int
    power: float
    crossover: float
    mutation: float


@kernel(allocates=True)
def population_loads(
    weeks: np.ndarray, quantity: np.ndarray, genes: np.ndarray, count: int
) -> np.ndarray:
    """(individual, member, week)"""
    loads = np.zeros((len(genes), weeks.shape[2], count + 1))
    for i in range(len(genes)):
        for lot in range(len(quantity)):
            for member in range(weeks.shape[2]):
                loads[i, member, weeks[lot, genes[i, lot], member]] += quantity[lot]
    return loads
