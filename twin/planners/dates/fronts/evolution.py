"""NSGA-II on pymoo, with its operators. pymoo is slow to import, so this is loaded when used.

This breeds plans for one site in one season. An individual is a row of whole-number genes, each the
day of its window on which a lot is planted. The site's capacity may follow as a last gene.
"""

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

IMPROVED_SHARE = 0.1  # of each generation's children, which local search then improves


def evolve(
    site: BreedingProblem,
    run: Run,
    seeds: list[np.ndarray] | None,
    size: int,
    generations: int,
    effort: Effort,
) -> np.ndarray:
    """Run NSGA-II once, and give the last population's genes, by (individual, gene).

    `seeds` are good individuals to put in the first population of `size`. Without them it is wholly
    random, and pymoo's stock crossover and mutation are used.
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
    return algorithm.pop.get("X").astype(np.int64)  # pymoo's name for the genes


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
        self.gene_days = site.gene_days

    def _evaluate(self, genes: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"] = self.score(genes)  # pymoo's name for the objectives


class _Splice(Crossover):
    """A crossover in which parents swap the lots whose windows lie after a random day.

    Most weeks then keep the harvest that they had in one parent or the other.
    """

    def __init__(self, rate: float, rng: np.random.Generator) -> None:
        super().__init__(n_parents=2, n_offsprings=2, prob=rate)
        self.rng = rng

    def _do(self, problem: _Problem, parents: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
        pair_count = parents.shape[1]  # the axes are parent, pair and gene
        split_days = self.rng.choice(problem.gene_days, (pair_count, 1))
        return np.where(problem.gene_days > split_days, parents[::-1], parents)


class _Nudge(Mutation):
    """A mutation that redraws some genes, and then improves some children by local search."""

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
