"""NSGA-II on pymoo, with its operators. pymoo is slow to import, so this is loaded when used."""

from collections.abc import Callable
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

from twin.planners.dates.fronts.sites import Run, Site
from twin.planners.protocol import Effort

IMPROVED_SHARE = 0.1  # of each generation's children


def evolve(
    site: Site,
    run: Run,
    seeds: list[np.ndarray] | None,
    size: int,
    generations: int,
    effort: Effort,
) -> np.ndarray:
    """The last population's genes. Without `seeds`, pymoo's stock operators start from chance."""
    rng = effort.rng("nsga2", site.name, run)
    genes = rng.integers(site.low, site.high + 1, (size, len(site.low)))
    if seeds is None:
        crossover = SBX(prob=run.crossover, vtype=float, repair=RoundingRepair())
        mutation = PM(prob=1.0, prob_var=run.mutation, vtype=float, repair=RoundingRepair())
    else:
        genes[: len(seeds)] = np.array(seeds).reshape(-1, genes.shape[1])[:size]
        crossover, mutation = _Splice(run.crossover, rng), _Nudge(site, run.mutation, rng)
    algorithm = NSGA2(
        size, sampling=genes, crossover=crossover, mutation=mutation, eliminate_duplicates=False
    )
    problem = _Problem(site, lambda x: site.score(x.astype(np.int64), run.model, run.power))
    algorithm.setup(problem, termination=NoTermination(), seed=int(rng.integers(2**31)))
    for _ in effort.steps(generations):
        algorithm.next()
    return algorithm.pop.get("X").astype(np.int64)


class _Problem(Problem):
    def __init__(self, site: Site, score: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__(
            n_var=len(site.low),
            n_obj=score(site.low[None]).shape[1],
            xl=site.low,
            xu=site.high,
            vtype=int,
        )
        self.score = score
        self.order = site.order

    def _evaluate(self, genes: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"] = self.score(genes)


class _Splice(Crossover):
    """Parents trade the lots on one side of a date, which leaves most weeks as they were."""

    def __init__(self, rate: float, rng: np.random.Generator) -> None:
        super().__init__(2, 2, prob=rate)
        self.rng = rng

    def _do(self, problem: _Problem, parents: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
        later = problem.order > self.rng.choice(problem.order, (parents.shape[1], 1))
        return np.where(later, parents[::-1], parents)


class _Nudge(Mutation):
    """Some genes are drawn again, and some children are then improved by local search."""

    def __init__(self, site: Site, rate: float, rng: np.random.Generator) -> None:
        super().__init__()
        self.site, self.rate, self.rng = site, rate, rng

    def _do(self, problem: _Problem, genes: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
        site, rng, genes = self.site, self.rng, genes.astype(np.int64)
        rows, columns = np.nonzero(rng.random(genes.shape) < self.rate)
        genes[rows, columns] = rng.integers(site.low[columns], site.high[columns] + 1)
        for row in np.flatnonzero(rng.random(len(genes)) < IMPROVED_SHARE):
            genes[row] = site.improve(genes[row], rng)
        return genes
