"""Weather in a table of any layout.

`read` dates the rows (`stamps.py`), chooses the columns (`choosing.py`), reads their numbers
(`cells.py`), and leaves units and the reduction to days to `finishing.py`.

A *place* is a column's index, and its *title* is its cell in the header's main row. A *stamp* is a
row's date and time. The *preamble* is the text above the header. `file_keys` are the user's keys
for reading the file, and `notes` gathers warnings for the user.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from twin.case.schema import WeatherFile
from twin.errors import format_names, refuse
from twin.messages import MessageKind
from twin.tables import Dialect
from twin.tables.grid import is_blank
from twin.weather.formats.cells import NumericColumn, failed_checks, read_numbers
from twin.weather.formats.choosing import Column, choose_columns, named_columns, named_places
from twin.weather.formats.finishing import finish_reading
from twin.weather.formats.headers import meaning, role
from twin.weather.formats.hourly import LONGEST_STEP_MINUTES, step_minutes
from twin.weather.formats.layout import SPACES, Layout
from twin.weather.formats.midas import one_row_a_day
from twin.weather.formats.providers import ProviderHabits, recognise_provider
from twin.weather.formats.raw import TEMPERATURES, RawWeather
from twin.weather.formats.stamps import Stamps, read_stamps

_CERTAIN_CODES_FROM = 9000  # a value this far from zero, such as 9999, is surely a missing code
_MOST_REPEATED_STAMPS = 0.2  # a share of the rows; more suggests several stations

# A header that a preamble may explain: "TX" or "RR_24"
_CODE = re.compile(r"\w{1,16}")
# What follows the code in "TX = Maximum temperature" or "TX   Maximum temperature"
_EXPLANATION = r"(?:\s*[:=]\s*|\s\s+|\t)(.*[A-Za-z]{3}.*)"
# What an explanation adds about codes and periods: "(-1 for <0.05 mm)" or "during the past hour"
_ASIDE = re.compile(r"\(-1 [^)]*\)|;.*|\b(at the time|during|in the preceding).*")
_DIGITS_AND_SIGNS = re.compile(r"[\d\W]*\d[\d\W]*")  # "2027-02-30"
_QUALITY_FLAG_HEADER = re.compile(r"q.?flag", re.I)  # "QFLAG" or "q_flag"

_Fault = tuple[int, str]  # a row's index in the layout, and a message
# Gives a column's numbers, from its place and whether to read it as rain.
_NumbersAt = Callable[[int, bool], NumericColumn]


def read(
    layout: Layout, file_keys: WeatherFile, dialect: Dialect, may_lack_columns: bool
) -> RawWeather:
    """Read a table's weather, and refuse it with a list of its faulty rows if it has any.

    may_lack_columns: the table need have only some of the columns that the user has named.
    """
    layout = _widen_long_table(layout)
    named = named_columns(file_keys)
    user_places = named_places(layout.name, layout.titles, named, may_lack_columns, layout.headers)
    provider = recognise_provider(layout.titles)
    columns = _describe_columns(layout, provider)
    stamps = read_stamps(layout, user_places, dialect)
    is_dated = ~np.isnat(stamps.dates)

    @cache
    def numbers_at(place: int, rain: bool) -> NumericColumn:
        cells = [cell if dated else None for cell, dated in zip(layout.column(place), is_dated)]
        return read_numbers(cells, dialect.decimal, rain=rain)

    # Choose the columns.
    taken_places = user_places | {f"stamp {place}": place for place in stamps.places}
    chosen, notes = choose_columns(
        layout.name,
        columns,
        lambda place, rain: numbers_at(place, rain).values,
        named,
        taken_places,
    )
    chosen = _without_other_sensors(chosen, user_places, columns, stamps)
    if "gdu" in user_places:  # `choose_columns` chooses only temperatures and rain
        chosen["gdu"] = user_places["gdu"]

    # Check the rows.
    faults = _undated_row_faults(layout, stamps, notes)
    faults += _width_faults(layout, is_dated)
    faults += _number_faults(layout, chosen, columns, numbers_at)
    row_faults = [f"row {i + layout.first_row}: {fault}" for i, fault in sorted(faults)]
    refuse(layout.name, row_faults, kind=MessageKind.FAULTY_ROWS)

    # Gather the values.
    rows = pd.DataFrame({"date": stamps.dates, "minutes": stamps.minutes})
    used_places = {*taken_places.values(), *chosen.values()}
    for variable, place in chosen.items():
        column = columns[place]
        numbers = numbers_at(place, variable == "rain")
        failed, flag_places = failed_checks(layout, place)
        rows[variable] = _without_failed_values(numbers.values, failed, column.title, notes)
        used_places.update(flag_places)
        # A unit in the cells, as in "72 °F", joins the legend, where `finish_reading` looks for it.
        columns[place] = replace(column, legend=f"{column.legend} {numbers.unit}".strip())
    for variable, place in _station_places(layout, user_places, rows[is_dated]).items():
        rows[variable] = [_as_name(cell) for cell in layout.column(place)]
        used_places.add(place)

    unused_titles = [column.title for i, column in enumerate(columns) if i not in used_places]
    stamp_titles = [columns[place].title or f"number {place + 1}" for place in stamps.places]
    raw = RawWeather(
        provider.name,
        one_row_a_day(layout, rows[is_dated], file_keys.station, notes),
        notes=notes,
        unused_columns=tuple(filter(None, unused_titles)),
        columns={"date": ", ".join(stamp_titles)},
        titles=tuple(filter(None, layout.titles)),
        provider=provider,
    )
    chosen_columns = {variable: columns[place] for variable, place in chosen.items()}
    return finish_reading(
        raw, layout.name, chosen_columns, file_keys, layout.preamble, stamps.in_utc
    )


def _widen_long_table(layout: Layout) -> Layout:
    """Add a column for each variable to a table that has a row for each variable and day."""
    roles = [role(title) for title in layout.titles]
    if "element" not in roles or "value" not in roles:
        return layout
    elements = [_as_name(cell) for cell in layout.column(roles.index("element"))]
    values = layout.column(roles.index("value"))
    new_titles = [element for element in dict.fromkeys(elements) if meaning(element)]

    # Drop each value that has a quality flag, which marks a failed check.
    flag_places = (i for i, t in enumerate(layout.titles) if _QUALITY_FLAG_HEADER.fullmatch(t))
    if flag_place := next(flag_places, None):
        flags = layout.column(flag_place)
        values = [value if is_blank(flag) else None for value, flag in zip(values, flags)]

    width = len(layout.titles)
    rows = []
    for row, element, value in zip(layout.rows, elements, values):
        old_cells = [*row, *[None] * width][:width]
        new_cells = [value if element == title else None for title in new_titles]
        rows.append(old_cells + new_cells)
    return replace(
        layout, titles=layout.titles + new_titles, headers=layout.headers + new_titles, rows=rows
    )


def _describe_columns(layout: Layout, provider: ProviderHabits) -> list[Column]:
    """Give each column's title and header, and its meaning by the preamble or the provider."""
    columns = []
    for title, header in zip(layout.titles, layout.headers):
        legend = _legend(layout.preamble, title) or provider.legend.get(title, "")
        columns.append(Column(title or header, header, legend))
    return columns


def _legend(preamble: list[str], title: str) -> str:
    """Find what the preamble says of a column's code, in English if it has two languages."""
    if not _CODE.fullmatch(title):
        return ""
    for line in preamble:
        # The code may follow the sign of a comment, or a number in a list.
        if match := re.match(rf"[\W\d]*{title}{_EXPLANATION}", line):
            english = match[1].split(" / ")[-1]
            return _ASIDE.sub("", english).strip(" ,")
    return ""


def _without_other_sensors(
    chosen: dict[str, int], user_places: Mapping[str, int], columns: list[Column], stamps: Stamps
) -> dict[str, int]:
    """Drop temperatures with doubtful headers, which may come from other sensors.

    They are dropped only if a clearly named temperature is read often enough to give tmin and tmax.
    """
    doubtful = set()
    for variable in TEMPERATURES:
        if variable in chosen and variable not in user_places:
            guess = meaning(columns[chosen[variable]].header)
            if guess and guess.doubtful:
                doubtful.add(variable)
    if "tmean" not in chosen or "tmean" in doubtful:
        return chosen

    is_dated = ~np.isnat(stamps.dates)
    if step_minutes(stamps.dates[is_dated], stamps.minutes[is_dated]) > LONGEST_STEP_MINUTES:
        return chosen
    return {variable: place for variable, place in chosen.items() if variable not in doubtful}


def _undated_row_faults(layout: Layout, stamps: Stamps, notes: list[str]) -> list[_Fault]:
    """List the rows whose date is wrong, and note those that have none, such as totals or remarks.

    Blank rows and repeated headers are left out without a word.
    """
    is_dated = ~np.isnat(stamps.dates)
    last_dated = np.flatnonzero(is_dated).max(initial=-1)
    faults = []
    skipped_rows = []
    for i in np.flatnonzero(~is_dated).tolist():
        row = layout.rows[i]
        if all(map(is_blank, row)) or [str(cell).strip() for cell in row] == layout.titles:
            continue
        stamp_cells = [row[place] for place in stamps.places if place < len(row)]
        written = " ".join(str(cell) for cell in stamp_cells if not is_blank(cell))
        # Text that starts with a digit is a wrong date, unless it follows the last date, where it
        # may be a footnote.
        if _DIGITS_AND_SIGNS.fullmatch(written) or (i < last_dated and written[:1].isdecimal()):
            faults.append((i, f"{written!r} is not a date; correct it, or remove the row"))
        else:
            skipped_rows.append(i + layout.first_row)

    if skipped_rows:
        notes.append(f"row {format_names(skipped_rows)} has no date, and was left out")
    return faults


def _width_faults(layout: Layout, is_dated: np.ndarray) -> list[_Fault]:
    """List the dated rows of a text file whose values cannot be matched to the header."""
    if not layout.delimiter:
        return []  # a workbook or a DataFrame
    width = len(layout.titles)
    faults = []
    for i in np.flatnonzero(is_dated).tolist():
        row = layout.rows[i]
        if len(row) == width:
            continue
        # Between spaces, there is no telling which value a short row lacks.
        if layout.delimiter == SPACES or not all(map(is_blank, row[width:])):
            message = f"has {len(row)} values, and the header {width}; correct it, or remove it"
            faults.append((i, message))
    return faults


def _number_faults(
    layout: Layout, chosen: Mapping[str, int], columns: list[Column], numbers_at: _NumbersAt
) -> list[_Fault]:
    """List the cells of the chosen columns that hold neither a number nor a known code."""
    faults = []
    for variable, place in chosen.items():
        if variable == "tmean" and "tmax" in chosen:
            continue  # the mean is not needed
        title = columns[place].title
        cells = layout.column(place)
        for i in np.flatnonzero(numbers_at(place, variable == "rain").unread).tolist():
            faults.append((i, f"{title} is {cells[i]!r}; write a number, or leave it empty"))
    return faults


def _without_failed_values(
    values: np.ndarray, failed: np.ndarray, title: str, notes: list[str]
) -> np.ndarray:
    """Replace the values that failed the provider's checks with NaN, and note how many did."""
    lost_count = int((failed & (np.abs(values) < _CERTAIN_CODES_FROM)).sum())
    if lost_count:
        notes.append(
            f"{lost_count:,} of the values of {title} failed the provider's checks, "
            "and count as missing"
        )
    return np.where(failed, np.nan, values)


def _station_places(
    layout: Layout, user_places: Mapping[str, int], rows: pd.DataFrame
) -> dict[str, int]:
    """Find the places of "station" and "station_name", if the table names its stations.

    A header such as `site` counts only if the column has one value, or if dates repeat.
    """
    roles = [role(title) for title in layout.titles]
    places: dict[str, int] = {
        name: roles.index(name) for name in ("station", "station_name") if name in roles
    }
    if "station" in user_places:
        return places | {"station": user_places["station"]}
    if "station" not in places:
        if "station_name" not in places:
            return {}
        places = {"station": places["station_name"]}

    says_station = layout.titles[places["station"]].lower() in ("station", "stn")
    has_one_value = len(set(layout.column(places["station"])) - {None, ""}) == 1
    has_repeats = rows.duplicated(["date", "minutes"]).mean() > _MOST_REPEATED_STAMPS
    if says_station or has_one_value or has_repeats:
        return places
    return {}


def _as_name(cell: object) -> str:
    """Give a cell as text, without the ".0" that a number may have gained."""
    return "" if cell is None else str(cell).strip().removesuffix(".0")
