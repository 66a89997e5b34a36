"""The table of yields by member, for plans of areas."""

import pandas as pd

from twin.case.crops import ONLY_CROP
from twin.case.schema import Spec
from twin.errors import choose_from
from twin.tables import TableLike, read_table
from twin.tables.remarks import Remark


def read_yields(
    source: TableLike, spec: Spec, lots: pd.DataFrame
) -> tuple[pd.DataFrame, list[Remark]]:
    """Read what a unit of each lot's area yields of each grade, by member and date of cutting."""
    table = read_table(source, "yields", ["member", "lot", "date", "grade", "yield"], spec.dialect)
    table.require("member", "lot", "date", "yield")
    members = table.text("member")
    names = table.text("lot")
    yields = pd.DataFrame(
        {
            "member": members,
            "lot": names,
            "date": table.date("date"),
            "grade": table.text("grade", default=ONLY_CROP),
            "yield": table.number("yield"),
        }
    )
    table.fault(
        ~yields["lot"].isin(lots["lot"]).to_numpy() & (names != ""),
        lambda i: f"unknown lot {names[i]!r}; {choose_from(names[i], lots['lot'])}",
        column="lot",
    )
    table.fault(
        yields.duplicated(["member", "lot", "date", "grade"]).to_numpy(),
        lambda i: "repeats the member, lot, date and grade of an earlier row; remove one",
    )
    table.raise_faults()
    return yields, table.remarks(wanted=["grade"])
