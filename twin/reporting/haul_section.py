"""The report's section on the haul from farms to sites.

In its tables, `hauled` is a season's mean quantity, `unit_cost` is the cost of hauling one unit,
and `haul_cost` is their product. `extra_cost` is what is paid beyond the cost of sending each lot
to its cheapest site.
"""

import pandas as pd
import xarray as xr

from twin.reporting import plan_labels
from twin.reporting.page import MOST_UNSORTABLE_ROWS, PageTable, PlanView, Section, table_of
from twin.runs.harm import NEGLIGIBLE
from twin.runs.hauled import hauls_of
from twin.runs.wording import ranked_plans

MOST_HAULS = 3000  # rows over all plans, which keeps the page quick to open


def hauled_table(results: xr.Dataset) -> pd.DataFrame:
    """Give a row for each plan, lot, and site that may take the lot.

    The column `weather` says whether the row is of held-out or in-sample seasons.
    """
    tables = {}
    for plan in results["plan"].values.tolist():
        hauls = hauls_of(results, plan)
        weather_label = plan_labels.lot_weather(results, plan)
        tables[plan] = hauls.assign(weather=weather_label)
    return pd.concat(tables, names=["plan"]).reset_index("plan")


def haul_section(results: xr.Dataset) -> Section | None:
    """Show what each farm sends to each site, if the case has hauls."""
    if "hauled" not in results:
        return None
    units = results.attrs["unit"]
    if results.attrs["currency"]:
        units += f" and {results.attrs['currency']}"
    paragraph = (
        f"A season's mean, in {units}. Each list gives what a "
        "farm sends to a site. The extra cost is over that of each lot's cheapest haul: the price "
        "of sending crop elsewhere. hauled.csv has every lot."
    )
    return Section(
        "The haul from farms to sites",
        [paragraph],
        views=_farm_views(results),
        tables=[_site_table(results)],
        search_for="farm or site",  # the hint in the search box
    )


def _farm_views(results: xr.Dataset) -> list[PlanView]:
    """List each plan's hauls by farm, the best plan first, up to MOST_HAULS rows in all."""
    views = []
    rows_left = MOST_HAULS
    for plan in ranked_plans(results):
        farms = _by_farm(hauls_of(results, plan))
        plan_with_weather_label = plan_labels.of_lots(results, plan)
        title = f"{plan_with_weather_label}, by farm"
        if len(farms) > rows_left:
            title += f": the {rows_left:,} largest of {len(farms):,} hauls"
            farms = farms.nlargest(rows_left, "hauled").sort_index()
        if len(farms):
            views.append(PlanView(plan, table_of(farms, sortable=True), chart=None, title=title))
        rows_left -= len(farms)
    return views


def _site_table(results: xr.Dataset) -> PageTable:
    sites = results[["harvested", "haul_cost"]].mean("member").to_dataframe(["plan", "site"])
    sites = sites.rename(columns={"harvested": "hauled"}).reset_index()
    plans_with_weather_labels = plan_labels.of_all_figures(results)  # as in "robust (held-out)"
    caption = f"By site: {plans_with_weather_labels}"
    return table_of(_with_unit_cost(sites), caption, sortable=len(sites) > MOST_UNSORTABLE_ROWS)


def _by_farm(hauls: pd.DataFrame) -> pd.DataFrame:
    """Total the lots' hauls by farm and site. A lot with no farm is listed under its own name."""
    cheapest = hauls.groupby("lot")["unit_cost"].transform("min")
    hauls = hauls.assign(
        farm=hauls["farm"].mask(hauls["farm"] == "", "lot " + hauls["lot"]),
        extra_cost=hauls["hauled"] * (hauls["unit_cost"] - cheapest),
    )
    routes = hauls[hauls["hauled"] > NEGLIGIBLE].groupby(["farm", "site"], as_index=False)
    return _with_unit_cost(routes[["hauled", "haul_cost", "extra_cost"]].sum())


def _with_unit_cost(table: pd.DataFrame) -> pd.DataFrame:
    """Insert the cost for each unit of crop hauled, just before the column of total cost."""
    position = list(table).index("haul_cost")
    table.insert(position, "unit_cost", table["haul_cost"] / table["hauled"])
    return table
