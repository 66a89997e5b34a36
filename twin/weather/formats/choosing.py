"""Which columns hold the air's temperature and the rain: by their words, then by their values.

A column that the user names is taken as it is. Every other column is scored by its header, or by
what the file says of it elsewhere, and is dropped if its values do not fit. The best score wins
each variable. If different columns tie, the user is asked to choose.

A *place* is a column's index. A column's *legend* is what the file says of it outside the header.
"""

import re
import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from twin.case.schema import WeatherFile
from twin.errors import InputError, choose_from, format_names
from twin.messages import MessageKind
from twin.tables import header_key
from twin.weather.formats.headers import (
    CLEAR_SCORE,
    Meaning,
    meaning,
    mentions_rain,
    rain_unit,
    temperature_unit,
    word_kinds,
)
from twin.weather.formats.hourly import is_cumulative
from twin.weather.formats.raw import MISSING_CODES_FROM, TEMPERATURES

DO_NOT_READ = "none"  # the user gives this in place of a header, to leave a variable out
_VARIABLES = (*TEMPERATURES, "rain")
_BEST_LEGEND_SCORE = CLEAR_SCORE - 1  # so that a clear header beats any legend
_RUNNING_TOTAL_PENALTY = 3  # taken from the score of rain whose values keep rising
_NO_TEMPERATURE_UNIT = re.compile(r"%|km/h|m/s|mph|hpa|kpa")  # in "high (%)" or "max (mph)"

# Gives a column's numbers, from its place and whether to read it as rain.
ValuesAt = Callable[[int, bool], np.ndarray]


@dataclass(frozen=True)
class Column:
    """What a weather file says about one of its columns."""

    title: str  # its cell in the header's main row, by which the user would name it
    header: str  # the title, joined with any other rows of the header, such as units
    legend: str = ""  # what the file says of the column elsewhere, such as above the header


def named_columns(file_keys: WeatherFile) -> dict[str, str]:
    """Give the header that the user has named for each variable."""
    named = dict(file_keys.columns.items())
    if file_keys.gdu_column:
        named["gdu"] = file_keys.gdu_column
    return named


def named_places(
    file_name: str,
    titles: Sequence[str],
    named: Mapping[str, str],
    may_lack_columns: bool,
    headers: Sequence[str] = (),
) -> dict[str, int]:
    """Find the place of each column that the user has named, by its header or else its number.

    named: the header that the user has named for each variable.
    may_lack_columns: skip a named column that is not found, instead of refusing the file.
    """
    places = {}
    for variable, wanted in named.items():
        matches = _places_called(wanted, titles, headers)
        if len(matches) == 1:
            places[variable] = matches[0]
        elif wanted.lower() != DO_NOT_READ and not may_lack_columns:
            raise InputError(
                f"{file_name} has no single column {wanted!r} for {variable}",
                file=file_name,
                fix=choose_from(wanted, filter(None, titles)),
            )
    return places


def choose_columns(
    file_name: str,
    columns: Sequence[Column],
    values_at: ValuesAt,
    named: Mapping[str, str],
    taken_places: Mapping[str, int],
) -> tuple[dict[str, int], list[str]]:
    """Choose the place of each variable, and give any notes on the choice.

    named: the header that the user has named for each variable.
    taken_places: the places of the named columns, and of any others that are in use.
    """
    declined = {variable for variable, header in named.items() if header.lower() == DO_NOT_READ}
    settled = declined | taken_places.keys()
    scores = _score_columns(columns, values_at, settled, taken_places.values())

    chosen = {v: taken_places[v] for v in _VARIABLES if v in taken_places}
    for variable in _VARIABLES:
        if variable not in scores:
            continue
        best_score = max(scores[variable].values())
        best = [place for place, score in scores[variable].items() if score == best_score]
        if len(best) > 1 and not _are_one_measurement(variable, best, columns, values_at):
            if variable == "tmean" and "tmin" in chosen and "tmax" in chosen:
                continue  # the mean is not needed
            raise _tie_error(file_name, variable, best, columns)
        # Of columns that hold one measurement, prefer the one in °C.
        chosen[variable] = max(best, key=lambda place: _is_in_celsius(columns[place]))

    notes = []
    rain_titles = [column.title for column in columns if mentions_rain(column.header)]
    if rain_titles and "rain" not in chosen and "rain" not in settled:
        argument = shlex.quote(f"rain={rain_titles[0]}")
        notes.append(
            "no rain was read, "
            f"as {format_names(map(repr, rain_titles), most=3)} does not look like each day's "
            f"amount; if it is, use --column {argument}"
        )
    return chosen, notes


def _places_called(wanted: str, titles: Sequence[str], headers: Sequence[str]) -> list[int]:
    """List the places that `wanted` may mean: exactly, loosely, or else as a number from 1."""
    for texts in (titles, headers):
        if wanted.strip() in texts:
            return [texts.index(wanted.strip())]
    if matches := [i for i, title in enumerate(titles) if header_key(title) == header_key(wanted)]:
        return matches
    if wanted.isdecimal() and 0 < int(wanted) <= len(titles):
        return [int(wanted) - 1]
    return []


def _score_columns(
    columns: Sequence[Column],
    values_at: ValuesAt,
    settled_variables: Collection[str],
    taken_places: Collection[int],
) -> dict[str, dict[int, float]]:
    """Score the free columns that could hold each unsettled variable, by variable and place."""
    scores: dict[str, dict[int, float]] = {}
    for place, column in enumerate(columns):
        guess = _column_meaning(column, previous=columns[place - 1])
        if guess is None or guess.variable in settled_variables or place in taken_places:
            continue
        is_rain = guess.variable == "rain"
        values = values_at(place, is_rain)
        if not _values_fit(guess, values, column):
            continue
        score = guess.score
        if is_rain and is_cumulative(values):
            score -= _RUNNING_TOTAL_PENALTY
        scores.setdefault(guess.variable, {})[place] = score
    return scores


def _column_meaning(column: Column, previous: Column) -> Meaning | None:
    """Say what a column holds, by its header or, if that is not clear, by its legend."""
    by_header = meaning(column.header)
    previous_header = previous.header.lower()
    if column.header.lower() == "min" and "max" in previous_header:  # as in "Soil max", "min"
        if not word_kinds(previous_header)["flag"]:
            by_header = meaning(previous_header.replace("max", "min"))

    # A bare "temp" reads as the mean, but its legend may show it to be a minimum or a maximum.
    is_clear = by_header and by_header.variable != "tmean" and by_header.score >= CLEAR_SCORE
    if is_clear or not column.legend:
        return by_header

    guess = meaning(column.legend)
    # Fall back on the header, unless the legend names another quantity, such as soil or wind.
    if guess is None and not word_kinds(column.legend)["other"]:
        guess = by_header
    if guess is None:
        return None
    return replace(guess, score=min(guess.score, _BEST_LEGEND_SCORE))


def _values_fit(guess: Meaning, values: np.ndarray, column: Column) -> bool:
    """Say whether a column's values and unit bear out what its words suggest."""
    readings = values[~np.isnan(values) & (np.abs(values) < MISSING_CODES_FROM)]
    if not len(readings):
        return False
    if guess.variable != "rain":
        return not _NO_TEMPERATURE_UNIT.search(column.header.lower())
    if readings.any() and np.isin(readings, (0, 1)).all() and not rain_unit(column.header):
        return False  # only 0 and 1, with no unit: a flag for whether it rained
    if not guess.doubtful:
        return True

    # The header is a code that may also stand for pressure or radiation. Dry days would show it to
    # be rain, but they cannot be counted in a short column or a running total.
    if len(readings) < 20 or is_cumulative(readings):
        # Air pressure in hPa is never this low.
        return bool(readings.min() < 500)
    dry_share = np.mean(readings <= 0.02 * readings.max())
    return bool(dry_share > 0.1)  # rain is often nothing


def _are_one_measurement(
    variable: str, places: list[int], columns: Sequence[Column], values_at: ValuesAt
) -> bool:
    """Say whether the columns at these places are copies, or one measurement in different units."""
    is_rain = variable == "rain"
    values = [values_at(place, is_rain) for place in places]
    unit_of = rain_unit if is_rain else temperature_unit
    units = [unit_of(columns[place].header) for place in places]

    if all(units) and len(set(units)) == len(units):
        return True
    if not is_rain and len(values) == 2 and any(units):
        return any(
            np.allclose(celsius * 1.8 + 32, fahrenheit, atol=1, equal_nan=True)
            for celsius, fahrenheit in (values, values[::-1])
        )
    return all(np.array_equal(values[0], other, equal_nan=True) for other in values)


def _is_in_celsius(column: Column) -> bool:
    return temperature_unit(column.header) in ("C", "tenths-C")


def _tie_error(
    file_name: str, variable: str, places: list[int], columns: Sequence[Column]
) -> InputError:
    titles = [columns[place].title for place in places]
    has_unique_title = titles[0] and titles.count(titles[0]) == 1
    example = titles[0] if has_unique_title else str(places[0] + 1)
    return InputError(
        f"columns {format_names(map(repr, titles))} could each be {variable}",
        file=file_name,
        fix="choose one with the station's columns key",
        command_line_fix=f"--column {shlex.quote(f'{variable}={example}')}",
        kind=MessageKind.UNCLEAR_WEATHER_COLUMN,
    )
