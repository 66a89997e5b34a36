"""What lets `case.lots` be given back as the lots table, and mean the same.

`case.lots` holds values that came from a variety or a key, beside those that the user wrote. A
column such as `derived_yield` repeats the former. On reading, a cell that still equals its repeat
counts as empty, so it follows its variety again; one that was edited is the lot's own.
"""

import numpy as np
import pandas as pd

from twin.tables import Table

_NAMES = ("site", "station", "crop", "variety", "seedling")
_DATES = ("early_planting_date", "late_planting_date")
_NUMBERS = (
    "required_gdus", "days_to_maturity", "yield", "harvest_quantity", "cost_per_area",
    "harvest_cost_per_area", "spacing",
)  # fmt: skip
COMPUTED_COLUMNS = ("required_gdus_error", "need_is_own")  # which no lots table sets
REPEATS = {name: f"derived_{name}" for name in (*_NAMES, *_DATES, *_NUMBERS)}


def with_repeats(lots: pd.DataFrame, table: Table, quantity_column: str) -> pd.DataFrame:
    """Add the columns that repeat each value which the user's table left empty.

    quantity_column: the table's column that gave `harvest_quantity`.
    """
    repeats = {}
    for name, repeat_column in REPEATS.items():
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
        repeats.setdefault(REPEATS["harvest_quantity"], np.nan)
    return lots.assign(**repeats)


def forget_derived(table: Table, quantity_column: str) -> None:
    """Empty the cells that still equal their repeats, which leaves what the user wrote."""
    repeated_names = [name for name, repeat_column in REPEATS.items() if repeat_column in table]
    if not repeated_names:
        return
    for name in repeated_names:
        column = _column_in_table(name, quantity_column)
        if column in table:
            table.clear(column, _equals_repeat(table, name, column))

    for column in list(table.titles):
        if column in (*REPEATS.values(), *COMPUTED_COLUMNS) or table.empty(column).all():
            table.drop(column)


def _column_in_table(name: str, quantity_column: str) -> str:
    return quantity_column if name == "harvest_quantity" else name


def _equals_repeat(table: Table, name: str, column: str) -> np.ndarray:
    repeat = REPEATS[name]
    if name in _NUMBERS:
        values = table.number(column, np.nan)
        return np.isclose(values, table.number(repeat, np.nan), rtol=1e-9, atol=0)
    if name in _DATES:
        return table.date(column, required=False) == table.date(repeat, required=False)
    return table.text(column, "") == table.text(repeat, "")
