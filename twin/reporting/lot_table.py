"""A plan, lot by lot, with what the results expect of each, and what each lost in a replay."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from twin.chain.results import planted_quantity
from twin.chain.stories import Story, stories_of
from twin.common.days import DAY
from twin.reporting import plan_labels
from twin.runs.harm import LOSS_WORDS
from twin.runs.hauled import lot_sites

# The variables by lot that results may have, and the column of `lot_table` that each fills.
_COLUMN_OF_VARIABLE = {
    "variety": "variety",
    "lot_variety": "variety",
    "planted_area": "area",
    "planting_date": "planting_date",
    "planting_p10": "planting_p10",
    "planting_p50": "planting_p50",
    "planting_p90": "planting_p90",
    "harvest_date": "harvest_date",
    "harvest_p10": "harvest_p10",
    "harvest_p50": "harvest_p50",
    "harvest_p90": "harvest_p90",
    "lot_loss_chance": "loss_chance",
    "lot_overflow_chance": "overflow_chance",
    "lot_loss": "mean_loss",
}


class ReplayedLot(NamedTuple):
    """What became of a lot in one replayed season.

    Days count from the story's start, and are None for what never happened.
    Quantities are in the case's unit.
    """

    planting_day: int | None
    ripe_day: int | None
    first_cut_day: int | None
    last_day: int  # of its last cut or loss; with neither, of its ripening or planting
    quantity_cut: float
    quantity_lost: float
    main_cause: str  # of its loss, as a key of LOSS_WORDS, or "" if it lost nothing


def replayed_lots(story: Story) -> dict[str, ReplayedLot]:
    """Read a story's lots, which are stored as plain lists, by name."""
    return {name: ReplayedLot(*fields) for name, fields in story["lots"].items()}


def lot_table(results: xr.Dataset, plan: str) -> pd.DataFrame:
    """List a plan's lots in order of date, with its decisions and what is expected of each.

    A column is left out if the results lack it. Results of release 0.1 have no expected harvests.
    """
    plan_results = results.sel(plan=plan)
    columns = {
        column: plan_results[variable].values
        for variable, column in _COLUMN_OF_VARIABLE.items()
        if variable in plan_results
    }
    table = pd.DataFrame({"lot": plan_results["lot"].values, **lot_sites(results, plan), **columns})

    if "lot_quantity" in plan_results:
        position = list(table).index("planting_date")
        table.insert(position, "quantity", planted_quantity(results, plan))
    if "mean_loss" in table:
        table["mean_loss"] = table["mean_loss"].clip(0).round(1)
    if "area" in table:
        table = table[table["area"] > 0]  # a plan of areas leaves many of its lots unsown
    if results.sizes["site"] == 1:
        table = table.drop(columns=["site", "site_share"], errors="ignore")

    decides_harvests = "harvest_date" in table
    date_column = "harvest_date" if decides_harvests else "planting_date"
    return table.sort_values(date_column, kind="stable", ignore_index=True)


def expected_harvests(results: xr.Dataset) -> pd.DataFrame:
    """List the lots of every plan. `weather` says whether its seasons are held-out or in-sample."""
    tables = {
        plan: lot_table(results, plan).assign(weather=plan_labels.lot_weather(results, plan))
        for plan in results["plan"].values.tolist()
    }
    return pd.concat(tables, names=["plan"]).reset_index("plan")


def loss_table(story: Story) -> pd.DataFrame:
    """List the losses of a replayed season, in order of date."""
    if "losses" in story:
        losses = story["losses"]
    else:  # release 0.2 stored only each lot's main cause and last day
        losses = [
            [name, lot.main_cause, lot.last_day, lot.last_day, lot.quantity_lost]
            for name, lot in replayed_lots(story).items()
            if lot.quantity_lost
        ]

    start = pd.Timestamp(story["start"])
    rows = []
    for lot_name, cause, first_day, last_day, quantity in losses:
        first_date = start + first_day * DAY
        last_date = start + last_day * DAY
        rows.append((first_date, last_date, lot_name or "in store", quantity, LOSS_WORDS[cause]))
    table = pd.DataFrame(rows, columns=["from", "to", "lot", "lost", "cause"])
    return table.sort_values("from", kind="stable", ignore_index=True)


def replay_losses(results: xr.Dataset) -> pd.DataFrame | None:
    """List the crop lost in all the results' stories in one table, or give None if none was."""
    tables = {}
    for story in stories_of(results):
        losses = loss_table(story)
        if len(losses):
            shows = plan_labels.of_story(results, story)
            tables[story["plan"], story["member"]] = losses.assign(shows=shows)
    if not tables:
        return None
    keys = ["plan", "member"]
    return pd.concat(tables, names=keys).reset_index(keys)
