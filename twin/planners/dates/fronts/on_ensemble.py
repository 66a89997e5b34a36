"""A front for the whole case on an ensemble: its seeds, and the chain's word on what was bred."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import IN_SAMPLE, Plan, plan_table
from twin.case.plan_limits import original_plan
from twin.chain.engines import Checked
from twin.chain.metrics import figure_name, hard_penalty
from twin.chain.results import hard_shortage, total
from twin.chain.run import Entry, run_chain
from twin.chain.support import COMPILED_ENGINE, unsupported
from twin.common.seeds import derive
from twin.planners.claims import breach_notes
from twin.planners.dates.choosing import judges, judging_seed
from twin.planners.dates.fronts.breeding import CHANGES, TAIL, Breeding, Objective, Population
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

LOT_MEMBERS = 150_000  # in which each plan is run, while breeding and afterwards
FEWEST_MEMBERS, MOST_MEMBERS = 100, 1000
MOST_POINTS = {"compiled": 40, "simpy": 15}  # that the chain measures
SEEDING = 0.6  # of a whole search's work, for all the seeds together


def members_for(case: Case) -> int:
    return int(np.clip(LOT_MEMBERS // len(case.lots), FEWEST_MEMBERS, MOST_MEMBERS))


def searcher_of(case: Case, weather: xr.Dataset, start: Decisions, effort: Effort) -> EngineSearch:
    """It always counts changes, so that its moves can trade one for another."""
    most = len(case.lots) if effort.policy.max_changes is None else effort.policy.max_changes
    feasible = FeasibleSet.of(case, replace(effort.policy, settings={"max_changes": most}))
    own = weather.isel(member=slice(members_for(case)))
    return EngineSearch(case, own, start, effort, feasible)


def seeds_for(
    breeding: Breeding,
    searcher: EngineSearch,
    weather: xr.Dataset,
    start: Decisions,
    effort: Effort,
) -> list[Genes]:
    """The starting plan, and a short search towards each objective that a search can price."""
    case, objectives, seeds = breeding.case, breeding.objectives, [searcher.genes(start)]
    ends = [k for k, o in enumerate(objectives) if o.figure in ADDITIVE and breeding.steered]
    for done, k in enumerate(ends):
        part = effort.part(0.25 / (len(ends) - done))
        if objectives[k].figure == case.judged_by and fits_the_week_table(case, effort.policy):
            wanted = SearchOptions(objectives[k].name.startswith(TAIL), breeding.level)
            found = searcher_for(case, weather, start, part).improve(start, wanted, part)[0]
            seeds.append(searcher.genes(found))
        else:
            problem = breeding.problem(np.eye(len(objectives))[k], breeding.space)
            scale = effort.work_share * SEEDING / len(ends)
            seeds.append(search(problem, seeds[0], part, scale)[0])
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
    """Plans that another beats in the chain, on fresh members if any may be drawn, are dropped.

    candidates: the plans of `bred`. names: of the objectives' columns.
    """
    case, objectives, policy = breeding.case, breeding.objectives, effort.policy.as_planned
    quick = not (unsupported(case, policy, COMPILED_ENGINE) or policy.looks_ahead)
    kept = crowded_order(bred.charged, MOST_POINTS["compiled" if quick else "simpy"])
    plans = [Plan(plan_table(case, candidates[row]), "feasible") for row in kept]
    if quick and effort.may_sample:
        seed = derive(effort.seed, "judges")
        weather = sample(case, weather.attrs["train"], members_for(case), seed)
    else:
        weather = judges(case, weather, effort)
    entries = {str(i): Entry(plan, policy) for i, plan in enumerate(plans)}
    # A front has too many plans to run them all in SimPy.
    engine = Checked() if effort.engine == "simpy" else effort.engine
    results = run_chain(case, entries, weather, judging_seed(effort), effort.workers, engine=engine)
    figures = {o.figure: total(results, o.figure).values for o in objectives if o.name != CHANGES}
    figures[CHANGES] = np.array(
        [[candidates[row].differs_from(original_plan(case)).sum()] for row in kept]
    )
    points = np.array(
        [[o.of(row, breeding.level) for row in figures[o.figure]] for o in objectives]
    )
    short = hard_penalty(case) * hard_shortage(results).mean("member").values
    charged = np.nan_to_num(points + short).T
    rows = undominated(charged)
    # From the best values on, as a profit's size says nothing of what is at stake in it.
    closeness = topsis(charged[rows] - charged[rows].min(axis=0), weights)
    rows, closeness = (own[np.argsort(-closeness, kind="stable")] for own in (rows, closeness))
    promised = total(results, case.judged_by).mean("member").values
    alternatives = {
        f"site1-{place + 1}": replace(plans[row], promised=float(promised[row]))
        for place, row in enumerate(rows)
    }
    site, signs = case.sites[0] if len(case.sites) == 1 else "all", [o.sign for o in objectives]
    measured = dict(zip(names, (points.T[rows] * signs).T))
    front = pd.DataFrame({"plan": list(alternatives), "site": site} | measured)
    for name, values in zip(names, (bred.points[kept[rows]] * signs).T):
        if name != CHANGES and effort.may_sample:
            front[IN_SAMPLE + name] = values
    chosen = {name: float(values[0]) for name, values in measured.items()}
    said = ", ".join(f"{_words(o)} {chosen[name]:,.0f}" for o, name in zip(objectives, names))
    note = (
        f"Of {len(rows)} on the front, the chosen plan has: {said}. That is in "
        f"{results.sizes['member']:,} {'fresh ' if effort.may_sample else ''}members."
    )
    return replace(
        alternatives["site1-1"],
        front=front.assign(model=1, closeness=closeness, chosen=rows == rows[0]),
        alternatives=alternatives,
        details={
            "chosen": {site: {"model": 1} | chosen},
            "hypervolumes": {site: {"1": scaled_hypervolumes([charged[rows]])[0]}},
        },
        notes=(note, *breach_notes(results, str(rows[0]), effort)),
    )


def _words(objective: Objective) -> str:
    if objective.name == CHANGES:
        return "lots changed"
    measure = "CVaR of" if objective.name.startswith(TAIL) else "mean"
    return f"{measure} {figure_name(objective.figure)}"
