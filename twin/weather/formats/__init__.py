"""Weather files, recognised by their content.

`netcdf.py` and `fixed.py` read the formats that have a signature. Any other file is read as a table
by `tabular.py`. Each gives a `RawWeather`. A *run* is one member of a forecast, or the whole of a
record.

`file_keys` are the user's keys for reading a file. `file_keys.record_keys` is None for a station's
own record. For a further file, such as a forecast, it holds the keys of that record. `dialect` says
how the user writes dates and numbers.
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

_SIGNATURE_SEARCH_CHARACTERS = 30_000  # how much of a file's start is searched for a signature
_BYTE_ORDER_MARKS = "ï»¿ÿþ"  # those of UTF-8 and UTF-16, read as Latin-1
# The kinds of error which suggest that a file does hold weather.
_FAULTS_OF_A_RECORD = {
    MessageKind.FAULTY_ROWS,
    MessageKind.UNCLEAR_DATE_ORDER,
    MessageKind.UNCLEAR_WEATHER_COLUMN,
}


def read_runs(
    source: TableLike, file_keys: WeatherFile, dialect: Dialect
) -> list[list[RawWeather]]:
    """Read a source as a list of runs, each with one `RawWeather` for each file.

    If one file has fewer runs than another, its runs are repeated.
    """
    files = source.parts if isinstance(source, Source) and source.parts else [source]
    is_further_file = file_keys.record_keys is not None
    may_lack_columns = is_further_file or len(files) > 1
    runs_by_file = []
    for file in files:
        runs_by_file += _read_file_or_archive(file, file_keys, dialect, may_lack_columns)

    member_count = max(map(len, runs_by_file))
    return [[runs[member % len(runs)] for runs in runs_by_file] for member in range(member_count)]


def _read_file_or_archive(
    source: TableLike, file_keys: WeatherFile, dialect: Dialect, may_lack_columns: bool
) -> list[list[RawWeather]]:
    """List the runs of each weather file in a source."""
    if not isinstance(source, Source):
        return [_read_file(source, file_keys, dialect, may_lack_columns)]
    files = unpacked(source)
    if len(files) == 1:
        return [_read_file(files[0], file_keys, dialect, may_lack_columns)]
    return _read_archive(files, file_keys, dialect)


def _read_archive(
    files: list[Source], file_keys: WeatherFile, dialect: Dialect
) -> list[list[RawWeather]]:
    """List the runs of each file that holds weather, as an archive often has descriptions too."""
    runs_by_file = []
    failures = []
    for file in sorted(files, key=lambda file: -len(file.data)):  # the largest first
        try:
            with collected_warnings():  # drop them, as the file may not be weather at all
                runs = _read_file(file, file_keys, dialect, may_lack_columns=True)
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
    source: TableLike, file_keys: WeatherFile, dialect: Dialect, may_lack_columns: bool
) -> list[RawWeather]:
    """Read the runs in one file.

    may_lack_columns: the file need have only some of the columns that the user has named.
    """
    if isinstance(source, Source):
        if source.data.startswith(netcdf.SIGNATURES):
            return netcdf.read_runs(source, file_keys, may_lack_columns)
        if raw := _read_fixed_format(source, file_keys):
            return [raw]

    named_headers = [header for _, header in file_keys.columns.items() if header]
    if file_keys.gdu_column:
        named_headers.append(file_keys.gdu_column)
    usual_sheet = file_keys.record_keys.sheet if file_keys.record_keys else None
    layout = find_layout(source, dialect, named_headers, file_keys.sheet, usual_sheet)
    return [
        tabular.read(run, file_keys, dialect, may_lack_columns) for run in members.split(layout)
    ]


def _read_fixed_format(source: Source, file_keys: WeatherFile) -> RawWeather | None:
    """Read a file if it is in one of the formats with fixed columns."""
    # These formats are ASCII, so dropping the zero bytes is enough to read UTF-16.
    # \x1a is the end-of-file mark of DOS.
    text = source.data.decode("latin-1").replace("\0", "").replace("\x1a", "")
    text = text.lstrip(_BYTE_ORDER_MARKS)
    for signature, read in fixed.FORMATS:
        if signature.search(text[:_SIGNATURE_SEARCH_CHARACTERS]):
            raw = read(text.splitlines(), source.name)
            if file_keys.columns.items():  # the user has named some columns
                raw.notes.append("its columns are fixed, so those that were named have no effect")
            return replace(raw, name=source.name, fixed=True)
    return None
