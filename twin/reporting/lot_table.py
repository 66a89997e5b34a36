"""A plan, lot by lot, with what the results expect of each, and what each lost in a replay."""

import pandas as pd
import xarray as xr

from twin.chain.results import planted_quantity
from twin.chain.stories import Story, stories_of
from twin.common.days import DAY
from twin.reporting import sources
from twin.runs.harm import LOSS_WORDS
from twin.runs.hauled import lot_sites

_COLUMNS = {
    "variety": "variety",
    "lot_variety": "variety",
    "planted_area": "area",
    "planting_date": "planting_date",
    **{name: name for name in ("planting_p10", "planting_p50", "planting_p90")},
    "harvest_date": "harvest_date",
    **{name: name for name in ("harvest_p10", "harvest_p50", "harvest_p90")},
    "lot_loss_chance": "loss_chance",
    "lot_overflow_chance": "overflow_chance",
    "lot_loss": "mean_loss",
}


def lot_table(results: xr.Dataset, plan: str) -> pd.DataFrame:
    """In order of date. Results of the first release have no expected harvests."""
    own = results.sel(plan=plan)
    columns = {shown: own[name].values for name, shown in _COLUMNS.items() if name in own}
    table = pd.DataFrame({"lot": own["lot"].values, **lot_sites(results, plan), **columns})
    if "lot_quantity" in own:
        table.insert(
            list(table).index("planting_date"), "quantity", planted_quantity(results, plan)
        )
    if "mean_loss" in table:
        table["mean_loss"] = table["mean_loss"].clip(0).round(1)
    if "area" in table:
        table = table[table["area"] > 0]
    if results.sizes["site"] == 1:
        table = table.drop(columns=["site", "site_share"], errors="ignore")
    first = "harvest_date" if "harvest_date" in table else "planting_date"
    return table.sort_values(first, kind="stable", ignore_index=True)


def expected_harvests(results: xr.Dataset) -> pd.DataFrame:
    """The lots of every plan."""
    tables = {
        plan: lot_table(results, plan).assign(weather=sources.lot_weather(results, plan))
        for plan in results["plan"].values.tolist()
    }
    return pd.concat(tables, names=["plan"]).reset_index("plan")


def loss_table(story: Story) -> pd.DataFrame:
    """In order of date. Release 0.2 stored only each lot's main cause and last day."""
    main = [[name, lot[6], lot[3], lot[3], lot[5]] for name, lot in story["lots"].items() if lot[5]]
    start = pd.Timestamp(story["start"])
    rows = [
        (start + first * DAY, start + last * DAY, lot or "in store", lost, LOSS_WORDS[why])
        for lot, why, first, last, lost in story.get("losses", main)
    ]
    table = pd.DataFrame(rows, columns=["from", "to", "lot", "lost", "cause"])
    return table.sort_values("from", kind="stable", ignore_index=True)


def replay_losses(results: xr.Dataset) -> pd.DataFrame | None:
    """Those of every replayed season; None if there are none."""
    tables = {
        (story["plan"], story["member"]): table.assign(shows=sources.of_story(results, story))
        for story in stories_of(results)
        if len(table := loss_table(story))
    }
    keys = ["plan", "member"]
    return pd.concat(tables, names=keys).reset_index(keys) if tables else None
