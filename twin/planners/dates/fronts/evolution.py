"""NSGA-II on pymoo, with its operators. pymoo is slow to import, so this is loaded when used."""

from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair

from twin.planners.dates.fronts.sites import BreedingProblem, Run
from twin.planners.protocol import Effort

IMPROVED_SHARE = 0.1  # of each generation's children


def evolve(
    site: BreedingProblem,
    run: Run,
    seeds: list[np.ndarray] | None,
    size: int,
    generations: int,
    effort: Effort,
) -> np.ndarray:
    """Run NSGA-II once, and give the last population's genes.

    Without `seeds`, the first population is wholly random and pymoo's stock operators are used.
    """
    rng = effort.rng("nsga2", site.name, run)
    genes = rng.integers(site.low, site.high + 1, (size, len(site.low)))
    if seeds is None:
        crossover = SBX(prob=run.crossover, vtype=float, repair=RoundingRepair())
        mutation = PM(prob=1.0, prob_var=run.mutation, vtype=float, repair=RoundingRepair())
    else:
        genes[: len(seeds)] = np.array(seeds).reshape(-1, genes.shape[1])[:size]
        crossover = _Splice(run.crossover, rng)
        mutation = _Nudge(site, run.mutation, rng)

    algorithm = NSGA2(
        size, sampling=genes, crossover=crossover, mutation=mutation, eliminate_duplicates=False
    )
    problem = _Problem(site, run)
    algorithm.setup(problem, termination=NoTermination(), seed=int(rng.integers(2**31)))
    for _ in effort.steps(generations):
        algorithm.next()
    return algorithm.pop.get("X").astype(np.int64)


class _Problem(Problem):
    """A site under one run's model of the objectives, in pymoo's form."""

    def __init__(self, site: BreedingProblem, run: Run) -> None:
        def score(genes: np.ndarray) -> np.ndarray:
            return site.score(genes.astype(np.int64), run.model, run.power)

        objective_count = score(site.low[None]).shape[1]
        super().__init__(
            n_var=len(site.low), n_obj=objective_count, xl=site.low, xu=site.high, vtype=int
        )
        self.score = score
        self.order = site.order

    def _evaluate(self, genes: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"] = self.score(genes)


class _Splice(Crossover):
    """Parents trade the lots on one side of a date, which leaves most weeks as they were."""

    def __init__(self, rate: float, rng: np.random.Generator) -> None:
        super().__init__(n_parents=2, n_offsprings=2, prob=rate)
        self.rng = rng

    def _do(self, problem: _Problem, parents: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
        pair_count = parents.shape[1]
        cut_days = self.rng.choice(problem.order, (pair_count, 1))
        return np.where(problem.order > cut_days, parents[::-1], parents)


class _Nudge(Mutation):
    """Some genes are drawn again, and some children are then improved by local search."""

    def __init__(self, site: BreedingProblem, rate: float, rng: np.random.Generator) -> None:
        super().__init__()
        self.site = site
        self.rate = rate
        self.rng = rng

    def _do(self, problem: _Problem, genes: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
        genes = genes.astype(np.int64)
        rows, columns = np.nonzero(self.rng.random(genes.shape) < self.rate)
        genes[rows, columns] = self.rng.integers(
            self.site.low[columns], self.site.high[columns] + 1
        )

        for row in np.flatnonzero(self.rng.random(len(genes)) < IMPROVED_SHARE):
            genes[row] = self.site.improve(genes[row], self.rng)
        return genes
