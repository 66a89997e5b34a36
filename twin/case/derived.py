"""The `derived_` columns, which let `case.lots` be read again as a lots table and mean the same.

`case.lots` holds values that came from a variety or a key, beside those that the user wrote. Each
value of the first sort has a copy, or *repeat*, in a column such as `derived_yield`. On reading, a
cell that still equals its repeat counts as empty, so it follows its variety again. A cell that was
edited counts as written by the user.
"""

import numpy as np
import pandas as pd

from twin.tables import Table

# The columns whose values may be derived, by type.
_NAMES = ("site", "station", "crop", "variety", "seedling")
_DATES = ("early_planting_date", "late_planting_date")
_NUMBERS = (
    "required_gdus", "days_to_maturity", "yield", "harvest_quantity", "cost_per_area",
    "harvest_cost_per_area", "spacing",
)  # fmt: skip
# Columns that loading adds to `case.lots`, and that a lots table cannot set.
COMPUTED_COLUMNS = ("required_gdus_error", "need_is_own")
# The column of repeats, by the name of the column that it repeats.
DERIVED_COLUMNS = {name: f"derived_{name}" for name in (*_NAMES, *_DATES, *_NUMBERS)}


def with_derived_columns(lots: pd.DataFrame, table: Table, quantity_column: str) -> pd.DataFrame:
    """Add the columns that repeat each value which the user's table left empty.

    quantity_column: the table's column that gave `harvest_quantity`.
    """
    repeats = {}
    for name, repeat_column in DERIVED_COLUMNS.items():
        # A quantity can only be derived from a yield.
        if name not in lots or (name == "harvest_quantity" and "yield" not in lots):
            continue
        is_derived = table.empty(_column_in_table(name, quantity_column))
        if not is_derived.any():
            continue
        derived_values = lots[name].where(is_derived & (lots[name] != ""))
        if derived_values.count():
            repeats[repeat_column] = derived_values

    if quantity_column != "harvest_quantity" and "harvest_quantity" in lots:
        # Even an empty repeat tells the reader to look under `harvest_quantity` instead.
        repeats.setdefault(DERIVED_COLUMNS["harvest_quantity"], np.nan)
    return lots.assign(**repeats)


def clear_derived_cells(table: Table, quantity_column: str) -> None:
    """Empty the cells that still equal their repeats, which leaves what the user wrote."""
    repeated_names = [
        name for name, repeat_column in DERIVED_COLUMNS.items() if repeat_column in table
    ]
    if not repeated_names:
        return
    for name in repeated_names:
        column = _column_in_table(name, quantity_column)
        if column in table:
            table.clear(column, _equals_repeat(table, name, column))

    for column in list(table.header_of):
        if column in (*DERIVED_COLUMNS.values(), *COMPUTED_COLUMNS) or table.empty(column).all():
            table.drop(column)


def _column_in_table(name: str, quantity_column: str) -> str:
    return quantity_column if name == "harvest_quantity" else name


def _equals_repeat(table: Table, name: str, column: str) -> np.ndarray:
    """Say by row whether the table's `column`, which we call `name`, equals its repeat."""
    repeat = DERIVED_COLUMNS[name]
    if name in _NUMBERS:
        values = table.number(column, default=np.nan)
        return np.isclose(values, table.number(repeat, default=np.nan), rtol=1e-9, atol=0)
    if name in _DATES:
        return table.date(column, required=False) == table.date(repeat, required=False)
    return table.text(column, default="") == table.text(repeat, default="")
