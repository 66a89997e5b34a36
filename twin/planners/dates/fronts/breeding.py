"""NSGA-II on the compiled engine, for the whole case and any objectives.

A child is its first parent, changed by the moves of the annealing search in `dates/search/`, so it
keeps every limit. Crossover is a move that borrows a part of the season from the second parent.

A *steered* child keeps a move if it improves a weighted sum of the objectives, as in memetic
algorithms. The weights point outwards from the front at its parent. A *blind* child keeps every
move. A *point* is a plan's values of the objectives, all of which are minimised.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from twin.case.case import Case
from twin.chain.metrics import figure_of, hard_penalty
from twin.chain.results import sign_of
from twin.common.risk import cvar
from twin.planners.dates.fronts.ranking import crowded_order, undominated
from twin.planners.dates.search.annealing import (
    AnnealingState,
    Leg,
    SearchProblem,
    anneal_round,
    usual_work,
)
from twin.planners.dates.search.moves import SearchSpace
from twin.planners.dates.search.trial import Genes, SearchModel
from twin.planners.objectives import ADDITIVE, account_prices, lot_worth
from twin.planners.protocol import Effort

CHANGES = "changes"  # the objective that counts the lots changed
TAIL_PREFIX = "cvar:"  # marks an objective as a figure's CVaR, and not its mean

# The annealing for each kind of child. `hottest` and `coldest` are temperatures, and `fewest` and
# `most` count the members on which moves are tried. A blind child is so hot that it keeps all.
STEERED_LEG = Leg(runs=1, share=1, hottest=0.002, coldest=0.0002, fewest=40, most=240, rounds=1)
BLIND_LEG = Leg(runs=1, share=1, hottest=1e12, coldest=1e12, fewest=1, most=1, rounds=1)
# The share of children that are blind. No weighted sum leads to a concave part of the front, so
# only blind children can reach one.
BLIND_SHARE = 0.2
BLIND_BORROWING_ODDS = 0.5  # how often a blind move is a crossover, relative to the other moves
CHILD_WORK_SHARE = 1 / 180  # the work on one steered child, as a share of a whole search's
SLOPE_NEIGHBOURS = 2  # the points on each side from which the front's slope is taken
TIE_BREAK_WEIGHT = 0.02  # on profit, so that no child gives profit up for nothing
LEAST_CHANGE_COST = 1e-4  # of one lot's worth, so that no lot is changed for nothing
FEWEST_BLIND_MOVES = 2
WEIGHT_SPREAD = 0.5  # the standard deviation of the logarithm of a random weight
MOST_END_BOOST = 9  # at an end of the front, a weight grows by up to so many times itself


class Objective(NamedTuple):
    """An objective as the user names it: a figure for its mean, `cvar:FIGURE`, or `changes`."""

    name: str

    @property
    def figure(self) -> str:
        return self.name.removeprefix(TAIL_PREFIX)

    @property
    def is_tail(self) -> bool:
        return self.name.startswith(TAIL_PREFIX)

    @property
    def sign(self) -> int:
        """The factor, 1 or -1, that makes less of the figure better."""
        return sign_of(self.figure)

    def value(self, by_member: np.ndarray, cvar_level: float) -> float:
        """Reduce the figure's values in the members to one number, of which less is better."""
        costs = self.sign * by_member
        return cvar(costs, cvar_level) if self.is_tail else float(costs.mean())


@dataclass(frozen=True)
class Population:
    """Plans, with their objectives."""

    plans: list[Genes]
    points: np.ndarray  # (plan, objective); less is better
    penalised_points: np.ndarray  # the same, with a penalty for missing hard minimums

    def __add__(self, other: "Population") -> "Population":
        return Population(
            self.plans + other.plans,
            np.vstack([self.points, other.points]),
            np.vstack([self.penalised_points, other.penalised_points]),
        )

    def only(self, rows: np.ndarray) -> "Population":
        """Keep the plans in these rows, in this order."""
        return Population(
            [self.plans[row] for row in rows], self.points[rows], self.penalised_points[rows]
        )

    def front(self) -> "Population":
        """Keep the plans that no other beats."""
        return self.only(undominated(self.penalised_points))


@dataclass(frozen=True)
class Breeding:
    """What is bred for, and how children are made."""

    case: Case
    model: SearchModel  # the case and its members, as the compiled engine's arrays
    space: SearchSpace  # the lots that may change, and the limits
    objectives: Sequence[Objective]
    cvar_level: float
    crossover_rates: Sequence[float]  # each child draws one as its chance of a second parent
    mutation_rates: Sequence[float]  # a blind child draws one as its moves for each free lot
    steered: bool  # otherwise every child is blind

    def generations(
        self, seeds: list[Genes], size: int, count: int, effort: Effort
    ) -> Iterator[Population]:
        """Yield the front of all plans met so far: at the start, and after each generation.

        `seeds` are the first plans. There are `count` generations, each of `size` children.
        """
        population = self.measure_plans(seeds, effort)
        front = population.front()
        yield front
        if not count:
            return

        for generation, progress in enumerate(effort.steps(count, "NSGA-II")):
            parents = population.only(crowded_order(population.penalised_points)[:size])
            make_child = partial(self._breed_child, parents, front, progress, effort)
            rngs = [effort.rng("nsga2", generation, child) for child in range(size)]
            children = self.measure_plans(effort.each(make_child, rngs), effort)
            population = parents + children
            front = (front + children).front()
            yield front

    def measure_plans(self, plans: list[Genes], effort: Effort) -> Population:
        """Run plans on the compiled engine, and give them with their objectives."""
        # Rounding makes plans that differ only by floating-point error count as one point.
        measures = np.nan_to_num(effort.each(self._measure_plan, plans)).round(6)
        points = measures[:, :-1]
        hard_shortages = measures[:, -1:]
        return Population(plans, points, points + hard_penalty(self.case) * hard_shortages)

    def _measure_plan(self, genes: Genes) -> list[float]:
        """Give a plan's objectives, followed by its mean shortage against hard minimums."""
        figures = self.model.figures(self.case, genes)
        baseline = Genes(*self.space.kept)  # the plan from which changes are counted
        change_count = genes.differs_from(baseline).sum()
        figures[CHANGES] = change_count[None, None]  # as if for one member and one site

        values = []
        for objective in self.objectives:
            # Each figure names the NumPy function that combines its sites, such as "sum".
            over_sites = getattr(np, figure_of(objective.figure).over_sites)
            by_member = over_sites(figures[objective.figure], axis=1)
            values.append(objective.value(by_member, self.cvar_level))
        return [*values, figures["hard_shortage"].sum(axis=1).mean()]

    def _breed_child(
        self,
        ranked: Population,
        front: Population,
        progress: float,
        effort: Effort,
        rng: np.random.Generator,
    ) -> Genes:
        """Breed one child from a population that is ranked with the best first."""
        # Each parent wins a tournament of two.
        first, second = rng.integers(len(ranked.plans), size=(2, 2)).min(axis=1)
        parents = [ranked.plans[first]]
        if rng.random() < rng.choice(self.crossover_rates):
            parents.append(ranked.plans[second])
        space = replace(self.space, rivals=np.array(parents))  # the plans that moves borrow from

        weights, leading = _direction_of_front(front.points, ranked.points[first], rng)
        problem = self.problem(weights, space)
        start = AnnealingState(parents[0], change_price=0.0)
        # The search can steer only by figures that are sums, and by the count of changes.
        is_steered = self.steered and rng.random() > BLIND_SHARE
        if is_steered and self.objectives[leading].figure in (*ADDITIVE, CHANGES):
            share = CHILD_WORK_SHARE * effort.work_share
            # `usual_work` gives a whole search's limits on work and on moves.
            work, moves = (share * most for most in usual_work(problem))
            child = anneal_round(problem, start, STEERED_LEG, progress, rng, effort, work, moves)
        else:
            moves = FEWEST_BLIND_MOVES + rng.binomial(
                len(space.free), rng.choice(self.mutation_rates)
            )
            child = anneal_round(
                problem,
                start,
                BLIND_LEG,
                progress=0,
                rng=rng,
                effort=effort,
                work=np.inf,
                moves=moves,
                borrowing=BLIND_BORROWING_ODDS,
            )
        return child.genes

    def problem(self, weights: np.ndarray, space: SearchSpace) -> SearchProblem:
        """Pose the search problem that comes nearest to a weighted sum of the objectives."""
        case = self.case
        profit_prices = account_prices(case, {"profit": 1})
        prices = np.zeros(len(profit_prices))
        tail_prices = np.zeros(len(profit_prices))  # the part of `prices` that is for tails
        change_cost = 0.0
        for objective, weight in zip(self.objectives, weights):
            if objective.name == CHANGES:
                change_cost += weight
            elif objective.figure in ADDITIVE:
                objective_prices = account_prices(
                    case, {objective.figure: -objective.sign * weight}
                )
                prices += objective_prices
                if objective.is_tail:
                    tail_prices += objective_prices

        # The search has one weight on CVaR for all figures: the tails' share of what is at stake.
        cvar_weight = 0.0
        if tail_prices.any():
            cvar_weight = min(lot_worth(case, tail_prices) / lot_worth(case, prices), 1)

        at_stake = lot_worth(case, prices) + change_cost
        prices += profit_prices * TIE_BREAK_WEIGHT * at_stake / lot_worth(case, profit_prices)
        model = self.model.at_prices(case, prices).for_feasible_plans()
        worth = lot_worth(case, prices)
        change_cost = max(change_cost, LEAST_CHANGE_COST * worth)
        return SearchProblem(model, space, worth, cvar_weight, self.cvar_level, change_cost)


def _direction_of_front(
    front: np.ndarray, point: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Draw weights on the objectives whose direction is roughly normal to the front at a point.

    `front` is by (plan, objective). Give the weights, and the index of a *leading* objective,
    which is drawn with a chance that grows with its weight.
    """
    spans = np.ones(len(point))  # of each objective, among the point's neighbours
    for objective, column in enumerate(np.vstack([front, point]).T):
        values = np.unique(column)
        rank = np.searchsorted(values, point[objective])
        neighbours = values[max(rank - SLOPE_NEIGHBOURS, 0) : rank + SLOPE_NEIGHBOURS + 1]
        if np.ptp(neighbours):
            spans[objective] = np.ptp(neighbours)
        elif point[objective]:  # all plans tie in this objective, so its size sets the scale
            spans[objective] = abs(point[objective])

    weights = np.exp(WEIGHT_SPREAD * rng.standard_normal(len(point)))
    # A point at an end of the front pushes that end further out.
    is_at_an_end = point <= front.min(axis=0)
    weights[is_at_an_end] *= 1 + MOST_END_BOOST * rng.random()
    leading = int(rng.choice(len(point), p=weights / weights.sum()))
    return weights / spans, leading
