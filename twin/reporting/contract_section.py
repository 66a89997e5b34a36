"""The report's section on contracts, and its table of shortages by week."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from twin.reporting import drawing as d
from twin.reporting.charts import HALF_A_WEEK
from twin.reporting.page import Cell, Section, Table
from twin.reporting.sources import of_figures
from twin.runs.robustness import robustness
from twin.runs.wording import number, percent, ranked_plans, rough

MOST_CONTRACTS = 12
WEEK = np.timedelta64(7, "D")


def shortages_table(results: xr.Dataset) -> pd.DataFrame:
    """A row for each plan and contract. A weekly order is a contract for each of its weeks."""
    short = results["contract_shortage"]
    columns = {"name": results["contract_name"]}
    if "contract_due" in results:  # releases 0.1 and 0.2 did not store these
        columns |= {
            "week": _due_weeks(results),
            "from": results["contract_from"],
            "to": results["contract_due"],
            "ordered": results["contract_quantity"],
        }
    columns |= {
        "shortage_chance": (short > 0).mean("member"),
        "mean_shortage": short.mean("member"),
        "shortage_p90": short.quantile(0.9, "member").drop_vars("quantile"),
    }
    table = xr.Dataset(columns).to_dataframe(["plan", "contract"]).droplevel("contract")
    table = table.join(robustness(results)["weather"])
    return table.reset_index().rename(columns={"name": "contract"})


def riskiest_order(results: xr.Dataset) -> str:
    """Of the best plan; empty if it meets every contract."""
    if "contract_shortage" not in results:
        return ""
    plan = ranked_plans(results)[0]
    table = shortages_table(results.sel(plan=[plan]))
    row = table.nlargest(1, ["shortage_chance", "mean_shortage"]).iloc[0]
    if not row["shortage_chance"]:
        return ""
    return (
        f"The riskiest order of {of_figures(results, plan)} is {row['contract']}: it runs short in "
        f"{percent(row['shortage_chance'])} of seasons, and its mean shortage is "
        f"{rough(row['mean_shortage'])} {results.attrs['unit']}."
    )


def contracts(results: xr.Dataset) -> Section | None:
    if "contract_shortage" not in results:
        return None
    short = results["contract_shortage"]
    chance, mean = (short > 0).mean("member").values, short.mean("member").values
    order = np.lexsort((-mean.max(axis=0), -chance.max(axis=0)))
    if not (risky := [c for c in order if chance[:, c].any()]):
        return Section("Contracts", ["Every contract is met in every season."])
    rows = [
        [
            Cell(results["contract_name"].values[c]),
            *(
                Cell(f"{percent(share)}: {number(size)}", True, d.shade(share))
                for share, size in zip(chance[:, c], mean[:, c])
            ),
        ]
        for c in risky[:MOST_CONTRACTS]
    ]
    sentence = (
        "The table gives the chance that each runs short, and the mean shortage in "
        f"{results.attrs['unit']}, with the riskiest first. "
    )
    if len(risky) > MOST_CONTRACTS:
        sentence += f"Of the {len(risky):,} at risk, weekly-shortages.csv has all."
    else:
        sentence += "The others are always met."
    table = Table(["contract", *results["plan"].values], rows, plan_columns=True)
    section = Section("Contracts", [sentence], tables=[table])
    if "contract_due" in results and len(np.unique(_due_weeks(results))) > 1:
        title = "Orders and deliveries, by the week in which they fall due"
        section.charts.append(d.Chart("orders", title, partial(_orders, results), by_plan=True))
    return section


def _due_weeks(results: xr.Dataset) -> xr.DataArray:
    """The calendar week that holds most of each contract's last seven days."""
    due = results["contract_due"]
    day = np.maximum(results["contract_from"].values, due.values - HALF_A_WEEK)
    return due.copy(data=day - (day - results["week"].values[0]) % WEEK)


def _orders(results: xr.Dataset) -> d.Figure:
    due = _due_weeks(results).values
    weeks = np.arange(due.min() - WEEK, due.max() + 2 * WEEK, WEEK)
    falls_in = 1.0 * (due[:, None] == weeks)
    ordered = results["contract_quantity"].values @ falls_in
    middles, traces = weeks + HALF_A_WEEK, []
    for i, plan in enumerate(results["plan"].values):
        short = results["contract_shortage"].values[i] @ falls_in
        drawn = d.fan(middles, ordered - short, d.colour(i), "delivered")
        drawn.append(d.lower_bars(middles, (short > 0).mean(axis=0), f"{plan}: chance of shortage"))
        traces += d.of_plan(drawn, plan)
    traces.append(d.level(middles, ordered, "ordered"))
    weekly = d.titled(f"{results.attrs['unit']} a week", range=[0, 1.06 * ordered.max() or 1])
    panels = weekly, d.chance_axis("short")
    return d.figure(traces, 280, d.DATES, *panels, heights=(2, 1), hovermode="x unified")
