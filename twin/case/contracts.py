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
from twin.tables import TableLike, read_table, same_names
from twin.tables.remarks import Remark

WEEKLY = "quantity_per_week"


def read_contracts(
    source: TableLike, spec: Spec, grades: list[str], by_crop: bool
) -> tuple[pd.DataFrame, list[Remark]]:
    columns = ["customer", "from", "to", "grades", "quantity", "price", "penalty", WEEKLY]
    aliases = {"grades": ["grade", "crop", "crops"]} if by_crop else {}
    table = read_table(source, "contracts", [*columns, "minimum", "row"], spec.dialect, aliases)
    ours = "minimum" in table and "row" in table  # `case.contracts`, given back
    repeats = WEEKLY in table and not table.is_full("quantity")
    table.require("from", "to", WEEKLY if repeats else "quantity")
    quantity = table.number("quantity", np.nan if repeats else None)
    weekly = table.number(WEEKLY, np.nan) if repeats else np.full(len(table), np.nan)
    table.fault(
        (np.isnan(quantity) == np.isnan(weekly)) & repeats,
        lambda i: f"needs either a quantity or a {WEEKLY}; fill one, and leave the other empty",
    )
    first, last = (table.date(end, days_past_end=60) for end in ("from", "to"))
    table.fault(first > last, lambda i: f"from {first[i]} is after to {last[i]}; swap them")
    price, penalty = (table.number(name, np.nan, money=True) for name in ("price", "penalty"))
    minimum = np.isnan(price) & np.isnan(penalty)
    if ours:
        minimum |= table.truth("minimum") & ~(price > 0) & ~(penalty > 0)
        table.drop("row")
    contracts = pd.DataFrame(
        {
            "customer": table.text("customer", "customer"),
            "from": first,
            "to": last,
            "grades": [_grades(text, grades) for text in table.text("grades", "")],
            "quantity": quantity,
            "price": np.nan_to_num(price),
            "penalty": np.nan_to_num(penalty),
            "minimum": minimum,
            "row": table.rows,
        }
    )
    unknown = [sorted(set(own) - {*grades, *spec.crops}) for own in contracts["grades"]]
    table.fault(
        np.array([by_crop and bool(names) for names in unknown]),
        lambda i: f"unknown crop {unknown[i][0]!r}; {choose_from(unknown[i][0], grades)}",
    )
    table.fault(
        ~np.isnan(weekly) & (last - first > size_limits.SEASON_DAYS * DAY),
        lambda i: f"repeats from {first[i]} to {last[i]}; check the years",
    )
    table.finish()
    return _week_by_week(contracts, weekly), table.remarks(columns[:-1])


def _week_by_week(contracts: pd.DataFrame, weekly: np.ndarray) -> pd.DataFrame:
    """A contract for each seven days from `from`. A shorter last one asks for its share."""
    days = (contracts["to"] - contracts["from"]).dt.days.to_numpy() + 1
    weeks = np.where(np.isnan(weekly), 1, (days + 6) // 7)
    rows = np.repeat(np.arange(len(contracts)), weeks)
    each, repeats = contracts.iloc[rows].reset_index(drop=True), ~np.isnan(weekly[rows])
    passed = 7 * (np.arange(len(rows)) - (weeks.cumsum() - weeks)[rows])
    length = np.where(repeats, np.minimum(days[rows] - passed, 7), days[rows])
    each["from"] += passed * DAY
    each["to"] = each["from"] + (length - 1) * DAY
    each["quantity"] = np.where(repeats, weekly[rows] * (length / 7), each["quantity"])
    return each


def _grades(text: str, known: list[str]) -> tuple[str, ...]:
    """Spaces part names too, unless they are within a known name. No name means any grade."""
    listed = [text] if text in known else split_names(text)
    with suppress(ValueError, SyntaxError, TypeError):  # as `case.contracts` lists them
        listed = list(map(str, ast.literal_eval(text))) if text.startswith(("('", '("')) else listed
    listed = list(same_names(listed, known))
    names = [word for name in listed for word in ([name] if name in known else name.split())]
    return tuple(dict.fromkeys(names or known))
