"""The files of this season: the user's entries on what happened in the fields, and the updates.

An entry here is one lot's row of reports, such as the dates on which it was planted and cut.
"""

import datetime as dt
import re
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from twin.app.plain_csv import plain_number, read_output
from twin.app.workspace import Workspace
from twin.tables import table_bytes

ENTRIES = "entries.csv"  # given to `twin update` as --actuals
UPDATES = "updates"  # the folder of all updates

_UPDATE_FOLDER_NAME = re.compile(r"(?P<date>\d{4}-\d\d-\d\d)-update")


class UpdateFiles(NamedTuple):
    """The names of what one update writes."""

    plan: str  # the CSV file of the updated plan
    folder: str  # holds the report and the list of cuts


def read_entries(workspace: Workspace) -> pd.DataFrame:
    """Read the user's entries as text, indexed by lot."""
    if not workspace.has(ENTRIES):
        return pd.DataFrame(index=pd.Index([], name="lot"))
    # The app itself wrote this file. No column is named as dates or numbers, so all stay as text.
    return read_output(workspace, ENTRIES, dates=[], numbers=[]).set_index("lot")


def edited_entries(
    workspace: Workspace, new_cells: Mapping[str, Mapping[str, object] | None]
) -> bytes | None:
    """Give the content of entries.csv with some cells changed, or None if no entry is left.

    new_cells: by lot, the new values by column. The value "" clears a cell, and any other is
        written as text. A lot that maps to None loses its row.
    """
    rows = read_entries(workspace).to_dict("index")
    for lot, cells in new_cells.items():
        if cells is None:
            rows[lot] = {}
        else:
            # `plain_number` formats floats, and returns any other value as it is.
            texts = {column: str(plain_number(value)) for column, value in cells.items()}
            rows[lot] = rows.get(lot, {}) | texts

    table = pd.DataFrame.from_dict(rows, "index").replace("", None).dropna(how="all")
    # An empty column of plantings or harvests would tell the update that there have been none.
    table = table.dropna(axis=1, how="all")
    if not len(table):
        return None
    return table_bytes(table.rename_axis("lot").reset_index())


def update_dates(workspace: Workspace) -> list[dt.date]:
    """List in order the days whose update has both its folder and its plan."""
    dates = []
    for path in workspace.path(UPDATES).glob("*"):
        match = _UPDATE_FOLDER_NAME.fullmatch(path.name)
        if match:
            dates.append(dt.date.fromisoformat(match["date"]))
    return sorted(date for date in dates if workspace.has(update_files(date).plan))


def update_files(as_of: dt.date) -> UpdateFiles:
    """Name the plan and the folder of one day's update."""
    return UpdateFiles(plan=f"{UPDATES}/{as_of}.csv", folder=f"{UPDATES}/{as_of}-update")
