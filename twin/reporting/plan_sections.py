"""The section of a report that shows the plans, for each kind of plan."""

import pandas as pd
import xarray as xr

from twin.analysis.robustness import means
from twin.chain.results import total
from twin.reporting import charts
from twin.reporting.page import MOST_ROWS, Cell, Section, Table, cell, table_of


def planting_calendar(results: xr.Dataset) -> Section:
    return Section(
        "The planting calendar",
        ["The crop that is planted each week."],
        [charts.calendar(results, "planting_date")],
    )


def planted_areas(results: xr.Dataset) -> Section:
    areas = results["planted_area"].to_pandas().T
    lots = [
        [Cell(lot), cell(pd.Timestamp(date)), *map(cell, row)]
        for lot, date, row in zip(areas.index, results["planting_date"].values, areas.to_numpy())
    ]
    return Section(
        "The planting calendar",
        ["The area that each plan gives to each lot."],
        tables=[Table(["lot", "planting date", *areas.columns], lots[:200])],
    )


def harvest_calendar(results: xr.Dataset) -> Section:
    names = (
        "total_deviation",
        "max_deviation",
        "short_months",
        "farm_visits",
        "farm_moves",
        "most_farms",
    )
    by_member = pd.DataFrame(
        {name: total(results, name).to_series() for name in names}
    ).reset_index()
    tables = [table_of(means(results, names).reset_index(), "On average")]
    if 1 < results.sizes["member"] <= MOST_ROWS:
        tables.append(
            table_of(by_member.assign(short_in=_short_months(results)), "Season by season")
        )
    sentence = "What is due to be cut, by date. Deviations are in months from ripeness."
    return Section(
        "The harvest calendar", [sentence], [charts.calendar(results, "harvest_date")], tables
    )


def _short_months(results: xr.Dataset) -> list[str]:
    months = pd.DatetimeIndex([name[-10:] for name in results["contract_name"].values]).strftime(
        "%b"
    )
    short = results["contract_shortage"].values.reshape(-1, len(months)) > 0
    return [", ".join(dict.fromkeys(months[row])) for row in short]
