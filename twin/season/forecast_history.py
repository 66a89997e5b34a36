"""What each of a season's updates expected, kept so that its forecasts can be scored."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd

from twin.case.schema import Tables
from twin.chain.results import BANDS
from twin.storage.files import Source
from twin.tables import read_table

_HARVEST, _READY = ([f"{name}_p{p}" for p in BANDS] for name in ("harvest", "ready"))
# By file: the columns that are kept after `as_of`, each with its kind.
COLUMNS: dict[str, dict[str, str]] = {
    "history": dict.fromkeys(["lot", "site", "status", "variety", "planned_variety"], "text")
    | dict.fromkeys(["planned_date", "planting_date", *_READY, *_HARVEST], "date")
    | dict.fromkeys(["quantity", "loss_chance", "mean_loss"], "number"),
    "intake_history": {"site": "text", "week": "date"} | dict.fromkeys(_HARVEST, "number"),
}


def with_forecast(
    name: str, earlier: pd.DataFrame | None, as_of: dt.date, forecast: pd.DataFrame
) -> pd.DataFrame:
    """The `earlier` rows and then this day's, which replace any of the same day."""
    kinds, day = {"as_of": "date"} | COLUMNS[name], pd.Timestamp(as_of)
    parts = [] if earlier is None else [earlier[earlier["as_of"] < day]]
    parts = [_typed(part, kinds) for part in (*parts, forecast.assign(as_of=day))]
    table = pd.concat([part for part in parts if len(part)] or parts[-1:], ignore_index=True)
    return _typed(table, kinds)


def read_history(folder: Path, name: str) -> pd.DataFrame:
    """`history` or `intake_history`, from an update's folder."""
    kinds = {"as_of": "date"} | COLUMNS[name]
    source = Source.read(folder / f"{name}.csv")
    table = read_table(source, name, kinds, Tables(), literal=kinds, enough=lambda _: True)
    if len(table) or "as_of" not in table:
        table.require(*list(kinds)[:2])
    readers = {
        "text": lambda column: table.text(column, ""),
        "date": lambda column: table.date(column, required=column == "as_of"),
        "number": lambda column: table.number(column, np.nan),
    }
    columns = {column: readers[kind](column) for column, kind in kinds.items() if column in table}
    table.finish()
    return _typed(pd.DataFrame(columns), kinds)


def _typed(table: pd.DataFrame, kinds: dict[str, str]) -> pd.DataFrame:
    """Those of the columns that it has, alike whether they come from a file or from a run."""
    converters = {
        "text": lambda values: values.astype(object).fillna("").astype(str),
        "date": lambda values: pd.to_datetime(values).astype("M8[s]"),
        "number": lambda values: values.astype(float).round(3),
    }
    return pd.DataFrame({c: converters[kind](table[c]) for c, kind in kinds.items() if c in table})
