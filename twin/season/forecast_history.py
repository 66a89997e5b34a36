"""What each of a season's updates expected, kept so that its forecasts can be scored.

An update's folder holds two such tables: `history` by lot, and `intake_history` by site and week.
In both, the column `as_of` names the update that made the row.
"""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd

from twin.case.schema import Tables
from twin.chain.results import BANDS
from twin.storage.files import Source
from twin.tables import read_table

DECIMALS = 3  # to which numbers are rounded, in memory as in the files
_HARVEST_BANDS = [f"harvest_p{p}" for p in BANDS]
_READY_BANDS = [f"ready_p{p}" for p in BANDS]

# By table: the columns that are kept, each with its type.
COLUMN_TYPES: dict[str, dict[str, str]] = {
    "history": {
        "as_of": "date",
        **dict.fromkeys(["lot", "site", "status", "variety", "planned_variety"], "text"),
        **dict.fromkeys(["planned_date", "planting_date", *_READY_BANDS, *_HARVEST_BANDS], "date"),
        **dict.fromkeys(["quantity", "loss_chance", "mean_loss"], "number"),
    },
    "intake_history": {
        "as_of": "date",
        "site": "text",
        "week": "date",
        **dict.fromkeys(_HARVEST_BANDS, "number"),
    },
}


def with_forecast(
    name: str, earlier: pd.DataFrame | None, as_of: dt.date, forecast: pd.DataFrame
) -> pd.DataFrame:
    """Append a day's forecast to the `earlier` rows, in place of any from the same day or later.

    name: "history" or "intake_history".
    """
    column_types = COLUMN_TYPES[name]
    today = pd.Timestamp(as_of)
    new_rows = _convert_columns(forecast.assign(as_of=today), column_types)
    if earlier is None:
        return new_rows.reset_index(drop=True)

    old_rows = _convert_columns(earlier[earlier["as_of"] < today], column_types)
    parts = [rows for rows in (old_rows, new_rows) if len(rows)]
    table = pd.concat(parts or [new_rows], ignore_index=True)
    return _convert_columns(table, column_types)  # a column may be in only one of the parts


def read_history(folder: Path, name: str) -> pd.DataFrame:
    """Read the table "history" or "intake_history" from an update's folder."""
    column_types = COLUMN_TYPES[name]
    source = Source.read(folder / f"{name}.csv")
    # The program wrote these headers, so `literal` and `enough` turn off synonyms and guessing.
    table = read_table(
        source, name, column_types, Tables(), literal=column_types, enough=lambda _: True
    )
    # A history without rows need only have the column `as_of`.
    if len(table) or "as_of" not in table:
        table.require("as_of", "lot" if name == "history" else "site")

    columns = {}
    for column, column_type in column_types.items():
        if column not in table:
            continue
        if column_type == "text":
            columns[column] = table.text(column, "")
        elif column_type == "date":
            columns[column] = table.date(column, required=column == "as_of")
        else:
            columns[column] = table.number(column, np.nan)
    table.raise_faults()
    return _convert_columns(pd.DataFrame(columns), column_types)


def _convert_columns(table: pd.DataFrame, column_types: dict[str, str]) -> pd.DataFrame:
    """Keep the listed columns, in types that are alike whether they come from a file or a run."""
    columns = {}
    for column, column_type in column_types.items():
        if column not in table:
            continue
        if column_type == "text":
            columns[column] = table[column].astype(object).fillna("").astype(str)
        elif column_type == "date":
            columns[column] = pd.to_datetime(table[column]).astype("M8[s]")
        else:
            columns[column] = table[column].astype(float).round(DECIMALS)
    return pd.DataFrame(columns)
