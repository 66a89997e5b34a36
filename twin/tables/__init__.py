"""One reader and one writer for every table: CSV, xlsx or a DataFrame."""

from twin.tables.grid import Dialect, Grid, read_grid
from twin.tables.names import unify_spellings
from twin.tables.reading import TableLike, read_date, read_table
from twin.tables.table import Table
from twin.tables.vocabulary import header_key
from twin.tables.writer import table_bytes, write_table

__all__ = [
    "Dialect",
    "Grid",
    "Table",
    "TableLike",
    "header_key",
    "read_date",
    "read_grid",
    "read_table",
    "table_bytes",
    "unify_spellings",
    "write_table",
]
