"""Weather files, recognised by their content.

`netcdf.py` and `fixed.py` read the formats that have a signature. Any other file is read as a table
by `tabular.py`. Each gives a `RawWeather`. A *run* is one member of a forecast, or the whole of a
record.
"""

from dataclasses import replace

from twin.case.schema import WeatherFile
from twin.errors import InputError, collected_warnings, format_names
from twin.messages import MessageKind
from twin.storage.files import Source
from twin.tables import Dialect, TableLike
from twin.tables.archives import unpacked
from twin.weather.formats import fixed, members, netcdf, tabular
from twin.weather.formats.layout import find_layout
from twin.weather.formats.raw import RawWeather

_SIGNATURE_SEARCH_CHARACTERS = 30_000
_BYTE_ORDER_MARKS = "ï»¿ÿþ"  # those of UTF-8 and UTF-16, read as Latin-1
# The kinds of error which suggest that a file does hold weather.
_FAULTS_OF_A_RECORD = {
    MessageKind.FAULTY_ROWS,
    MessageKind.UNCLEAR_DATE_ORDER,
    MessageKind.UNCLEAR_WEATHER_COLUMN,
}


def read_runs(source: TableLike, site: WeatherFile, dialect: Dialect) -> list[list[RawWeather]]:
    """List what each file holds, for each member of a forecast or for the one record.

    A file with fewer members than another has its members repeated.
    """
    files = source.parts if isinstance(source, Source) and source.parts else [source]
    may_lack_columns = site.lender is not None or len(files) > 1
    runs_by_file = []
    for file in files:
        runs_by_file += _read_file_or_archive(file, site, dialect, may_lack_columns)

    member_count = max(map(len, runs_by_file))
    return [[runs[member % len(runs)] for runs in runs_by_file] for member in range(member_count)]


def _read_file_or_archive(
    source: TableLike, site: WeatherFile, dialect: Dialect, may_lack_columns: bool
) -> list[list[RawWeather]]:
    """List the runs of each weather file in a source."""
    if not isinstance(source, Source):
        return [_read_file(source, site, dialect, may_lack_columns)]
    files = unpacked(source)
    if len(files) == 1:
        return [_read_file(files[0], site, dialect, may_lack_columns)]
    return _read_archive(files, site, dialect)


def _read_archive(
    files: list[Source], site: WeatherFile, dialect: Dialect
) -> list[list[RawWeather]]:
    """List the runs of each file that holds weather, as an archive often has descriptions too."""
    runs_by_file = []
    failures = []
    for file in sorted(files, key=lambda file: -len(file.data)):
        try:
            with collected_warnings():
                runs = _read_file(file, site, dialect, may_lack_columns=True)
        except InputError as error:
            failures.append((file.name, error))
            continue
        if runs[0].has_weather:
            runs_by_file.append(runs)

    if not runs_by_file:
        if failures:
            _, error_of_largest = failures[0]
            raise error_of_largest
        raise InputError(f"{files[0].name} is not a weather record")
    left_out = [name for name, error in failures if error.message.kind in _FAULTS_OF_A_RECORD]
    if left_out:
        runs_by_file[0][0].notes.append(
            f"{format_names(left_out)} could not be read, and is left out; read it alone to see why"
        )
    return runs_by_file


def _read_file(
    source: TableLike, site: WeatherFile, dialect: Dialect, may_lack_columns: bool
) -> list[RawWeather]:
    """Read the runs in one file.

    may_lack_columns: it is one of several files, so it need have only some of the named columns.
    """
    if isinstance(source, Source):
        if source.data.startswith(netcdf.SIGNATURES):
            return netcdf.read_runs(source, site, may_lack_columns)
        if raw := _read_fixed_format(source, site):
            return [raw]

    named_headers = [header for _, header in site.columns.items() if header]
    if site.gdu_column:
        named_headers.append(site.gdu_column)
    usual_sheet = site.lender.sheet if site.lender else None
    layout = find_layout(source, dialect, named_headers, site.sheet, usual_sheet)
    return [tabular.read(run, site, dialect, may_lack_columns) for run in members.split(layout)]


def _read_fixed_format(source: Source, site: WeatherFile) -> RawWeather | None:
    """Read a file if it is in one of the formats with fixed columns."""
    # These formats are ASCII, so dropping the zero bytes is enough to read UTF-16.
    text = source.data.decode("latin-1").replace("\0", "").replace("\x1a", "")
    text = text.lstrip(_BYTE_ORDER_MARKS)
    for signature, read in fixed.FORMATS:
        if signature.search(text[:_SIGNATURE_SEARCH_CHARACTERS]):
            raw = read(text.splitlines(), source.name)
            if site.columns.items():
                raw.notes.append("its columns are fixed, so those that were named have no effect")
            return replace(raw, name=source.name, fixed=True)
    return None
