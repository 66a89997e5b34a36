"""A front for the whole case on an ensemble: the plans to breed from, and the final measuring.

Breeding runs on the compiled engine, which only approximates some cases. So the plans that it finds
are run through the chain, and the front is drawn again from those results.

A *point* is a plan's values of the objectives, signed so that less is better. TOPSIS ranks the
points by their *closeness* to the ideal, from 0 to 1.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import IN_SAMPLE_PREFIX, Plan, plan_table
from twin.case.plan_limits import original_plan
from twin.chain.engines import CheckedEngine, choose_engine
from twin.chain.metrics import figure_name, hard_penalty
from twin.chain.results import hard_shortage, total
from twin.chain.run import Entry, run_chain
from twin.common.seeds import derive_seed
from twin.planners.claims import breach_notes
from twin.planners.dates.choosing import judging_ensemble, judging_seed
from twin.planners.dates.fronts.breeding import CHANGES, Breeding, Objective, Population
from twin.planners.dates.fronts.ranking import (
    crowded_order,
    scaled_hypervolumes,
    topsis,
    undominated,
)
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.scope import fits_the_week_table
from twin.planners.dates.search.annealing import search
from twin.planners.dates.search.searcher import EngineSearch
from twin.planners.dates.search.trial import Genes
from twin.planners.dates.search_options import SearchOptions
from twin.planners.dates.searching import searcher_for
from twin.planners.objectives import ADDITIVE
from twin.planners.protocol import Effort
from twin.weather.samplers import sample

LOTS_TIMES_MEMBERS = 150_000  # sets the number of members in which each plan is run
FEWEST_MEMBERS = 100
MOST_MEMBERS = 1000
MOST_QUICK_POINTS = 40  # plans that the chain measures, on the compiled engine with no look-ahead
MOST_SLOW_POINTS = 15  # plans that the chain measures otherwise
SEEDING_WORK_SHARE = 0.6  # of a whole search's work, for all the first plans together
SEEDING_TIME_SHARE = 0.25  # of any time limit, for the same


def members_for(case: Case) -> int:
    """Give the number of members in which each plan of a front is run."""
    return int(np.clip(LOTS_TIMES_MEMBERS // len(case.lots), FEWEST_MEMBERS, MOST_MEMBERS))


def breeding_searcher(
    case: Case, weather: xr.Dataset, start: Decisions, effort: Effort
) -> EngineSearch:
    """Set a case up for breeding.

    There is always a limit on changes, even one that cannot bind, so that moves can trade one
    change for another.
    """
    max_changes = effort.policy.max_changes
    if max_changes is None:
        max_changes = len(case.lots)
    feasible = FeasibleSet.of(case, replace(effort.policy, settings={"max_changes": max_changes}))
    members = weather.isel(member=slice(members_for(case)))
    return EngineSearch(case, members, start, effort, feasible)


def seeds_for(
    breeding: Breeding,
    searcher: EngineSearch,
    weather: xr.Dataset,
    start: Decisions,
    effort: Effort,
) -> list[Genes]:
    """Give the first plans: `start`, and a short search's best for each additive objective."""
    case = breeding.case
    objectives = breeding.objectives
    start_genes = searcher.genes(start)
    seeds = [start_genes]
    if not breeding.steered:
        return seeds

    # A search can aim only at a figure that is a sum over the season's events.
    additive_indices = [
        index for index, objective in enumerate(objectives) if objective.figure in ADDITIVE
    ]
    for done, index in enumerate(additive_indices):
        objective = objectives[index]
        seed_effort = effort.part(SEEDING_TIME_SHARE / (len(additive_indices) - done))
        # The week table is quicker, but knows only the figure that ranks the case's plans.
        if objective.figure == case.judged_by and fits_the_week_table(case, effort.policy):
            # The weight on CVaR is 1 for a tail objective, and otherwise 0.
            wanted = SearchOptions(cvar_weight=objective.is_tail, cvar_level=breeding.cvar_level)
            week_searcher = searcher_for(case, weather, start, seed_effort)
            best = week_searcher.improve(start, wanted, seed_effort)[0]
            seeds.append(searcher.genes(best))
        else:
            this_objective_alone = np.eye(len(objectives))[index]
            problem = breeding.problem(this_objective_alone, breeding.space)
            scale = effort.work_share * SEEDING_WORK_SHARE / len(additive_indices)
            seeds.append(search(problem, start_genes, seed_effort, scale)[0])
    return seeds


def measured_front(
    breeding: Breeding,
    bred: Population,
    candidates: Sequence[Decisions],
    weather: xr.Dataset,
    names: Sequence[str],
    weights: Sequence[float],
    effort: Effort,
) -> Plan:
    """Measure the bred plans in the chain, and give the best by TOPSIS, with the front attached.

    The chain runs on fresh members if any may be drawn. A plan that another beats there is dropped.
    `candidates` are the plans of `bred`. For each objective, `names` has its column in the front's
    table, and `weights` its weight in TOPSIS.
    """
    case = breeding.case
    policy = effort.policy.as_planned  # with no re-planning in season
    is_quick = choose_engine(case, [policy]) == "compiled" and not policy.looks_ahead
    shortlist = crowded_order(
        bred.penalised_points, MOST_QUICK_POINTS if is_quick else MOST_SLOW_POINTS
    )
    shortlisted = [candidates[row] for row in shortlist]
    plans = [Plan(plan_table(case, decided), status="feasible") for decided in shortlisted]

    results = _run_in_the_chain(case, plans, weather, is_quick, effort)
    points = _points_in_the_chain(breeding, shortlisted, results)
    penalties = hard_penalty(case) * hard_shortage(results).mean("member").values
    penalised_points = np.nan_to_num(points + penalties[:, None])
    rows, closeness = _ranked_front(penalised_points, weights)

    promised = total(results, case.judged_by).mean("member").values
    # Plans are named as on one season, where each site has a front. Here the whole case counts as
    # site 1, and its objectives as model 1.
    alternatives = {
        f"site1-{rank + 1}": replace(plans[row], promised=float(promised[row]))
        for rank, row in enumerate(rows)
    }

    # The table shows each figure with its natural sign.
    site = case.sites[0] if len(case.sites) == 1 else "all"
    signs = [objective.sign for objective in breeding.objectives]
    columns = dict(zip(names, (points[rows] * signs).T))
    front = pd.DataFrame({"plan": list(alternatives), "site": site} | columns)
    for name, values in zip(names, (bred.points[shortlist[rows]] * signs).T):
        # If the chain ran on fresh members, also show the values on the members bred on.
        if name != CHANGES and effort.may_sample:
            front[IN_SAMPLE_PREFIX + name] = values

    chosen = {name: float(values[0]) for name, values in columns.items()}
    summary = ", ".join(
        f"{_describe(objective)} {chosen[name]:,.0f}"
        for objective, name in zip(breeding.objectives, names)
    )
    note = (
        f"Of {len(rows)} on the front, the chosen plan has: {summary}. That is in "
        f"{results.sizes['member']:,} {'fresh ' if effort.may_sample else ''}members."
    )
    return replace(
        alternatives["site1-1"],
        front=front.assign(model=1, closeness=closeness, chosen=rows == rows[0]),
        alternatives=alternatives,
        details={
            "chosen": {site: {"model": 1} | chosen},
            "hypervolumes": {site: {"1": scaled_hypervolumes([penalised_points[rows]])[0]}},
        },
        notes=(note, *breach_notes(results, str(rows[0]), effort)),
    )


def _run_in_the_chain(
    case: Case, plans: list[Plan], weather: xr.Dataset, is_quick: bool, effort: Effort
) -> xr.Dataset:
    """Run the plans on the judging members. In the results, each is named by its index."""
    if is_quick and effort.may_sample:
        seed = derive_seed(effort.seed, "judges")
        weather = sample(case, weather.attrs["train"], members_for(case), seed)
    else:
        weather = judging_ensemble(case, weather, effort)
    policy = effort.policy.as_planned
    entries = {str(index): Entry(plan, policy) for index, plan in enumerate(plans)}
    # A front has too many plans for SimPy. `CheckedEngine` uses the compiled engine where it can,
    # and repeats only some seasons in SimPy.
    engine = CheckedEngine() if effort.engine == "simpy" else effort.engine
    return run_chain(case, entries, weather, judging_seed(effort), effort.workers, engine=engine)


def _points_in_the_chain(
    breeding: Breeding, plans: list[Decisions], results: xr.Dataset
) -> np.ndarray:
    """Give the objectives in the chain's results, by plan and objective."""
    original = original_plan(breeding.case)
    columns = []
    for objective in breeding.objectives:
        if objective.name == CHANGES:
            by_plan = np.array([[decided.differs_from(original).sum()] for decided in plans])
        else:
            by_plan = total(results, objective.figure).values
        columns.append([objective.value(by_member, breeding.cvar_level) for by_member in by_plan])
    return np.array(columns).T


def _ranked_front(points: np.ndarray, weights: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows of the undominated points, the best by TOPSIS first, and their closeness."""
    rows = undominated(points)
    # Measure from each objective's best value. Otherwise TOPSIS would divide a profit by its whole
    # size, and the differences between plans would hardly count.
    closeness = topsis(points[rows] - points[rows].min(axis=0), weights)
    order = np.argsort(-closeness, kind="stable")
    return rows[order], closeness[order]


def _describe(objective: Objective) -> str:
    if objective.name == CHANGES:
        return "lots changed"
    measure = "CVaR of" if objective.is_tail else "mean"
    return f"{measure} {figure_name(objective.figure)}"
