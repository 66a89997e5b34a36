"""The case's other tables: contracts, yields and the nursery's order book."""

import numpy as np
import pandas as pd

from twin.case.doubts import Doubt
from twin.case.lots import check_beds, split_names
from twin.case.schema import Spec
from twin.case.tables import TableLike, read_table
from twin.errors import choose_from

ONLY_GRADE = "crop"  # the grade of a case that names none
Read = tuple[pd.DataFrame, list[Doubt]]


def read_contracts(source: TableLike, spec: Spec, grades: list[str]) -> Read:
    columns = ["customer", "from", "to", "grades", "quantity", "price", "penalty"]
    table = read_table(source, "contracts", columns, spec.tables, {"grades": ["grade"]})
    table.require("from", "to", "quantity")
    first, last = table.date("from"), table.date("to")
    table.fault(first > last, lambda i: f"from {first[i]} is after to {last[i]}; swap them")
    price, penalty = (table.number(name, np.nan, money=True) for name in ("price", "penalty"))
    contracts = pd.DataFrame(
        {
            "customer": table.text("customer", "customer"),
            "from": first,
            "to": last,
            "grades": [_grades(text, grades) for text in table.text("grades", "")],
            "quantity": table.number("quantity"),
            "price": np.nan_to_num(price),
            "penalty": np.nan_to_num(penalty),
            "minimum": np.isnan(price) & np.isnan(penalty),
            "row": table.rows,
        }
    )
    table.finish()
    return contracts, table.doubts(columns)


def _grades(text: str, known: list[str]) -> tuple[str, ...]:
    """Spaces part names too, unless they are within a known name. No name means any grade."""
    listed = [text] if text in known else split_names(text)
    names = [word for name in listed for word in ([name] if name in known else name.split())]
    return tuple(dict.fromkeys(names or known))


def read_yields(source: TableLike, spec: Spec, lots: pd.DataFrame) -> Read:
    table = read_table(source, "yields", ["member", "lot", "date", "grade", "yield"], spec.tables)
    table.require("member", "lot", "date", "yield")
    yields = pd.DataFrame(
        {
            "member": table.text("member"),
            "lot": (names := table.text("lot")),
            "date": table.date("date"),
            "grade": table.text("grade", ONLY_GRADE),
            "yield": table.number("yield"),
        }
    )
    table.fault(
        ~yields["lot"].isin(lots["lot"]).to_numpy() & (names != ""),
        lambda i: f"unknown lot {names[i]!r}; {choose_from(names[i], lots['lot'])}",
    )
    table.fault(
        yields.duplicated(["member", "lot", "date", "grade"]).to_numpy(),
        lambda i: "repeats the member, lot, date and grade of an earlier row; remove one",
    )
    table.finish()
    return yields, table.doubts(["grade"])


def read_orders(source: TableLike, spec: Spec) -> Read:
    nursery = spec.nursery
    assert nursery is not None
    table = read_table(source, "orders", ["date", "day", "crop", "beds"], spec.tables)
    when = "day" if "day" in table and "date" not in table else "date"
    table.require(when, "beds")
    beds = table.number("beds", low=1)
    check_beds(table, beds, nursery.beds)
    crops = table.text("crop", next(iter(nursery.crops)) if len(nursery.crops) == 1 else "")
    table.fault(
        ~np.isin(crops, list(nursery.crops)),
        lambda i: f"crop is {crops[i]!r}; {choose_from(crops[i], nursery.crops)}",
    )
    times = table.date("date") if when == "date" else table.number("day")
    table.finish()
    return pd.DataFrame({when: times, "crop": crops, "beds": beds.astype(int)}), table.doubts(
        ["crop"]
    )
