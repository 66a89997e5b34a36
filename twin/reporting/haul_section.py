"""The report's section on the haul from farms to sites."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from twin.reporting import sources
from twin.reporting.page import PlanView, Section, table_of
from twin.runs.hauled import hauls_of
from twin.runs.wording import ranked_plans

MOST_HAULS = 3000  # rows over all plans, which keeps the page quick to open


def hauled_table(results: xr.Dataset) -> pd.DataFrame:
    """A row for each plan, lot and site that may take it."""
    tables = {
        plan: hauls_of(results, plan).assign(weather=sources.lot_weather(results, plan))
        for plan in results["plan"].values.tolist()
    }
    return pd.concat(tables, names=["plan"]).reset_index("plan")


def hauls(results: xr.Dataset) -> Section | None:
    if "hauled" not in results:
        return None
    unit, money = results.attrs["unit"], results.attrs["currency"]
    sentence = (
        f"A season's mean, in {unit}{f' and {money}' if money else ''}. Each list gives what a "
        "farm sends to a site. The extra cost is over that of each lot's cheapest haul: the price "
        "of sending crop elsewhere. hauled.csv has every lot."
    )
    section = Section("The haul from farms to sites", [sentence], search_for="farm or site")
    room = MOST_HAULS
    for plan in ranked_plans(results):
        farms = _by_farm(hauls_of(results, plan))
        title = f"{sources.of_lots(results, plan)}, by farm"
        if len(farms) > room:
            title += f": the {room:,} largest of {len(farms):,} hauls"
            farms = farms.nlargest(room, "hauled").sort_index()
        if len(farms):
            section.views.append(PlanView(plan, table_of(farms, sortable=True), None, title))
        room -= len(farms)
    sites = results[["harvested", "haul_cost"]].mean("member").to_dataframe(["plan", "site"])
    sites = sites.rename(columns={"harvested": "hauled"}).reset_index()
    caption = f"By site: {sources.of_all_figures(results)}"
    table = table_of(_with_unit_cost(sites), caption)
    section.tables = [replace(table, sortable=len(sites) > 12)]
    return section


def _by_farm(hauls: pd.DataFrame) -> pd.DataFrame:
    """A lot with no farm stands for itself."""
    cheapest = hauls.groupby("lot")["unit_cost"].transform("min")
    hauls = hauls.assign(
        farm=hauls["farm"].mask(hauls["farm"] == "", "lot " + hauls["lot"]),
        extra_cost=hauls["hauled"] * (hauls["unit_cost"] - cheapest),
    )
    used = hauls[hauls["hauled"] > 1e-9].groupby(["farm", "site"], as_index=False)
    return _with_unit_cost(used[["hauled", "haul_cost", "extra_cost"]].sum())


def _with_unit_cost(table: pd.DataFrame) -> pd.DataFrame:
    table.insert(list(table).index("haul_cost"), "unit_cost", table["haul_cost"] / table["hauled"])
    return table
