"""Choosing among a search's best plans, by running each through the full simulation."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import Plan, plan_table
from twin.chain.results import hard_shortage, total
from twin.chain.run import Entry, run_chain
from twin.common.seeds import derive
from twin.planners.claims import Scope, breach_notes
from twin.planners.dates.scope import fits_the_week_table
from twin.planners.objectives import account_prices, shortage_price
from twin.planners.protocol import Effort
from twin.weather.samplers import sample

MOST_IN_THE_CHAIN = 400_000  # lots × members; beyond this the week table may stand in for it


class JudgingSize(NamedTuple):
    """How many members the chain chooses on."""

    lots_times_members: int
    fewest_members: int
    most_members: int


PLAIN_JUDGING = JudgingSize(150_000, 100, 600)
OTHER_JUDGING = JudgingSize(12_000, 40, 300)


def judging_ensemble(case: Case, weather: xr.Dataset, effort: Effort) -> xr.Dataset:
    """Give the members on which plans are compared.

    If the ensemble was sampled for this plan, they are fresh members from the same years.
    """
    if not effort.may_sample:
        return weather
    size = PLAIN_JUDGING if case.is_plain else OTHER_JUDGING
    affordable = size.lots_times_members // len(case.lots)
    count = int(np.clip(affordable, size.fewest_members, size.most_members))
    return sample(case, weather.attrs["train"], count, derive(effort.seed, "judges"))


def judging_seed(effort: Effort) -> int:
    """Give the chain's seed for judging plans.

    Fresh members have the same names as those planned on, so they need a new seed for fresh errors.
    """
    return derive(effort.seed, "judges") if effort.may_sample else effort.seed


def table_stands_in(case: Case, weather: xr.Dataset, effort: Effort) -> bool:
    """Say whether the week table's costs may be reported without running the chain.

    On a large ensemble that was given, the chain would take long only to repeat those costs.
    """
    if effort.may_sample or effort.objective:
        return False
    is_large = len(case.lots) * weather.sizes["member"] > MOST_IN_THE_CHAIN
    return is_large and fits_the_week_table(case, effort.policy)


def chosen_by_the_chain(
    case: Case, candidates: list[Decisions], weather: xr.Dataset, scope: Scope, effort: Effort
) -> tuple[Plan, list[float]]:
    """Run the candidates through the chain, and choose the best by the scope's objective.

    Give that plan, and the objective of each distinct candidate. The earlier candidate wins a tie.
    """
    tables = [plan_table(case, candidate) for candidate in candidates]
    distinct_tables = {table.to_csv(): table for table in tables}.values()
    plans = {str(i): Plan(table, "feasible") for i, table in enumerate(distinct_tables)}
    entries = {name: Entry(plan, effort.policy.as_planned) for name, plan in plans.items()}
    results = run_chain(
        case, entries, weather, judging_seed(effort), effort.workers, engine=effort.engine
    )

    objectives = {name: scope.objective(results.sel(plan=[name])) for name in plans}
    prices = account_prices(case, scope.weights or {"profit": 1})
    penalties = shortage_price(case, prices) * hard_shortage(results).mean("member").to_series()
    best = min(plans, key=lambda name: scope.sign(case) * objectives[name] + penalties[name])

    chosen = Plan(
        plans[best].table,
        "feasible",
        objectives[best],
        promised=float(total(results, case.judged_by).sel(plan=best).mean()),
        notes=breach_notes(results, best, effort),
    )
    return chosen, list(objectives.values())
