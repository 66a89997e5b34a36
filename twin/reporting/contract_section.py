"""The report's section on contracts, and its table of shortages by week.

A contract orders `contract_quantity` of crop, to be delivered from the date `contract_from` to the
date `contract_due`. `contract_shortage` is the quantity missing, by plan, member and contract.
"""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from twin.reporting import drawing
from twin.reporting.charts import HALF_A_WEEK
from twin.reporting.drawing import Chart, Figure
from twin.reporting.page import Cell, PageTable, Section
from twin.reporting.plan_labels import of_figures
from twin.runs.robustness import robustness
from twin.runs.wording import format_number, format_percent, format_rough, ranked_plans

MOST_CONTRACTS = 12  # rows of the table on the page
WEEK = np.timedelta64(7, "D")


def shortages_table(results: xr.Dataset) -> pd.DataFrame:
    """Give a row for each plan and contract. A weekly order is a contract for each of its weeks."""
    shortage = results["contract_shortage"]
    columns = {"name": results["contract_name"]}
    if "contract_due" in results:  # releases 0.1 and 0.2 did not store these
        columns |= {
            "week": _due_weeks(results),
            "from": results["contract_from"],
            "to": results["contract_due"],
            "ordered": results["contract_quantity"],
        }
    columns |= {
        "shortage_chance": (shortage > 0).mean("member"),
        "mean_shortage": shortage.mean("member"),
        "shortage_p90": shortage.quantile(0.9, "member").drop_vars("quantile"),
    }
    table = xr.Dataset(columns).to_dataframe(["plan", "contract"]).droplevel("contract")
    table = table.join(robustness(results)["weather"])  # by plan, a label such as "held-out"
    return table.reset_index().rename(columns={"name": "contract"})


def riskiest_order(results: xr.Dataset) -> str:
    """Describe the contract that the best plan most often misses, or give "" if it meets all."""
    if "contract_shortage" not in results:
        return ""
    plan = ranked_plans(results)[0]
    table = shortages_table(results.sel(plan=[plan]))
    row = table.nlargest(1, ["shortage_chance", "mean_shortage"]).iloc[0]
    if not row["shortage_chance"]:
        return ""
    return (
        f"The riskiest order of {of_figures(results, plan)} is {row['contract']}: it runs short in "
        f"{format_percent(row['shortage_chance'])} of seasons, and its mean shortage is "
        f"{format_rough(row['mean_shortage'])} {results.attrs['unit']}."
    )


def contract_section(results: xr.Dataset) -> Section | None:
    """Show the contracts that may run short, if the case has contracts."""
    if "contract_shortage" not in results:
        return None
    shortage = results["contract_shortage"]
    chances = (shortage > 0).mean("member").values  # (plan, contract)
    mean_shortages = shortage.mean("member").values
    riskiest_first = np.lexsort((-mean_shortages.max(axis=0), -chances.max(axis=0)))
    at_risk = [contract for contract in riskiest_first if chances[:, contract].any()]
    if not at_risk:
        return Section("Contracts", ["Every contract is met in every season."])

    rows = []
    for contract in at_risk[:MOST_CONTRACTS]:
        plan_cells = map(_shortage_cell, chances[:, contract], mean_shortages[:, contract])
        rows.append([Cell(results["contract_name"].values[contract]), *plan_cells])
    table = PageTable(["contract", *results["plan"].values], rows, plan_columns=True)

    paragraph = (
        "The table gives the chance that each runs short, and the mean shortage in "
        f"{results.attrs['unit']}, with the riskiest first. "
    )
    if len(at_risk) > MOST_CONTRACTS:
        paragraph += f"Of the {len(at_risk):,} at risk, weekly-shortages.csv has all."
    else:
        paragraph += "The others are always met."

    section = Section("Contracts", [paragraph], tables=[table])
    if "contract_due" in results and len(np.unique(_due_weeks(results))) > 1:
        title = "Orders and deliveries, by the week in which they fall due"
        section.charts.append(Chart("orders", title, partial(_orders_chart, results), by_plan=True))
    return section


def _shortage_cell(chance: float, mean_shortage: float) -> Cell:
    text = f"{format_percent(chance)}: {format_number(mean_shortage)}"
    return Cell(text, numeric=True, colour=drawing.shade(chance))


def _due_weeks(results: xr.Dataset) -> xr.DataArray:
    """Give the first day of the week in which each contract falls due.

    That is the week that holds most of the seven days up to the contract's due date.
    """
    due = results["contract_due"]
    middle_day = np.maximum(results["contract_from"].values, due.values - HALF_A_WEEK)
    time_into_week = (middle_day - results["week"].values[0]) % WEEK
    return due.copy(data=middle_day - time_into_week)


def _orders_chart(results: xr.Dataset) -> Figure:
    """Draw what is ordered and delivered each week, above the chance of a shortage."""
    due_weeks = _due_weeks(results).values
    weeks = np.arange(due_weeks.min() - WEEK, due_weeks.max() + 2 * WEEK, WEEK)
    midweeks = weeks + HALF_A_WEEK
    falls_due = (due_weeks[:, None] == weeks).astype(float)  # (contract, week)
    ordered = results["contract_quantity"].values @ falls_due

    traces = []
    for index, plan in enumerate(results["plan"].values):
        shortage = results["contract_shortage"].values[index] @ falls_due  # (member, week)
        delivered = drawing.fan(midweeks, ordered - shortage, drawing.colour(index), "delivered")
        chances = (shortage > 0).mean(axis=0)
        chance_bars = drawing.lower_bars(midweeks, chances, f"{plan}: chance of shortage")
        traces += drawing.tag_with_plan([*delivered, chance_bars], plan)
    traces.append(drawing.dashed_line(midweeks, ordered, "ordered"))

    quantity_axis = drawing.titled_axis(
        f"{results.attrs['unit']} a week", range=drawing.range_from_zero(ordered.max())
    )
    panels = [quantity_axis, drawing.chance_axis("short")]
    return drawing.figure(
        traces, drawing.DATE_AXIS, *panels, height=280, panel_ratios=(2, 1), hovermode="x unified"
    )
