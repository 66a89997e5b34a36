"""What NSGA-II needs of one site: compiled scoring, seed plans and local search.

A week's *load* is the crop that ripens in it. An *assignment* gives each lot a harvest week, and
*packing* improves an assignment by annealing. A `Tariff` says what a week costs, given its load.
*Seeds* are good individuals for the first population. `WeekOptions` holds the weeks in which each
lot can ripen. `solve_model` assigns lots to weeks, and with `whole=False` may split lots to do so.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from twin.compiling.kernels import kernel
from twin.planners.dates.fronts.ranking import weekly_load_objectives
from twin.planners.dates.weekly.model import WeekGoal, solve_model
from twin.planners.dates.weekly.options import WeekOptions
from twin.planners.dates.weekly.packing import Tariff, pack
from twin.planners.protocol import Effort

SEED_CAPACITY_FACTORS = (1, 0.95, 1.1)  # times the least peak load, where capacity is decided
SOLVE_TIME_SHARE = 0.2  # of the time left, for each solve that leads to seeds
WEEK_PRICE_SHARE = 0.2  # in seeds, using a week costs as much as wasting this share of its capacity
PACKING_WORK = 2e6  # lots × passes over them, in packing one seed
FEWEST_PACKING_PASSES = 200
MOST_PACKING_PASSES = 2000
FULL_WEEK_WEIGHTS = (0.3, 1, 3)  # how strongly each further seed favours exactly full weeks


class SeasonSite:
    """One site in one season, as a `BreedingProblem`.

    Its genes are a day of each lot's window, followed by the weekly capacity if that is decided.
    """

    def __init__(self, options: WeekOptions, decides_capacity: bool) -> None:
        self.options = options.ripe_if_possible()
        self.table = options.table
        self.decides_capacity = decides_capacity
        self.name = self.table.site
        # By lot, day of its window, and member, of which there is only one. The week numbered
        # `table.weeks`, one past the last, means that the lot never ripens.
        self.harvest_weeks = self.table.weeks_by_lot_and_day()

        # The objectives do not count lost crop, so no gene may lose a lot that can ripen.
        ripens = self.harvest_weeks[:, :, 0] < self.table.weeks
        last_day_that_ripens = ripens.shape[1] - 1 - ripens[:, ::-1].argmax(axis=1)
        self.low = ripens.argmax(axis=1)
        window_lengths = self.table.window  # in days, by lot
        self.high = np.minimum(last_day_that_ripens, window_lengths - 1)

        if decides_capacity:
            total = self.table.quantity.sum()
            lowest_peak = WeekGoal(capacity=0, tariff=Tariff(), peak=True)
            # No plan's largest weekly load is below this, even if lots may be split.
            self.least_peak = solve_model(self.options, lowest_peak, Effort(), whole=False).value
            least_capacity = int(total / self.table.weeks)
            most_capacity = int(np.ceil(min(2 * self.least_peak, total)))
            self.low = np.append(self.low, least_capacity)
            self.high = np.append(self.high, max(most_capacity, least_capacity))

        mid_window_days = self.table.earliest + window_lengths // 2
        # Any gene for the capacity takes the first lot's day.
        self.gene_days = np.resize(mid_window_days, len(self.low))

    def score(self, genes: np.ndarray, model: int, power: float) -> np.ndarray:
        """Give the objectives by (individual, objective). A decided capacity is the last.

        `model` and `power` are those of `weekly_load_objectives`.
        """
        loads = population_loads(self.harvest_weeks, self.table.quantity, genes, self.table.weeks)
        harvested = loads[:, 0, :-1]  # in the only member, without the crop that never ripens
        if not self.decides_capacity:
            return weekly_load_objectives(harvested, self.table.prices.capacity, model, power)
        capacities = genes[:, -1]
        return np.column_stack(
            [weekly_load_objectives(harvested, capacities, model, power), capacities]
        )

    def seeds(self, effort: Effort) -> list[np.ndarray]:
        """Make good genes to start from.

        For each number of harvest weeks that is near the cheapest, the lots are assigned to that
        many weeks, and then packed in several ways.
        """
        options = self.options
        rng = effort.rng("seeds", self.table.site)
        if self.decides_capacity:
            capacities = [np.ceil(self.least_peak * factor) for factor in SEED_CAPACITY_FACTORS]
        else:
            capacities = [self.table.prices.capacity]

        seeds: list[np.ndarray] = []
        for capacity in capacities:
            capacity_gene = [capacity] if self.decides_capacity else []
            for most_weeks in self._week_counts_to_try(capacity, effort):
                goal = WeekGoal(capacity, Tariff(waste=1), most_weeks=most_weeks)
                start = solve_model(
                    options, goal, effort.part(SOLVE_TIME_SHARE), whole=False
                ).assignment
                if start is None or (seeds and effort.seconds_left == 0):
                    break
                for packed in _fillings(options, start, capacity, rng):
                    seeds.append(np.append(options.offsets(packed), capacity_gene))
        return seeds

    def _week_counts_to_try(self, capacity: float, effort: Effort) -> list[int]:
        """List numbers of harvest weeks around the cheapest at this capacity, the largest first."""
        goal = WeekGoal(capacity, Tariff(week=WEEK_PRICE_SHARE * capacity, waste=1))
        cheapest = solve_model(
            self.options, goal, effort.part(SOLVE_TIME_SHARE), whole=False
        ).assignment
        if cheapest is None:
            return []
        # The last of the loads is the crop that is lost, and not a week.
        week_count = int((self.options.loads(cheapest)[:-1] > 0).sum())
        if self.decides_capacity:
            return [week_count]
        return list(range(week_count + 1, max(week_count - 4, 0), -1))

    def improve(self, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Repack one individual's lots within the weeks that they use, under a random tariff."""
        lot_count = len(self.table.lots)
        start = self.harvest_weeks[np.arange(lot_count), genes[:lot_count], 0].astype(np.int64)
        capacity = genes[-1] if self.decides_capacity else self.table.prices.capacity
        # `waste` prices the load above capacity. `square` and `miss` price the square and the root
        # of a week's gap from capacity: the first evens the gaps out, and the second fills weeks.
        tariff = Tariff(
            waste=rng.random(), square=10 ** rng.uniform(-5, -1), miss=10 ** rng.uniform(0, 2)
        )
        is_used = self.options.loads(start) > 0
        packed = pack(
            self.options, start, capacity, tariff, rng, open_weeks=is_used, sweeps=60, hottest=0.01
        )
        return np.append(self.options.offsets(packed), genes[lot_count:])


def _fillings(
    options: WeekOptions, start: np.ndarray, capacity: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Repack the lots within the weeks that they use, in several ways.

    The first spreads the gaps from the capacity evenly. The others make most weeks exactly full,
    more and more at the expense of the remaining weeks.
    """
    is_used = options.loads(start) > 0
    sweeps = int(np.clip(PACKING_WORK / len(start), FEWEST_PACKING_PASSES, MOST_PACKING_PASSES))
    even = pack(options, start, capacity, Tariff(square=1), rng, open_weeks=is_used, sweeps=sweeps)
    used_loads = options.loads(even)[:-1][is_used[:-1]]
    worst_gap = max(np.abs(used_loads - capacity).max(initial=0), 1)

    fillings = [even]
    for weight in FULL_WEEK_WEIGHTS:
        # Each term is scaled so that the worst gap costs 1 by `square`, and `weight` by `miss`.
        tariff = Tariff(square=worst_gap**-2, miss=weight * worst_gap**-0.5)
        filling = pack(
            options,
            even,
            capacity,
            tariff,
            rng,
            open_weeks=is_used,
            sweeps=sweeps,
            hottest=0.3,
            coldest=0.003,
        )
        fillings.append(filling)
    return fillings


class BreedingProblem(Protocol):
    """What `evolution.evolve` needs of the problem that it breeds for."""

    name: str
    low: np.ndarray  # each gene's least value
    high: np.ndarray  # each gene's greatest value
    gene_days: np.ndarray  # a day for each gene; genes with near days are inherited together

    def score(self, genes: np.ndarray, model: int, power: float) -> np.ndarray:
        """Give a model's objectives for each row of genes."""

    def improve(self, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Improve one individual's genes by local search."""


@dataclass(frozen=True)
class Run:
    """The settings of one run of NSGA-II.

    A run's repr seeds its random stream, so renaming the class or a field changes the plans found.
    """

    model: int  # of the objectives; see `ranking.weekly_load_objectives`
    power: float  # the exponent on gaps from the capacity, in models 2 and 3
    crossover: float  # the chance for each pair of parents
    mutation: float  # the chance for each gene


@kernel(allocates=True)
def population_loads(
    harvest_weeks: np.ndarray, quantity: np.ndarray, genes: np.ndarray, week_count: int
) -> np.ndarray:
    """Sum the loads by individual, member and week. One further week holds what never ripens."""
    member_count = harvest_weeks.shape[2]
    loads = np.zeros((len(genes), member_count, week_count + 1))
    for individual in range(len(genes)):
        for lot in range(len(quantity)):
            for member in range(member_count):
                week = harvest_weeks[lot, genes[individual, lot], member]
                loads[individual, member, week] += quantity[lot]
    return loads
