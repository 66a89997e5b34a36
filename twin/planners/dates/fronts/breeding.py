"""NSGA-II on the compiled engine, for the whole case and any objectives.

A child is its first parent, changed by the search's moves, so it keeps every limit. Crossover takes
parts of the season from the second parent. As in memetic algorithms, a move is kept if it helps in
the direction in which the front faces at that parent.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from twin.case.case import Case
from twin.chain.metrics import figure_of, hard_penalty
from twin.chain.results import sign_of
from twin.common.risk import cvar
from twin.planners.dates.fronts.ranking import crowded_order, undominated
from twin.planners.dates.search.annealing import Found, Leg, Problem, anneal_round, usual_work
from twin.planners.dates.search.moves import SearchSpace
from twin.planners.dates.search.trial import Genes, Model
from twin.planners.objectives import ADDITIVE, account_prices, lot_worth
from twin.planners.protocol import Effort

CHANGES, TAIL = "changes", "cvar:"
STEERED = Leg(1, 1, 0.002, 0.0002, 40, 240, 1)
BLIND = Leg(1, 1, 1e12, 1e12, 1, 1, 1)  # so hot that every move is kept
BLIND_SHARE = 0.2  # of children. Steered ones never land in a hollow of the front
CHILD_WORK = 1 / 180  # of a whole search's
NEIGHBOURS = 2  # on each side, from which the front's slope is taken
TIE_BREAK = 0.02  # of the case's own figure, so that no child gives it up for nothing


class Objective(NamedTuple):
    """As the user names it: a figure's mean, `cvar:FIGURE`, or `changes`."""

    name: str

    @property
    def figure(self) -> str:
        return self.name.removeprefix(TAIL)

    @property
    def sign(self) -> int:
        return sign_of(self.figure)

    def of(self, by_member: np.ndarray, level: float) -> float:
        """Less is better."""
        costs = self.sign * by_member
        return cvar(costs, level) if self.name.startswith(TAIL) else float(costs.mean())


class Population(NamedTuple):
    plans: list[Genes]
    points: np.ndarray  # (plan, objective); less is better
    charged: np.ndarray  # the same, with a penalty for missing hard minimums

    def __add__(self, other: Any) -> "Population":
        stacked = (np.vstack(pair) for pair in zip(self[1:], other[1:]))
        return Population(self.plans + other.plans, *stacked)

    def only(self, rows: np.ndarray) -> "Population":
        return Population([self.plans[row] for row in rows], self.points[rows], self.charged[rows])


@dataclass(frozen=True)
class Breeding:
    case: Case
    model: Model
    space: SearchSpace
    objectives: Sequence[Objective]
    level: float  # of CVaR
    crossover_rates: Sequence[float]
    mutation_rates: Sequence[float]  # the share of lots that an unsteered child changes
    steered: bool

    def generations(
        self, seeds: list[Genes], size: int, count: int, effort: Effort
    ) -> Iterator[Population]:
        """The best plans met so far: at the start, and after each generation."""
        population = self.measured(seeds, effort)
        best = population.only(undominated(population.charged))
        yield best
        for number, progress in enumerate(effort.steps(count, "NSGA-II") if count else ()):
            population = population.only(crowded_order(population.charged)[:size])
            tasks = [
                (population, best, progress, effort.rng("nsga2", number, i), effort)
                for i in range(size)
            ]
            children = self.measured(effort.each(lambda task: self._child(*task), tasks), effort)
            population, best = population + children, best + children
            best = best.only(undominated(best.charged))
            yield best

    def measured(self, plans: list[Genes], effort: Effort) -> Population:
        def measure(genes: Genes) -> list[float]:
            figures = self.model.figures(self.case, genes)
            figures[CHANGES] = genes.differs_from(Genes(*self.space.kept)).sum()[None, None]
            own = [(o, getattr(np, figure_of(o.figure).over_sites)) for o in self.objectives]
            values = [o.of(over(figures[o.figure], axis=1), self.level) for o, over in own]
            return [*values, figures["hard_shortage"].sum(axis=1).mean()]

        found = np.nan_to_num(effort.each(measure, plans)).round(6)
        points = found[:, :-1]
        return Population(plans, points, points + hard_penalty(self.case) * found[:, -1:])

    def _child(
        self,
        ranked: Population,
        best: Population,
        progress: float,
        rng: np.random.Generator,
        effort: Effort,
    ) -> Genes:
        """Each parent wins a tournament of two, in which the earlier of `ranked` is the better."""
        first, second = rng.integers(len(ranked.plans), size=(2, 2)).min(axis=1)
        parents = [ranked.plans[first], ranked.plans[second]]
        crosses = rng.random() < rng.choice(self.crossover_rates)
        space = replace(self.space, rivals=np.array(parents if crosses else parents[:1]))
        weights, lead = _facing(best.points, ranked.points[first], rng)
        problem, start = self.problem(weights, space), Found(parents[0], 0.0)
        steered = self.steered and rng.random() > BLIND_SHARE
        if steered and self.objectives[lead].figure in (*ADDITIVE, CHANGES):
            work, moves = (CHILD_WORK * effort.work_share * most for most in usual_work(problem))
            return anneal_round(problem, start, STEERED, progress, rng, effort, work, moves).genes
        moves = 2 + rng.binomial(len(space.free), rng.choice(self.mutation_rates))
        return anneal_round(problem, start, BLIND, 0, rng, effort, np.inf, moves, 0.5).genes

    def problem(self, weights: np.ndarray, space: SearchSpace) -> Problem:
        """The nearest that a search can come to this weighted sum of the objectives."""
        case, weighed = self.case, list(zip(self.objectives, weights))
        usual = account_prices(case, {"profit": 1})
        prices, tails = np.zeros((2, len(usual)))
        for objective, weight in weighed:
            if objective.figure in ADDITIVE:
                own = account_prices(case, {objective.figure: -objective.sign * weight})
                prices, tails = prices + own, tails + own * objective.name.startswith(TAIL)
        changes = sum(weight for objective, weight in weighed if objective.name == CHANGES)
        tail = lot_worth(case, tails) / lot_worth(case, prices) if tails.any() else 0
        prices += usual * TIE_BREAK * (lot_worth(case, prices) + changes) / lot_worth(case, usual)
        model = self.model.at_prices(case, prices).for_feasible_plans()
        problem = Problem(model, space, lot_worth(case, prices), min(tail, 1), self.level)
        return replace(problem, change_cost=max(changes, 1e-4 * problem.lot_worth))


def _facing(
    front: np.ndarray, point: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Weights on the objectives, about square to the front at a point; and the one that leads."""
    spans = np.ones(len(point))
    for k, values in enumerate(map(np.unique, np.vstack([front, point]).T)):
        place = np.searchsorted(values, point[k])
        near = values[max(place - NEIGHBOURS, 0) : place + NEIGHBOURS + 1]
        spans[k] = np.ptp(near) or abs(point[k]) or 1
    weights = np.exp(0.5 * rng.standard_normal(len(point)))
    weights *= np.where(point <= front.min(axis=0), 1 + 9 * rng.random(), 1)  # an end reaches out
    return weights / spans, int(rng.choice(len(point), p=weights / weights.sum()))
