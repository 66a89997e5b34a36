"""The front of mean against CVaR, for the case's own figure and all of its stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import Plan, plan_table
from twin.chain.metrics import hard_penalty
from twin.chain.results import hard_shortage, sign_of, total
from twin.chain.run import Entry, run_chain
from twin.common.days import DAY, NO_DATE
from twin.common.risk import cvar
from twin.planners.claims import breach_notes
from twin.planners.dates.choosing import judges, judging_seed, table_stands_in
from twin.planners.dates.feasible import FeasibleSet
from twin.planners.dates.fronts import scaled_hypervolumes, topsis, undominated
from twin.planners.dates.nsga2_sites import Run
from twin.planners.dates.scope import fits_the_week_table
from twin.planners.dates.search_options import SWEEPS, SearchOptions
from twin.planners.dates.searching import Searcher, searcher_for, starting_plan
from twin.planners.protocol import Effort

SEED_WEIGHTS = (0, 0.15, 0.35, 0.65, 1)
BEYOND_THE_LIMITS = 1e15
MOST_POINTS = 10  # that the chain measures, besides the seeds


@dataclass(frozen=True)
class Breeding:
    runs: Sequence[Run]
    population: int
    generations: int
    seeded: bool


class WholeCase:
    """Genes are each lot's day of its window (-1 leaves it out), and then its variety's place."""

    name = "all"

    def __init__(
        self,
        case: Case,
        searcher: Searcher,
        start: Decisions,
        level: float,
        feasible: FeasibleSet | None,
    ) -> None:
        self.feasible = feasible
        self.searcher, self.start, self.level = searcher, start, level
        owners, (self.first, last) = case.options["lot"].to_numpy(), case.windows
        counts, days = np.bincount(owners), (last - self.first) // DAY
        self.choices, self.first_choice = (
            np.argsort(owners, kind="stable"),
            counts.cumsum() - counts,
        )
        self.low = np.append(-case.optional.astype(int), 0 * counts)
        self.high = np.append(days, counts - 1)
        self.order = np.tile((np.fmax(start.values, self.first) - case.start) // DAY, 2)

    def decisions(self, genes: np.ndarray) -> Decisions:
        days, places = np.split(genes, 2)
        dates = np.where(days < 0, NO_DATE, self.first + days * DAY)
        return Decisions(dates, self.choices[self.first_choice + places], self.start.clock)

    def genes(self, decided: Decisions) -> np.ndarray:
        days = np.where(np.isnat(decided.values), -1, (decided.values - self.first).astype(int))
        return np.append(days, np.argsort(self.choices)[decided.options] - self.first_choice)

    def score(self, genes: np.ndarray, model: int, power: float) -> np.ndarray:
        """A plan that breaks a limit ranks behind all that keep them, the further the worse."""
        points = []
        for decided in map(self.decisions, genes):
            if self.feasible is None or self.feasible.keeps(decided):
                costs = self.searcher.costs(decided)
                points.append((costs.mean(), cvar(costs, self.level)))
            else:
                points.append((BEYOND_THE_LIMITS * (1 + self.feasible.excess(decided)),) * 2)
        return np.array(points).round(6)

    def improve(self, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One lot moves by a day."""
        genes, lot = genes.copy(), rng.integers(len(self.first))
        genes[lot] = np.clip(genes[lot] + rng.choice([-1, 1]), self.low[lot], self.high[lot])
        return genes


def risk_front(
    case: Case,
    weather: xr.Dataset,
    breeding: Breeding,
    level: float,
    weights: Sequence[float],
    effort: Effort,
) -> Plan:
    """The search seeds NSGA-II with a plan for each weight on the tail; the chain judges."""
    from twin.planners.dates.evolution import evolve

    start = starting_plan(case, weather, effort)
    searcher = searcher_for(case, weather, start, effort)
    feasible = (
        None if fits_the_week_table(case, effort.policy) else FeasibleSet.of(case, effort.policy)
    )
    whole, seeds, plan = WholeCase(case, searcher, start, level, feasible), [], start
    for i, weight in enumerate(SEED_WEIGHTS if breeding.seeded else ()):
        wanted = SearchOptions(weight, level, SWEEPS * (2 if i else 1), gently=i > 0)
        plan = searcher.improve(plan, wanted, effort.part(0.15 if i else 0.3))[0]
        seeds.append(whole.genes(plan))
    bred = []
    for done, run in enumerate(breeding.runs):
        effort.workers.report("NSGA-II", done, len(breeding.runs))
        first = (seeds * breeding.population)[: breeding.population] or None
        part = effort.part(0.6 / (len(breeding.runs) - done))
        bred.append(evolve(whole, run, first, breeding.population, breeding.generations, part))
    effort.workers.report("NSGA-II", len(bred), len(bred))
    genes = np.unique(np.vstack([*bred, whole.genes(start)]), axis=0)
    genes = genes[undominated(whole.score(genes, 1, 1))]
    spaced = genes[np.linspace(0, len(genes) - 1, MOST_POINTS).round().astype(int)]
    candidates = [whole.decisions(row) for row in np.unique(np.vstack([spaced, *seeds]), axis=0)]
    results = None
    if table_stands_in(case, weather, effort):
        costs = np.array([searcher.costs(decided) for decided in candidates])
    else:
        plans = (Plan(plan_table(case, decided)) for decided in candidates)
        entries = {str(i): Entry(plan, effort.policy.as_planned) for i, plan in enumerate(plans)}
        fresh, seed = judges(case, weather, effort), judging_seed(effort)
        results = run_chain(case, entries, fresh, seed, effort.workers, engine=effort.engine)
        costs = sign_of(case.judged_by) * total(results, case.judged_by).values
    return _front(case, candidates, (costs, results), level, weights, effort)


def _front(
    case: Case,
    candidates: list[Decisions],
    measured: tuple[np.ndarray, xr.Dataset | None],
    level: float,
    weights: Sequence[float],
    effort: Effort,
) -> Plan:
    """`measured` are the costs (plan, member), and the chain's results if they came from it."""
    (costs, results), figure, sign = measured, case.judged_by, sign_of(case.judged_by)
    plans = [Plan(plan_table(case, decided), "feasible") for decided in candidates]
    charged = points = np.array([(row.mean(), cvar(row, level)) for row in costs])
    if results is not None:
        charged = (
            points + hard_penalty(case) * hard_shortage(results).mean("member").values[:, None]
        )
    rows = undominated(charged)
    closeness = topsis(charged[rows], weights)
    order = np.argsort(-closeness, kind="stable")
    rows, names = rows[order], [f"mean_{figure}", f"cvar_{figure}"]
    alternatives = {
        f"site1-{place + 1}": replace(plans[row], promised=float(sign * points[row, 0]))
        for place, row in enumerate(rows)
    }
    site = case.sites[0] if len(case.sites) == 1 else WholeCase.name
    front = pd.DataFrame(
        {"plan": list(alternatives), "site": site} | dict(zip(names, sign * points[rows].T))
    )
    front = front.assign(model=1, closeness=closeness[order], chosen=rows == rows[0])
    mean, tail = sign * points[rows[0]]
    note = (
        f"Of {len(rows)} on the front, the chosen plan has a mean {figure} of {mean:,.0f} and a "
        f"CVaR of {tail:,.0f}, in {costs.shape[1]:,} members."
    )
    return replace(
        alternatives["site1-1"],
        front=front,
        alternatives=alternatives,
        details={
            "chosen": {site: {"model": 1} | dict(zip(names, (mean, tail)))},
            "hypervolumes": {site: {"1": scaled_hypervolumes([charged[rows]])[0]}},
        },
        notes=(note, *(() if results is None else breach_notes(results, str(rows[0]), effort))),
    )
