"""What the user has entered this season: what happened in the fields, and the updates."""

import datetime as dt
import re
from collections.abc import Mapping

import pandas as pd

from twin.app.working_plan import plain_number, read_output
from twin.app.workspace import Workspace
from twin.tables import table_bytes

ENTRIES, UPDATES = "entries.csv", "updates"


def entries(space: Workspace) -> pd.DataFrame:
    """By lot, as text. It is the update's actuals."""
    if not space.has(ENTRIES):
        return pd.DataFrame(index=pd.Index([], name="lot"))
    return read_output(space, ENTRIES, [], []).set_index("lot")


def with_entries(space: Workspace, news: Mapping[str, Mapping[str, object] | None]) -> bytes | None:
    """None for a lot takes its row out. A column that is left empty goes too, since a column of
    plantings or harvests says that the lots without one have had none.
    """
    rows = entries(space).to_dict("index")
    for lot, cells in news.items():
        rows[lot] = (
            {}
            if cells is None
            else rows.get(lot, {}) | {k: str(plain_number(v)) for k, v in cells.items()}
        )
    table = pd.DataFrame.from_dict(rows, "index").replace("", None).dropna(how="all")
    table = table.dropna(axis=1, how="all").rename_axis("lot").reset_index()
    return table_bytes(table) if len(table) else None


def update_dates(space: Workspace) -> list[dt.date]:
    found = (
        re.fullmatch(r"(\d{4}-\d\d-\d\d)-update", p.name) for p in space.path(UPDATES).glob("*")
    )
    dates = (dt.date.fromisoformat(name[1]) for name in found if name)
    return sorted(date for date in dates if space.has(update_files(date)[0]))


def update_files(as_of: dt.date) -> tuple[str, str]:
    """That update's plan, and its folder."""
    return f"{UPDATES}/{as_of}.csv", f"{UPDATES}/{as_of}-update"
