"""One reader and one writer for every table: CSV, xlsx or a DataFrame."""

from twin.case.tables.grid import Dialect, Grid, read_grid
from twin.case.tables.names import same_names
from twin.case.tables.reading import TableLike, read_date, read_table
from twin.case.tables.table import Table
from twin.case.tables.vocabulary import header_key
from twin.case.tables.writer import table_bytes, write_table

__all__ = [
    "Dialect",
    "Grid",
    "Table",
    "TableLike",
    "header_key",
    "read_date",
    "read_grid",
    "read_table",
    "same_names",
    "table_bytes",
    "write_table",
]
