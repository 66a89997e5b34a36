"""What lets `case.lots` be given back as the lots table, and mean the same.

It holds values that came from a variety or a key, beside those that the user wrote. A column such
as `derived_yield` repeats the former. On reading, a cell that still equals its repeat counts as
empty, so it follows its variety again; one that was edited is the lot's own.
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
WORKED_OUT = ("required_gdus_error", "need_is_own")  # which no lots table sets
REPEATS = {name: f"derived_{name}" for name in (*_NAMES, *_DATES, *_NUMBERS)}


def with_repeats(lots: pd.DataFrame, table: Table, quantity: str) -> pd.DataFrame:
    """`quantity` is the table's column that gave `harvest_quantity`."""
    repeats = {}
    for name, repeat in REPEATS.items():
        if name not in lots or (name == "harvest_quantity" and "yield" not in lots):
            continue
        derived = table.empty(quantity if name == "harvest_quantity" else name)
        if derived.any() and (values := lots[name].where(derived & (lots[name] != ""))).count():
            repeats[repeat] = values
    if quantity != "harvest_quantity" and "harvest_quantity" in lots:
        repeats.setdefault(REPEATS["harvest_quantity"], np.nan)  # it shows where to look instead
    return lots.assign(**repeats)


def forget_derived(table: Table, quantity: str) -> None:
    """Make the table as the user wrote it, but for their edits."""
    if not (repeated := [name for name, repeat in REPEATS.items() if repeat in table]):
        return
    for name in repeated:
        column, repeat = quantity if name == "harvest_quantity" else name, REPEATS[name]
        if column not in table:
            continue
        if name in _NUMBERS:
            same = np.isclose(table.number(column, np.nan), table.number(repeat, np.nan), 1e-9, 0)
        elif name in _DATES:
            same = table.date(column, required=False) == table.date(repeat, required=False)
        else:
            same = table.text(column, "") == table.text(repeat, "")
        table.clear(column, same)
    for column in list(table.titles):
        if column in (*REPEATS.values(), *WORKED_OUT) or table.empty(column).all():
            table.drop(column)
