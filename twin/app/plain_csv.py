"""Reading and writing the CSV files that the app and its commands keep in the case's folder."""

import io
import re

import numpy as np
import pandas as pd

from twin.app.workspace import Workspace
from twin.tables import table_bytes
from twin.tables.writer import unescape


def read_as_text(content: bytes) -> pd.DataFrame:
    """Read a CSV file with every cell as text. An empty cell gives ""."""
    table = pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False)
    return table.map(unescape)  # the writer escapes text that a spreadsheet would run as a formula


def read_output(
    workspace: Workspace, name: str, dates: list[str], numbers: list[str]
) -> pd.DataFrame:
    """Read a table that a command or the app wrote.

    Only the columns in `dates` and `numbers` are converted, so that a name such as 007 stays text.
    """
    table = read_as_text(workspace.source(name).data)
    for column in dates:
        if column in table:
            table[column] = pd.to_datetime(table[column], errors="coerce")
    for column in numbers:
        if column in table:
            table[column] = pd.to_numeric(table[column], errors="coerce")
    return table


def plain_number(cell: object) -> object:
    """Format a float so that every case reads it alike. Any other cell is returned as it is.

    A case with decimal commas would read 1.255 as 1255, so three decimals are padded to four.
    """
    if not isinstance(cell, float) or np.isnan(cell):
        return cell
    return re.sub(r"\.\d{3}$", r"\g<0>0", f"{cell:.15g}")


def in_plain_numbers(table: pd.DataFrame) -> bytes:
    """Give a table as CSV, with its floats formatted by `plain_number`."""
    formatted = table.select_dtypes(float).map(plain_number)
    return table_bytes(table.assign(**formatted))
