"""Which columns hold the air's temperature and the rain: by their words, then by their values."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from twin.case.schema import WeatherFile
from twin.errors import InputError, choose_from, some
from twin.tables import header_key
from twin.weather.formats.headers import (
    Meaning,
    kinds_in,
    meaning,
    mentions_rain,
    rain_unit,
    temperature_unit,
)
from twin.weather.formats.hourly import is_cumulative
from twin.weather.formats.raw import TEMPERATURES

NONE = "none"  # as a header: do not read this variable


@dataclass(frozen=True)
class Column:
    title: str  # as the user would name it
    header: str  # with any row of units
    legend: str = ""  # what the file says of it elsewhere


def named_columns(site: WeatherFile) -> dict[str, str]:
    return dict(site.columns.items()) | ({"gdu": site.gdu_column} if site.gdu_column else {})


def named_places(
    name: str,
    titles: Sequence[str],
    named: Mapping[str, str],
    may_lack: bool,
    headers: Sequence[str] = (),
) -> dict[str, int]:
    """A column is named by its header, or else by its number."""
    places = {}
    for variable, wanted in named.items():
        exact = wanted.strip()
        found = [texts.index(exact) for texts in (titles, headers) if exact in texts][:1]
        found = found or [i for i, t in enumerate(titles) if header_key(t) == header_key(wanted)]
        if not found and wanted.isdecimal() and 0 < int(wanted) <= len(titles):
            found = [int(wanted) - 1]
        if len(found) == 1:
            places[variable] = found[0]
        elif wanted.lower() != NONE and not may_lack:
            raise InputError(
                f"{name} has no single column {wanted!r} for {variable}; "
                f"{choose_from(wanted, filter(None, titles))}"
            )
    return places


def choose(
    name: str,
    columns: Sequence[Column],
    values: Callable[[int, bool], np.ndarray],
    named: Mapping[str, str],
    places: Mapping[str, int],
) -> tuple[dict[str, int], list[str]]:
    """Each variable's place, and notes. `values(place, rain)` gives a column's numbers."""
    ranked: dict[str, list[tuple[float, int]]] = {}
    for place, column in enumerate(columns):
        found = meaning(column.header)
        before = columns[place - 1].header.lower()
        if column.header.lower() == "min" and "max" in before and not kinds_in(before)["flag"]:
            found = meaning(before.replace("max", "min"))  # as in "Soil max", "min"
        if column.legend and (found is None or found.variable == "tmean" or found.score < 10):
            found = meaning(column.legend) or (None if kinds_in(column.legend)["other"] else found)
            found = found and replace(found, score=min(found.score, 9))
        if found and not _settled(found.variable, named, places) and place not in places.values():
            if _confirmed(found, own := values(place, found.variable == "rain"), column):
                score = found.score - 3 * (found.variable == "rain" and is_cumulative(own))
                ranked.setdefault(found.variable, []).append((score, place))
    chosen, notes = {v: places[v] for v in (*TEMPERATURES, "rain") if v in places}, []
    for variable in ("tmin", "tmax", "tmean", "rain"):
        if not (options := ranked.get(variable)):
            continue
        best = [place for score, place in options if score == max(options)[0]]
        if len(best) > 1 and not _same_thing(
            [values(p, variable == "rain") for p in best], [columns[p] for p in best], variable
        ):
            if variable == "tmean" and {"tmin", "tmax"} <= set(chosen):
                continue
            titles = [columns[p].title for p in best]
            option = titles[0] if titles.count(titles[0]) == 1 and titles[0] else str(best[0] + 1)
            raise InputError(
                f"{name}: columns {some(map(repr, titles))} could each be {variable}; choose one "
                f"with the station's columns key, or --column {shlex.quote(f'{variable}={option}')}"
            )
        chosen[variable] = max(
            best, key=lambda p: "C" in (temperature_unit(columns[p].header) or "")
        )
    seen = [c.title for c in columns if mentions_rain(c.header)]
    if seen and "rain" not in chosen and not _settled("rain", named, places):
        notes.append(
            f"no rain was read, as {some(map(repr, seen), 3)} does not look like each day's "
            f"amount; if it is, use --column {shlex.quote(f'rain={seen[0]}')}"
        )
    return chosen, notes


def _settled(variable: str, named: Mapping[str, str], places: Mapping[str, int]) -> bool:
    return variable in places or named.get(variable, "").lower() == NONE


def _confirmed(found: Meaning, values: np.ndarray, column: Column) -> bool:
    known = values[~np.isnan(values) & (np.abs(values) < 990)]
    if not len(known):
        return False
    if found.variable != "rain":
        return not (re.search(r"%|km/h|m/s|mph|hpa|kpa", column.header.lower()))
    if known.any() and np.isin(known, (0, 1)).all() and not rain_unit(column.header):
        return False  # a flag
    if not found.doubtful or len(known) < 20 or is_cumulative(known):
        return not found.doubtful or known.min() < 500
    return bool(np.mean(known <= 0.02 * known.max()) > 0.1)  # rain is often nothing


def _same_thing(values: list[np.ndarray], columns: list[Column], variable: str) -> bool:
    """Copies, or one measurement in two units."""
    unit_of = rain_unit if variable == "rain" else temperature_unit
    units = [unit_of(column.header) for column in columns]
    if all(units) and len(set(units)) == len(units):
        return True
    if variable != "rain" and len(values) == 2 and any(units):
        return any(
            np.allclose(a * 1.8 + 32, b, atol=1, equal_nan=True) for a, b in (values, values[::-1])
        )
    return all(np.array_equal(values[0], other, equal_nan=True) for other in values)
