"""Florentino et al.'s genetic algorithm for harvests."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.schema import Count, Share
from twin.planners.harvests.goal import explain_failure, solve_goal
from twin.planners.harvests.problem import GoalSettings, HarvestProblem
from twin.planners.harvests.repair import Arrays, improve, repair
from twin.planners.protocol import Effort

MIGRATIONS = (0.5, 0.7, 0.9)  # shares of the run
PENALTY = 1000  # for each plot's worth of shortfall, and each farm too many
SWEEPS = 60


class GoalGa(GoalSettings):
    """Four constructions, tournaments, uniform crossover, repair, mutation, migration, elitism."""

    population: Annotated[int, Field(ge=6)] = 60
    generations: Count = 150
    selection_rate: Share = 0.8
    mutation_rate: Share = 0.1
    migration_rate: Share = 0.03

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        problem = HarvestProblem.of(case, weather, self)
        breeder, size = Breeder(problem, effort), self.population
        constructions = (
            breeder.near_ripeness,
            breeder.repaired,
            breeder.improved,
            breeder.partly_exact,
        )
        counts = (size // 3, size // 6, size - size // 3 - 2 * (size // 6), size // 6)
        people = [make() for make, count in zip(constructions, counts) for _ in range(count)]
        ranked = breeder.fittest([(breeder.fitness(one), one) for one in people], size)
        migrations, improved_at = list(MIGRATIONS), 0.0
        for done in effort.steps(self.generations, "Evolving"):
            best = ranked[0][0]
            newcomers = breeder.children([one for _, one in ranked], self.selection_rate)
            mutants = math.ceil(self.mutation_rate * size)
            if breeder.rng.random() < 1 / (1 + math.exp(-10 * done)):
                newcomers += [breeder.mutated(one) for _, one in ranked[len(ranked) - mutants :]]
            ranked = breeder.fittest(
                ranked + [(breeder.fitness(one), one) for one in newcomers], size
            )
            if migrations and done >= migrations[0]:
                migrations.pop(0)
                for place in breeder.rng.permutation(np.arange(1, len(ranked)))[
                    : math.ceil(self.migration_rate * size)
                ]:
                    migrant = breeder.partly_exact()
                    ranked[place] = breeder.fitness(migrant), migrant
                ranked = breeder.fittest(ranked, size)
            improved_at = done if ranked[0][0] < best else improved_at
            if done - improved_at > 0.5:
                break
        if not problem.feasible(ranked[0][1]):
            explain_failure(problem, effort, proved=False)
        return problem.plan(ranked[0][1], None)


class Breeder:
    def __init__(self, problem: HarvestProblem, effort: Effort) -> None:
        self.problem, self.effort, self.rng = problem, effort, effort.rng("ga")
        self.plots = np.arange(len(problem.farm))

    def fitness(self, schedule: np.ndarray) -> float:
        problem = self.problem
        short = problem.shortfall(schedule).sum() / max(problem.tonnes.mean(), 1e-9)
        crowded = np.maximum(problem.farms(schedule) - problem.max_farms, 0).sum()
        return problem.value(schedule) + PENALTY * (
            short + crowded + len(schedule) * bool(short or crowded)
        )

    def fittest(
        self, scored: list[tuple[float, np.ndarray]], size: int
    ) -> list[tuple[float, np.ndarray]]:
        """The best always survives. Copies do not, or they would crowd out the rest."""
        distinct = {one.tobytes(): (score, one) for score, one in reversed(scored)}
        return sorted(distinct.values(), key=lambda pair: pair[0])[:size]

    def near_ripeness(self) -> np.ndarray:
        """Procedure 1: a month drawn round the ripe one, with a variance from 0.1 to 5."""
        problem, rng = self.problem, self.rng
        variance = rng.uniform(0.1, 5, (len(self.plots), 1))
        odds = -(problem.deviation**2) / (2 * variance) + rng.gumbel(size=problem.deviation.shape)
        return np.where(problem.allowed, odds, -np.inf).argmax(axis=1)

    def repaired(self) -> np.ndarray:
        """Procedure 2."""
        return self._repaired(self.near_ripeness(), sweeps=0)

    def improved(self) -> np.ndarray:
        """Procedure 3."""
        return self._repaired(self.near_ripeness())

    def partly_exact(self) -> np.ndarray:
        """Procedure 4: two months are filled greedily, and the solver places the other plots."""
        problem = self.problem
        allowed, free = problem.allowed.copy(), np.ones(len(self.plots), dtype=bool)
        for month in self.rng.permutation(len(problem.dates))[:2]:
            order = np.argsort(problem.deviation[:, month] + self.rng.random(len(free)))
            order = order[free[order] & allowed[order, month]]
            taken = order[
                : np.searchsorted(problem.tonnes[order, month].cumsum(), problem.demand[month]) + 1
            ]
            allowed[taken], free[taken] = np.arange(allowed.shape[1]) == month, False
        rest = replace(problem, allowed=allowed, max_farms=len(free), weights=(1.0, 0.0, 0.0))
        schedule, _ = solve_goal(rest, self.effort.part(0.03), nodes=1, gap=0.2)
        return self._repaired(self.near_ripeness() if schedule is None else schedule)

    def children(self, ranked: list[np.ndarray], rate: float) -> list[np.ndarray]:
        pairs = max(int(rate * len(ranked)) // 2, 1)
        winners = self.rng.integers(len(ranked), size=(pairs, 2, 2)).min(axis=2)
        born = []
        for mother, father in winners:
            mask = self.rng.random(len(self.plots)) < 0.5
            born += [np.where(side, ranked[mother], ranked[father]) for side in (mask, ~mask)]
        return [self._repaired(child) for child in born]

    def mutated(self, schedule: np.ndarray) -> np.ndarray:
        changed = self.rng.random(len(schedule)) < 0.5
        return self._repaired(np.where(changed, self.near_ripeness(), schedule))

    def _repaired(self, schedule: np.ndarray, sweeps: int = SWEEPS) -> np.ndarray:
        problem, (on_sum, on_max, on_farms) = self.problem, self.problem.weights
        # Single moves cannot see the largest deviation, so a random convex price stands in for it.
        power = 1 + (self.rng.choice([0, 0.1, 1]) if on_sum else 2) * bool(on_max)
        price = np.where(
            problem.allowed, (0.01 if on_farms else 1) * problem.deviation ** float(power), np.inf
        )
        data = Arrays(
            price, problem.tonnes, problem.demand, problem.farm, problem.max_farms, float(on_farms)
        )
        repair(data, schedule, self.rng)
        improve(data, schedule, self.rng, sweeps)
        return schedule
