"""A plan's workbook as the crew hands it back."""

import pandas as pd

from twin.case.tables import Table

# The crew's columns, and the facts that they report.
CREW_COLUMNS = {"planted": "planting_date", "harvested": "harvest_date"}


def crew_cells(table: Table) -> pd.DataFrame | None:
    """Every cell as written, by lot; None if the table is not such a sheet."""
    if not set(CREW_COLUMNS) <= set(table.headers) or "lot" not in table:
        return None
    cells = {title: table.under(title) for title in table.headers}
    sheet = pd.DataFrame(cells, table.text("lot", ""), dtype=object)
    return sheet.mask(sheet == "")[~sheet.index.duplicated()]


def left_out(sheet: pd.DataFrame | None, kept: pd.DataFrame | None = None) -> list[str]:
    """The lots with a crew's entry that `kept`, which has the same columns, lacks."""
    if sheet is None:
        return []
    entries = sheet[list(CREW_COLUMNS)].notna()
    if kept is not None:
        entries &= kept[list(CREW_COLUMNS)].reindex(sheet.index).isna()
    return sheet.index[entries.any(axis=1)].tolist()
