"""The contracts table."""

import numpy as np
import pandas as pd

from twin.case.doubts import Doubt
from twin.case.lots import split_names
from twin.case.schema import Spec
from twin.case.tables import TableLike, read_table

ONLY_GRADE = "crop"  # the grade of a case that names none


def read_contracts(
    source: TableLike, spec: Spec, grades: list[str]
) -> tuple[pd.DataFrame, list[Doubt]]:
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
