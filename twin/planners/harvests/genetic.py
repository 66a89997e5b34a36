"""Florentino et al.'s genetic algorithm for the harvest problem of `problem.py`.

The first population of schedules comes from the paper's four constructions. In each generation,
tournaments pick parents, uniform crossover makes children, and the worst schedules are mutated with
a chance that rises over the run. Every new schedule is repaired and improved, and the fittest
survive. Three times in the run, newly constructed migrants replace a few schedules.

A schedule's fitness is the objective, plus a large penalty if it breaks a constraint.

A *plot* is a lot, and a *schedule* is an array with each plot's month of cutting. A plot's
*deviation* is the number of months between its ripeness and its cutting.
"""

import math
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.schema import Count, Share
from twin.planners.harvests.goal import explain_failure, solve_goal
from twin.planners.harvests.problem import GoalFigures, GoalSettings, HarvestProblem
from twin.planners.harvests.repair import RepairData, improve, repair
from twin.planners.protocol import Effort

MIGRATION_TIMES = (0.5, 0.7, 0.9)  # shares of the run
PATIENCE = 0.5  # the run ends after this share of it passes without a better schedule
PENALTY = 1000  # added to fitness for each mean plot's worth of shortfall, and each farm too many
IMPROVING_PASSES = 60  # passes over all the plots, when a schedule is improved
DEVIATION_TIE_BREAK = 0.01  # the weight on deviation in a repair whose aim is fewer visits
MUTATION_STEEPNESS = 10  # of the logistic curve on which the chance of mutation rises from 1/2
GREEDY_MONTHS = 2  # that procedure 4 fills before it calls the solver
PARTIAL_SOLVE_TIME_SHARE = 0.03  # of the time left, for each such call
PARTIAL_SOLVE_GAP = 0.2  # the relative gap to the bound at which such a call may stop


class Individual(NamedTuple):
    """A schedule with its fitness, of which less is better."""

    fitness: float
    schedule: np.ndarray


class GoalGa(GoalSettings):
    """The genetic planner of harvest months, which proves no bound."""

    population: Annotated[int, Field(ge=6)] = 60
    generations: Count = 150
    selection_rate: Share = 0.8  # children, as a share of the population
    mutation_rate: Share = 0.1  # the worst schedules that are mutated, as a share of the population
    # the schedules that migrants replace, as a share of the population
    migration_rate: Share = 0.03

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        problem = HarvestProblem.of(case, weather, self)
        schedule = self._evolve(Breeder(problem, effort), effort)
        if not problem.is_feasible(schedule):
            explain_failure(problem, effort, proved=False)
        return problem.plan(schedule, bound=None)

    def _evolve(self, breeder: "Breeder", effort: Effort) -> np.ndarray:
        """Run the generations, and give the fittest schedule."""
        ranked = self._first_generation(breeder)
        migration_times = list(MIGRATION_TIMES)
        improved_at = 0.0
        for progress in effort.steps(self.generations, "Evolving"):
            best_fitness = ranked[0].fitness
            ranked = self._next_generation(breeder, ranked, progress)
            if migration_times and progress >= migration_times[0]:
                migration_times.pop(0)
                ranked = self._admit_migrants(breeder, ranked)

            if ranked[0].fitness < best_fitness:
                improved_at = progress
            if progress - improved_at > PATIENCE:
                break
        return ranked[0].schedule

    def _first_generation(self, breeder: "Breeder") -> list[Individual]:
        """Construct schedules by procedures 1 to 4, in shares of about 2:1:2:1, and rank them."""
        third = self.population // 3
        sixth = self.population // 6
        remainder = self.population - third - 2 * sixth
        schedules = [breeder.draw_near_ripeness() for _ in range(third)]
        schedules += [breeder.draw_and_repair() for _ in range(sixth)]
        schedules += [breeder.draw_and_improve() for _ in range(remainder)]
        schedules += [breeder.solve_partly() for _ in range(sixth)]
        return _fittest([breeder.evaluate(schedule) for schedule in schedules], self.population)

    def _next_generation(
        self, breeder: "Breeder", ranked: list[Individual], progress: float
    ) -> list[Individual]:
        """Breed and mutate, and keep the fittest. `progress` runs from 0 to 1 over the run."""
        schedules = [individual.schedule for individual in ranked]
        offspring = breeder.breed(schedules, self.selection_rate)

        mutation_chance = 1 / (1 + math.exp(-MUTATION_STEEPNESS * progress))
        if breeder.rng.random() < mutation_chance:
            mutant_count = math.ceil(self.mutation_rate * self.population)
            worst = schedules[len(schedules) - mutant_count :]
            offspring += [breeder.mutate(schedule) for schedule in worst]

        newcomers = [breeder.evaluate(schedule) for schedule in offspring]
        return _fittest(ranked + newcomers, self.population)

    def _admit_migrants(self, breeder: "Breeder", ranked: list[Individual]) -> list[Individual]:
        """Replace a few random schedules, but never the best, with newly constructed ones."""
        migrant_count = math.ceil(self.migration_rate * self.population)
        replaced_ranks = breeder.rng.permutation(np.arange(1, len(ranked)))[:migrant_count]
        mixed = list(ranked)
        for rank in replaced_ranks:
            mixed[rank] = breeder.evaluate(breeder.solve_partly())
        return _fittest(mixed, self.population)


def _fittest(individuals: list[Individual], count: int) -> list[Individual]:
    """Rank the best `count` individuals. Copies are dropped, or they would crowd out the rest."""
    distinct = {individual.schedule.tobytes(): individual for individual in reversed(individuals)}
    return sorted(distinct.values(), key=lambda individual: individual.fitness)[:count]


class Breeder:
    """The constructions and genetic operators, which all draw from one random stream."""

    def __init__(self, problem: HarvestProblem, effort: Effort) -> None:
        self.problem = problem
        self.effort = effort
        self.rng = effort.rng("ga")
        self.plot_count = len(problem.farm)

    def evaluate(self, schedule: np.ndarray) -> Individual:
        """Give a schedule its fitness: the objective, and a penalty for what it breaks."""
        problem = self.problem
        plots_short = problem.shortfall(schedule).sum() / max(problem.tonnes.mean(), 1e-9)
        extra_farms = np.maximum(problem.farms_by_month(schedule) - problem.max_farms, 0).sum()
        violation = plots_short + extra_farms
        if violation:  # even the least violation must rank below the feasible schedules
            violation += self.plot_count
        return Individual(problem.value(schedule) + PENALTY * violation, schedule)

    def draw_near_ripeness(self) -> np.ndarray:
        """Draw each plot's month from a bell curve round its ripe month (procedure 1)."""
        problem = self.problem
        variance = self.rng.uniform(0.1, 5, (self.plot_count, 1))  # in months squared
        log_odds = -(problem.deviation**2) / (2 * variance)
        # Adding Gumbel noise and taking the largest draws each month in proportion to its odds.
        noisy_odds = log_odds + self.rng.gumbel(size=problem.deviation.shape)
        return np.where(problem.allowed, noisy_odds, -np.inf).argmax(axis=1)

    def draw_and_repair(self) -> np.ndarray:
        """Draw a schedule, and move plots to the months that are short (procedure 2)."""
        return self._repair_and_improve(self.draw_near_ripeness(), passes=0)

    def draw_and_improve(self) -> np.ndarray:
        """Draw a schedule, repair it, and then lower its deviations (procedure 3)."""
        return self._repair_and_improve(self.draw_near_ripeness())

    def solve_partly(self) -> np.ndarray:
        """Fill two months greedily, and have the solver assign the other plots (procedure 4)."""
        problem = self.problem
        months = np.arange(len(problem.dates))
        allowed = problem.allowed.copy()
        is_free = np.ones(self.plot_count, dtype=bool)
        for month in self.rng.permutation(len(months))[:GREEDY_MONTHS]:
            # Deviations are whole months, so the random part only breaks ties.
            ripest_first = np.argsort(
                problem.deviation[:, month] + self.rng.random(self.plot_count)
            )
            candidates = ripest_first[is_free[ripest_first] & allowed[ripest_first, month]]
            supply = problem.tonnes[candidates, month].cumsum()
            taken = candidates[: np.searchsorted(supply, problem.demand[month]) + 1]
            allowed[taken] = months == month  # these plots may now be cut in no other month
            is_free[taken] = False

        # The solver sees only the total deviation, and no limit on farms.
        simplified = replace(
            problem,
            allowed=allowed,
            max_farms=self.plot_count,
            weights=GoalFigures(total_deviation=1.0),
        )
        solver_effort = self.effort.part(PARTIAL_SOLVE_TIME_SHARE)
        schedule, _ = solve_goal(simplified, solver_effort, nodes=1, gap=PARTIAL_SOLVE_GAP)
        if schedule is None:
            schedule = self.draw_near_ripeness()
        return self._repair_and_improve(schedule)

    def breed(self, ranked: list[np.ndarray], selection_rate: float) -> list[np.ndarray]:
        """Make two children of each pair of tournament winners. `ranked` has the best first."""
        pair_count = max(int(selection_rate * len(ranked)) // 2, 1)
        # The axes are pair, parent and contestant. The lower rank wins each tournament of two.
        contestants = self.rng.integers(len(ranked), size=(pair_count, 2, 2))
        children = []
        for mother, father in contestants.min(axis=2):
            from_mother = self.rng.random(self.plot_count) < 0.5
            children.append(np.where(from_mother, ranked[mother], ranked[father]))
            children.append(np.where(from_mother, ranked[father], ranked[mother]))
        return [self._repair_and_improve(child) for child in children]

    def mutate(self, schedule: np.ndarray) -> np.ndarray:
        """Give a copy of the schedule in which about half of the plots have drawn a new month."""
        is_redrawn = self.rng.random(len(schedule)) < 0.5
        return self._repair_and_improve(np.where(is_redrawn, self.draw_near_ripeness(), schedule))

    def _repair_and_improve(
        self, schedule: np.ndarray, passes: int = IMPROVING_PASSES
    ) -> np.ndarray:
        """Repair and improve a schedule in place, and give it back."""
        problem = self.problem
        data = RepairData(
            price=self._draw_deviation_prices(),
            tonnes=problem.tonnes,
            demand=problem.demand,
            farm=problem.farm,
            max_farms=problem.max_farms,
            visit_price=float(problem.weights.farm_visits),
        )
        repair(data, schedule, self.rng)
        improve(data, schedule, self.rng, passes)
        return schedule

    def _draw_deviation_prices(self) -> np.ndarray:
        """Price each plot's deviation in each month, for one repair.

        The result is by (plot, month), and infinite where the plot may not be cut. A move of one
        plot seldom changes the largest deviation. So if the objective weighs the largest,
        deviations are raised to a power, often drawn at random, which makes large ones dearer.
        """
        problem = self.problem
        weights = problem.weights
        convexity = self.rng.choice([0, 0.1, 1]) if weights.total_deviation else 2
        power = float(1 + convexity) if weights.max_deviation else 1.0
        scale = DEVIATION_TIE_BREAK if weights.farm_visits else 1
        return np.where(problem.allowed, scale * problem.deviation**power, np.inf)
