"""Weather in a table of any layout."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from twin.case.schema import WeatherFile
from twin.errors import refuse, some
from twin.tables import Dialect
from twin.tables.grid import is_blank
from twin.weather.formats.cells import Cells, failed_checks, read_cells
from twin.weather.formats.choosing import Column, choose, named_columns, named_places
from twin.weather.formats.customs import custom_of
from twin.weather.formats.finishing import finish
from twin.weather.formats.headers import meaning, part
from twin.weather.formats.hourly import LONGEST_STEP_MINUTES, step_minutes
from twin.weather.formats.layout import SPACES, Layout
from twin.weather.formats.midas import one_row_a_day
from twin.weather.formats.raw import TEMPERATURES, Raw
from twin.weather.formats.stamps import Stamps, read_stamps


def read(layout: Layout, site: WeatherFile, dialect: Dialect, several: bool) -> Raw:
    named = named_columns(site)
    layout = _widened(layout)
    places = named_places(layout.name, layout.titles, named, several, layout.headers)
    custom = custom_of(layout.titles)
    stamps = read_stamps(layout, places, dialect)
    dated = ~np.isnat(stamps.dates)
    legends = (_legend(layout.preamble, t) or custom.legend.get(t, "") for t in layout.titles)
    titles = (title or header for title, header in zip(layout.titles, layout.headers))
    columns = list(map(Column, titles, layout.headers, legends))

    @cache
    def cells(place: int, rain: bool) -> Cells:
        own = [cell if kept else None for cell, kept in zip(layout.column(place), dated)]
        return read_cells(own, dialect.decimal, rain=rain)

    taken = places | {f"stamp {place}": place for place in stamps.places}
    chosen, notes = choose(layout.name, columns, lambda *key: cells(*key).values, named, taken)
    guessed = {v: meaning(columns[chosen[v]].header) for v in chosen.keys() - places.keys()}
    unsure = {v for v, said in guessed.items() if v in TEMPERATURES and said and said.doubtful}
    step = step_minutes(stamps.dates[dated], stamps.minutes[dated])
    if "tmean" in chosen.keys() - unsure and step <= LONGEST_STEP_MINUTES:
        chosen = {v: place for v, place in chosen.items() if v not in unsure}  # other sensors'
    chosen |= {"gdu": places["gdu"]} if "gdu" in places else {}
    rows, used = pd.DataFrame({"date": stamps.dates, "minutes": stamps.minutes}), {*taken.values()}
    faults = _row_faults(layout, stamps, notes)
    for variable, place in chosen.items():
        own, (failed, flags) = cells(place, variable == "rain"), failed_checks(layout, place)
        if variable != "tmean" or "tmax" not in chosen:
            written = layout.column(place)
            faults += [
                (i, f"{columns[place].title} is {written[i]!r}; write a number, or leave it empty")
                for i in np.flatnonzero(own.unread).tolist()
            ]
        if count := int((failed & (np.abs(own.values) < 9000)).sum()):
            notes.append(
                f"{count:,} of the values of {columns[place].title} failed the provider's checks, "
                f"and count as missing"
            )
        rows[variable], used = np.where(failed, np.nan, own.values), used | {place, *flags}
        columns[place] = replace(
            columns[place], legend=f"{columns[place].legend} {own.unit}".strip()
        )
    refuse(layout.name, [f"row {i + layout.first_row}: {fault}" for i, fault in sorted(faults)])
    for variable, place in _station_columns(layout, places, rows[dated]).items():
        rows[variable], used = [_name(cell) for cell in layout.column(place)], used | {place}
    days = one_row_a_day(layout, rows[dated], site.station, notes)
    raw = Raw(
        custom.name, days, notes=notes, custom=custom, titles=tuple(filter(None, layout.titles))
    )
    raw.unused_columns = tuple(c.title for i, c in enumerate(columns) if i not in used and c.title)
    raw.columns = {"date": ", ".join(columns[p].title or f"number {p + 1}" for p in stamps.places)}
    picked = {variable: columns[place] for variable, place in chosen.items()}
    return finish(raw, layout.name, picked, site, layout.preamble, stamps.in_utc)


def _legend(preamble: list[str], title: str) -> str:
    """What a line of the preamble says of a column's code, in English if it has two languages."""
    if not re.fullmatch(r"\w{1,16}", title):
        return ""
    for line in preamble:
        if found := re.match(rf"[\W\d]*{title}(?:\s*[:=]\s*|\s\s+|\t)(.*[A-Za-z]{{3}}.*)", line):
            asides = r"\(-1 [^)]*\)|;.*|\b(at the time|during|in the preceding).*"
            return re.sub(asides, "", found[1].split(" / ")[-1]).strip(" ,")
    return ""


def _row_faults(layout: Layout, stamps: Stamps, notes: list[str]) -> list[tuple[int, str]]:
    """Totals, remarks and repeated headers have no date. They are left out, and named."""
    dated, faults, skipped = ~np.isnat(stamps.dates), [], []
    last = np.flatnonzero(dated).max(initial=-1)
    for i in np.flatnonzero(~dated).tolist():
        row = layout.rows[i]
        if all(map(is_blank, row)) or [str(c).strip() for c in row] == layout.titles:
            continue
        written = " ".join(
            str(row[p]) for p in stamps.places if p < len(row) and not is_blank(row[p])
        )
        if re.fullmatch(r"[\d\W]*\d[\d\W]*", written) or (i < last and re.match(r"\d", written)):
            faults.append((i, f"{written!r} is not a date; correct it, or remove the row"))
        else:
            skipped.append(i + layout.first_row)
    if skipped:
        notes.append(f"row {some(skipped)} has no date, and was left out")
    width = len(layout.titles)
    for i in np.flatnonzero(dated).tolist() if layout.delimiter else ():
        row = layout.rows[i]
        spills = layout.delimiter == SPACES or not all(map(is_blank, row[width:]))
        if len(row) != width and spills:
            fault = f"has {len(row)} values, and the header {width}; correct it, or remove it"
            faults.append((i, fault))
    return faults


def _station_columns(layout: Layout, places: dict[str, int], rows: pd.DataFrame) -> dict[str, int]:
    """A column such as `site` names stations only if dates repeat, or it says "station"."""
    parts = [part(title) for title in layout.titles]
    found: dict[str, int] = {n: parts.index(n) for n in ("station", "station_name") if n in parts}
    found |= {"station": places["station"]} if "station" in places else {}
    if "station" not in found and "station_name" in found:
        found = {"station": found["station_name"]}
    if "station" not in found:
        return {}
    sure = "station" in places or layout.titles[found["station"]].lower() in ("station", "stn")
    alone = len(set(layout.column(found["station"])) - {None, ""}) == 1
    return found if sure or alone or rows.duplicated(["date", "minutes"]).mean() > 0.2 else {}


def _name(cell: object) -> str:
    return "" if cell is None else str(cell).strip().removesuffix(".0")


def _widened(layout: Layout) -> Layout:
    """A table with a row for each variable and day gets a column for each variable."""
    parts = [part(title) for title in layout.titles]
    if not {"element", "value"} <= set(parts):
        return layout
    element, value = parts.index("element"), parts.index("value")
    kinds = [_name(cell) for cell in layout.column(element)]
    names = [name for name in dict.fromkeys(kinds) if meaning(name)]
    flag = next((i for i, t in enumerate(layout.titles) if re.fullmatch(r"q.?flag", t, re.I)), None)
    failed = [not is_blank(cell) for cell in layout.column(flag)] if flag else [False] * len(kinds)
    width = len(layout.titles)
    rows = [
        [*row, *[None] * width][:width]
        + [cell if kind == name and not bad else None for name in names]
        for row, kind, cell, bad in zip(layout.rows, kinds, layout.column(value), failed)
    ]
    return replace(layout, titles=layout.titles + names, headers=layout.headers + names, rows=rows)
