"""Weather file formats, recognised by their content."""

from twin.case.tables import Dialect, TableLike
from twin.case.tables.text import decode
from twin.files import Source
from twin.weather.formats import netcdf, tabular, text
from twin.weather.formats.raw import Raw


def read_raw(source: TableLike, dialect: Dialect, gdu_column: str | None) -> Raw:
    if isinstance(source, Source):
        if source.data.startswith(netcdf.SIGNATURES):
            return netcdf.read(source)
        if not source.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            content = decode(source, dialect.encoding or "latin-1")
            for recognise, read in text.FORMATS:
                if recognise.search(content[:30_000]):
                    return read(content.splitlines(), source.name)
    return tabular.read(source, dialect, gdu_column)
