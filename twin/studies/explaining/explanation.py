"""All that a report says of its plans' changes and limits. It is worked out only for a report."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.kinds import kind_of
from twin.case.plan import decisions
from twin.case.plan_limits import list_breaches, original_plan
from twin.chain.results import sign_of
from twin.common.risk import margin
from twin.errors import InputError, collected_warnings
from twin.runs.robustness import by_plan
from twin.runs.simulating import RunInputs
from twin.runs.wording import ranked_plans

MOST_PLANS = 3  # whose changes are priced, the best first
EXPLANATION = "explanation"
TABLES = ("changes", "gains", "limit_costs", "breaches")


def explained(results: xr.Dataset) -> xr.Dataset:
    """Copy the results, with tables of their plans' changes and breaches in the encoding.

    A report stores the tables in results.nc. The costs of limits are left to `with_limit_costs`.
    """
    run = _run_of(results)
    if run is None:
        return results
    plans = results["plan"].values.tolist()
    members = results["member"].values.tolist()
    case = run.case
    original = original_plan(case)
    ranked = ranked_plans(results)
    decided = {name: decisions(case, run.entries[name].plan) for name in ranked}
    changed = _changed_plans(results, run)
    rules = {name: run.entries[name].policy.built_in for name in ranked}
    cutting = {name: own.of_cutting for name, own in rules.items()}
    has_original = not (np.isnat(original.values) & ~case.optional).any()
    figure, values = by_plan(results, None)
    tables: dict[str, list[dict[str, Any]]] = {name: [] for name in TABLES}

    def gain(plan: str, over: str) -> np.ndarray:
        return np.asarray(sign_of(figure) * (values[plans.index(over)] - values[plans.index(plan)]))

    def add(table: str, plan: str, rows: pd.DataFrame) -> None:
        dates = {n: rows[n].dt.strftime("%Y-%m-%d") for n in rows.select_dtypes("datetime")}
        tables[table] += [{"plan": plan} | row for row in rows.assign(**dates).to_dict("records")]

    with collected_warnings():  # the run has given them
        for name in changed[:MOST_PLANS] if has_original else ():
            from twin.studies.explaining.changes import changes_of  # it is slow to import

            weather = run.weather.sel(member=members)
            found = changes_of(case, run.entries[name], weather, run.seed)
            # What other rules of cutting gain is no gain of the changes.
            unchanged = [other for other in ranked if other not in changed]
            own = next((other for other in unchanged if cutting[other] == cutting[name]), None)
            unlike = next((other for other in unchanged if cutting[other] != cutting[name]), None)
            gains = found.gains if own is None else gain(name, own)
            add("changes", name, found.table)
            tables["gains"].append(
                {"plan": name, "against": own, "gain": gains.mean(), "margin": margin(gains)}
                | {"seasons": len(gains), "replanned": bool(run.entries[name].by_member)}
                | {"unlike": unlike, "cutting_gain": own and unlike and gain(own, unlike).mean()}
            )
    for name in ranked:
        most = run.entries[name].policy.max_changes if has_original else None
        for limit, rows in list_breaches(case, decided[name], (original, most)).items():
            tables["breaches"] += [{"plan": name, "limit": limit, "breach": row} for row in rows]
    if not any(tables.values()):
        return results
    return _with_tables(results, tables)


def with_limit_costs(results: xr.Dataset) -> xr.Dataset | None:
    """Add what each limit costs the best changed plan to results that have been explained.

    That takes a search for each limit. It gives None if there is nothing to add.
    """
    run = _run_of(results)
    if run is None:
        return None
    changed = _changed_plans(results, run)
    if not changed:
        return None

    from twin.studies.explaining.limit_costs import limit_costs  # it is slow to import

    try:
        with collected_warnings():  # the run has given them
            costs = limit_costs(run.case, run.entries[changed[0]], run.seed)
    except InputError:  # no seasons can be sampled, or no plan can keep the limits
        return None
    if costs.empty:
        return None

    rows = [{"plan": changed[0]} | row for row in costs.to_dict("records")]
    tables = json.loads(results.encoding.get(EXPLANATION, "{}"))
    return _with_tables(results, tables | {"limit_costs": rows})


def _run_of(results: xr.Dataset) -> RunInputs | None:
    """Give the run that made the results, if variants of its plans can be run and compared."""
    run = results.encoding.get("run")
    if not run or not kind_of(run.case).plans_planting:
        return None
    # Results that were renamed, or joined to others, no longer match their run.
    knows_plans = set(results["plan"].values.tolist()) <= set(run.entries)
    knows_members = np.isin(results["member"].values.tolist(), run.weather["member"]).all()
    if knows_plans and knows_members:
        return run
    return None


def _changed_plans(results: xr.Dataset, run: RunInputs) -> list[str]:
    """Name the plans that differ from the original, the best first."""
    original = original_plan(run.case)
    return [
        name
        for name in ranked_plans(results)
        if decisions(run.case, run.entries[name].plan).differs_from(original).any()
    ]


def _with_tables(results: xr.Dataset, tables: dict[str, Any]) -> xr.Dataset:
    members = results["member"].values.tolist()
    results = results.copy()
    results.encoding[EXPLANATION] = json.dumps(tables | {"members": members})
    return results


def explanation_of(results: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables with rows, for the plans that the results still have, and only for all seasons."""
    stored, plans = json.loads(results.encoding.get(EXPLANATION, "{}")), results["plan"].values
    whole = stored.get("members") == results["member"].values.tolist()
    return {
        name: pd.DataFrame(rows)
        for name in (TABLES if whole else ("breaches",))
        if (rows := [row for row in stored.get(name, ()) if row["plan"] in plans])
    }
