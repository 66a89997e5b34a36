"""Weather files, recognised by their content."""

import re
from dataclasses import replace

from twin.case.schema import WeatherFile
from twin.errors import InputError, collected_warnings, some
from twin.storage.files import Source
from twin.tables import Dialect, TableLike
from twin.tables.archives import unpacked
from twin.weather.formats import fixed, members, netcdf, tabular
from twin.weather.formats.layout import find_layout
from twin.weather.formats.raw import Raw


def read_runs(source: TableLike, site: WeatherFile, dialect: Dialect) -> list[list[Raw]]:
    """For each member of a forecast, or for the one record: what each of its files holds."""
    files = source.parts if isinstance(source, Source) and source.parts else [source]
    lenient = site.lender is not None or len(files) > 1
    found = [runs for file in files for runs in _read_packed(file, site, dialect, lenient)]
    return [[runs[i % len(runs)] for runs in found] for i in range(max(map(len, found)))]


def _read_packed(
    file: TableLike, site: WeatherFile, dialect: Dialect, several: bool
) -> list[list[Raw]]:
    parts = unpacked(file) if isinstance(file, Source) else []
    if len(parts) < 2:
        return [_read_file(parts[0] if parts else file, site, dialect, several)]
    # An archive often holds descriptions beside the record.
    found, errors = [], []
    for part in sorted(parts, key=lambda own: -len(own.data)):
        try:
            with collected_warnings():
                runs = _read_file(part, site, dialect, True)
        except InputError as error:
            errors.append((part.name, error))
        else:
            found += [runs] if runs[0].has_weather else []
    if not found:
        raise errors[0][1] if errors else InputError(f"{parts[0].name} is not a weather record")
    if doubtful := [name for name, error in errors if re.search(r"\brow \d|could ", str(error))]:
        found[0][0].notes.append(
            f"{some(doubtful)} could not be read, and is left out; read it alone to see why"
        )
    return found


def _read_file(source: TableLike, site: WeatherFile, dialect: Dialect, several: bool) -> list[Raw]:
    """Of several files, each need have only some of the columns that the user names."""
    if isinstance(source, Source):
        if source.data.startswith(netcdf.SIGNATURES):
            return netcdf.read_runs(source, site, several)
        content = (
            source.data.decode("latin-1").replace("\0", "").replace("\x1a", "").lstrip("ï»¿ÿþ")
        )
        for recognise, read in fixed.FORMATS:
            if recognise.search(content[:30_000]):
                raw = read(content.splitlines(), source.name)
                if site.columns.items():
                    raw.notes.append(
                        "its columns are fixed, so those that were named have no effect"
                    )
                return [replace(raw, name=source.name, fixed=True)]
    named = [header for _, header in site.columns.items()] + [site.gdu_column or ""]
    usual_sheet = site.lender.sheet if site.lender else None
    layout = find_layout(source, dialect, list(filter(None, named)), site.sheet, usual_sheet)
    return [tabular.read(own, site, dialect, several) for own in members.split(layout)]
