"""The contracts table."""

import ast
from contextlib import suppress

import numpy as np
import pandas as pd

from twin.case.lots import split_names
from twin.case.schema import Spec
from twin.common import size_limits
from twin.common.days import DAY
from twin.errors import choose_from
from twin.tables import Table, TableLike, read_table, unify_spellings
from twin.tables.remarks import Remark

WEEKLY_COLUMN = "quantity_per_week"
# Offered as fixes for misspelt headers.
_USUAL_COLUMNS = ["customer", "from", "to", "grades", "quantity", "price", "penalty"]
_DAYS_PAST_SEASON_END = 60  # within which a contract's date without a year may fall


def read_contracts(
    source: TableLike, spec: Spec, grades: list[str], by_crop: bool
) -> tuple[pd.DataFrame, list[Remark]]:
    """Read the contracts, with a row for each week of those that repeat weekly.

    A contract with neither a price nor a penalty is a `minimum`, which plans must meet.

    grades: all that the case sells.
    by_crop: whether the case's grades are its crops.
    """
    aliases = {"grades": ["grade", "crop", "crops"]} if by_crop else {}
    columns = [*_USUAL_COLUMNS, WEEKLY_COLUMN, "minimum", "row"]
    table = read_table(source, "contracts", columns, spec.dialect, aliases)
    quantities, weekly_quantities = _read_quantities(table)

    first = table.date("from", days_past_end=_DAYS_PAST_SEASON_END)
    last = table.date("to", days_past_end=_DAYS_PAST_SEASON_END)
    table.fault(
        first > last, lambda i: f"from {first[i]} is after to {last[i]}; swap them", column="from"
    )

    # `money` adds a remark on each empty cell.
    prices = table.number("price", default=np.nan, money=True)
    penalties = table.number("penalty", default=np.nan, money=True)
    is_minimum = np.isnan(prices) & np.isnan(penalties)
    if "minimum" in table and "row" in table:  # the table was saved from `case.contracts`
        # Such a table has 0 for an empty price or penalty. A figure above 0 is the user's edit.
        is_minimum |= table.yes_or_no("minimum") & ~(prices > 0) & ~(penalties > 0)
        table.drop("row")

    contracts = pd.DataFrame(
        {
            "customer": table.text("customer", default="customer"),
            "from": first,
            "to": last,
            "grades": [_split_grades(cell, grades) for cell in table.text("grades", default="")],
            "quantity": quantities,
            "price": np.nan_to_num(prices),
            "penalty": np.nan_to_num(penalties),
            "minimum": is_minimum,
            "row": table.rows,  # as numbered in the user's file, for messages
        }
    )
    if by_crop:
        _check_crops(table, contracts["grades"], grades, spec)
    table.fault(
        ~np.isnan(weekly_quantities) & (last - first > size_limits.SEASON_DAYS * DAY),
        lambda i: f"repeats from {first[i]} to {last[i]}; check the years",
        column="from",
    )
    table.raise_faults()
    return _week_by_week(contracts, weekly_quantities), table.remarks(_USUAL_COLUMNS)


def _read_quantities(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Read each contract's whole quantity and its weekly quantity, of which one is NaN."""
    if WEEKLY_COLUMN not in table or table.is_full("quantity"):
        table.require("from", "to", "quantity")
        return table.number("quantity"), np.full(len(table), np.nan)

    table.require("from", "to", WEEKLY_COLUMN)
    quantities = table.number("quantity", default=np.nan)
    weekly_quantities = table.number(WEEKLY_COLUMN, default=np.nan)
    table.fault(
        np.isnan(quantities) == np.isnan(weekly_quantities),
        lambda _: (
            f"needs either a quantity or a {WEEKLY_COLUMN}; fill one, and leave the other empty"
        ),
    )
    return quantities, weekly_quantities


def _check_crops(table: Table, asked_for: pd.Series, grown: list[str], spec: Spec) -> None:
    """Note a fault in each contract that asks for an unknown crop. `asked_for` is by row."""
    valid_crops = {*grown, *spec.crops}
    unknown = [sorted(set(crops) - valid_crops) for crops in asked_for]
    table.fault(
        np.array([bool(crops) for crops in unknown]),
        lambda i: f"unknown crop {unknown[i][0]!r}; {choose_from(unknown[i][0], grown)}",
        column="crop",
    )


def _week_by_week(contracts: pd.DataFrame, weekly_quantities: np.ndarray) -> pd.DataFrame:
    """Split each weekly contract into one for each seven days from its start.

    A shorter last week asks for its share of the weekly quantity.

    weekly_quantities: by contract; NaN for one that is not weekly, which stays whole.
    """
    contract_days = (contracts["to"] - contracts["from"]).dt.days.to_numpy() + 1
    part_counts = np.where(np.isnan(weekly_quantities), 1, (contract_days + 6) // 7)
    first_parts = part_counts.cumsum() - part_counts

    # These arrays have a value for each part, which is a row of the result.
    rows = np.repeat(np.arange(len(contracts)), part_counts)
    is_weekly = ~np.isnan(weekly_quantities[rows])
    days_before = 7 * (np.arange(len(rows)) - first_parts[rows])
    days_left = contract_days[rows] - days_before
    days = np.where(is_weekly, np.minimum(days_left, 7), contract_days[rows])

    parts = contracts.iloc[rows].reset_index(drop=True)
    parts["from"] += days_before * DAY
    parts["to"] = parts["from"] + (days - 1) * DAY
    parts["quantity"] = np.where(is_weekly, weekly_quantities[rows] * (days / 7), parts["quantity"])
    return parts


def _split_grades(cell: str, grades: list[str]) -> tuple[str, ...]:
    """List the grades that a cell names. An empty cell means any grade.

    Spaces separate names too, unless they are within the name of a grade.
    """
    parts = [cell] if cell in grades else split_names(cell)
    if cell.startswith(("('", '("')):  # a tuple, as `case.contracts` lists them
        with suppress(ValueError, SyntaxError, TypeError):
            parts = [str(name) for name in ast.literal_eval(cell)]

    names = []
    for part in unify_spellings(parts, grades):
        if part in grades:
            names.append(part)
        else:
            names += part.split()
    return tuple(dict.fromkeys(names or grades))
