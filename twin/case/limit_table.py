"""The limits table: sums over the planted lots that a plan must keep within bounds."""

import numpy as np
import pandas as pd

from twin.case.remarks import Remark
from twin.case.schema import Spec
from twin.case.tables import TableLike, read_table
from twin.errors import choose_from

MEASURES = ("lots", "area", "quantity")
NAMED_FILTERS = ("farm", "station", "crop", "variety")


def read_limits(
    source: TableLike, spec: Spec, known: dict[str, list[str]]
) -> tuple[pd.DataFrame, list[Remark]]:
    """`known` are the names that each filter may have. An empty cell is no bound, or no filter."""
    columns = ["limit", "measure", "min", "max", *NAMED_FILTERS, "from", "to"]
    table = read_table(source, "limits", columns, spec.dialect)
    table.require("limit", "measure")
    limits = pd.DataFrame({"limit": table.text("limit")})
    for column, names in ({"measure": list(MEASURES)} | known).items():
        cells = limits[column] = table.names(column, names, None if column == "measure" else "")

        def unknown(
            i: int, column: str = column, names: list[str] = names, cells: np.ndarray = cells
        ) -> str:
            return f"unknown {column} {cells[i]!r}; {choose_from(cells[i], names)}"

        table.fault((cells != "") & ~np.isin(cells, names), unknown)
    low, high = (table.number(name, np.nan) for name in ("min", "max"))
    first, last = (table.date(name, required=False) for name in ("from", "to"))
    table.fault(np.isnan(low) & np.isnan(high), lambda i: "has neither min nor max; give one")
    table.fault(low > high, lambda i: f"min {low[i]:g} is above max {high[i]:g}; swap them")
    table.fault(first > last, lambda i: f"from {first[i]} is after to {last[i]}; swap them")
    table.finish()
    return limits.assign(min=low, max=high, **{"from": first, "to": last}), table.remarks(columns)
