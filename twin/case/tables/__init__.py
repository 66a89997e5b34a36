"""One reader and one writer for every table: CSV, xlsx or a DataFrame."""

from twin.case.tables.grid import Dialect, Grid, read_grid
from twin.case.tables.table import Table, TableLike, header_key, read_table
from twin.case.tables.writer import table_bytes, write_table

__all__ = [
    "Dialect",
    "Grid",
    "Table",
    "TableLike",
    "header_key",
    "read_grid",
    "read_table",
    "table_bytes",
    "write_table",
]
