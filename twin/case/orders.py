"""The nursery's order book."""

import numpy as np
import pandas as pd

from twin.case.lots import check_beds, sole_name
from twin.case.schema import Spec
from twin.errors import choose_from
from twin.tables import TableLike, read_table
from twin.tables.remarks import Remark


def read_orders(source: TableLike, spec: Spec) -> tuple[pd.DataFrame, list[Remark]]:
    """Read each order's crop and beds, with its `date` or else its `day` from the opening."""
    nursery = spec.nursery
    assert nursery is not None
    columns = ["date", "day", "crop", "beds"]
    # `literal` accepts only these very headers, and none of their usual synonyms.
    table = read_table(source, "orders", columns, spec.dialect, literal=columns)
    time_column = "day" if "day" in table and "date" not in table else "date"
    table.require(time_column, "beds")

    beds = table.number("beds", low=1)
    check_beds(table, beds, nursery.beds)
    crops = table.text("crop", default=sole_name(nursery.crops))
    table.fault(
        ~np.isin(crops, list(nursery.crops)),
        lambda i: f"crop is {crops[i]!r}; {choose_from(crops[i], nursery.crops)}",
        column="crop",
    )
    times = table.date("date") if time_column == "date" else table.number("day")
    table.raise_faults()

    orders = pd.DataFrame({time_column: times, "crop": crops, "beds": beds.astype(int)})
    return orders, table.remarks(wanted=["crop"])
