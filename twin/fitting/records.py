"""Past plantings, each with its station's weather."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from twin.case.crops import ONLY_CROP
from twin.case.loading import CaseSettings
from twin.case.schema import Place, Spec
from twin.common.days import DAY, NO_DATE
from twin.errors import InputError, choose_from, some
from twin.fitting.picks import one_row_a_planting
from twin.storage.files import PathLike, Source, paths_of
from twin.tables import Table, TableLike, header_key, read_table
from twin.tables.dates import year_named
from twin.tables.vocabulary import FIELD_WORK, FORESEEN, header_words, meanings
from twin.weather.history import calendar_days, year_of
from twin.weather.record import read_record

Given: TypeAlias = PathLike | pd.DataFrame
ONE_STATION = ""  # of records that name none
DAYS_AFTER = 400  # for which a prediction may run past the record
_OPTIONAL = ["station", "crop", "variety"]  # for hints at misspelt headers
_COLUMNS = ["lot", "planting_date", "harvest_date", *_OPTIONAL, "latitude"]
_COLUMNS += ["area", "harvest_quantity", "stage", "stage_date"]
# In records, a site has its own weather, and Planted outranks a sowing in trays.
_ALIASES = {"station": ["site"], "planting_date": ["planted"]}


@dataclass(frozen=True)
class StationDays:
    """Gaps, and the days after the record, hold the usual weather of their time of year."""

    start: np.datetime64
    tmin: np.ndarray
    tmax: np.ndarray
    known: np.ndarray
    latitude: float | None
    heat_factor: float  # as the case gives it; the fit finds what is left


@dataclass(frozen=True)
class Records:
    lots: pd.DataFrame  # those with a harvest date; `year` is that of the harvest
    stages: pd.DataFrame  # dates, by lot and stage
    weather: dict[str, StationDays]
    notes: list[str]
    inputs: tuple[Path, ...]


def read_records(
    records: Given,
    weather: Given | Mapping[str, Given] | None,
    settings: CaseSettings,
) -> Records:
    """Without `weather`, the case's own is read."""
    spec, crops, given = settings.spec, settings.crops, weather is not None
    weather = _by_station(settings.weather if weather is None else weather)
    source, dialect = _source(records), replace(spec.dialect, season_end=None)
    table = read_table(source, "records", _COLUMNS, dialect, _ALIASES)
    stage_columns = [
        title for title in table.unused() if title not in table.titles.values() and _is_stage(title)
    ]
    table = read_table(source, "records", [*_COLUMNS, *stage_columns], dialect, _ALIASES)
    table.require("planting_date", "harvest_date")
    harvested = table.date("harvest_date", required=False)
    stations = [*(weather if isinstance(weather, Mapping) else ()), *spec.weather_files]
    lots = pd.DataFrame(
        {
            "lot": table.names("lot", (), ""),
            "row": table.rows,
            "station": table.names("station", stations, ONE_STATION),
            "crop": table.names("crop", [*spec.crops, *filter(None, crops.values())], ""),
            "variety": table.names("variety", crops, ""),
            "planting_date": table.date("planting_date", required=~np.isnat(harvested)),
            "harvest_date": harvested,
            "quantity": table.number("harvest_quantity", np.nan),
            "area": table.number("area", np.nan, low=1e-9),
        }
    )
    lots["lot"] = lots["lot"].mask(lots["lot"] == "", "row " + lots["row"].astype(str))
    lots["place"] = lots["station"]
    if "station" in table.guessed and not lots["station"].isin(stations).any():
        # A column such as Location names no weather here, and only tells lots apart.
        lots["station"], table.guessed["place"] = ONE_STATION, table.guessed.pop("station")
    dated, planted = ~np.isnat(harvested), lots["planting_date"].to_numpy("datetime64[D]")
    table.fault(
        harvested <= planted,
        lambda i: (
            f"the harvest on {harvested[i]} is not after its planting on {planted[i]}; correct one "
            f"of them"
        ),
    )
    _settle_crops(table, lots, spec, crops)
    files = _weather_files(table, lots, dated, weather)
    latitudes = table.number("latitude", np.nan, low=-66)
    table.fault(latitudes > 66, lambda _: "latitude is above 66; write degrees north")
    north = pd.Series(latitudes).groupby(lots["station"]).first()
    stages, count = _stages(table, stage_columns), len(set(map(id, files.values())))
    days = {
        name: _station(file, _place(spec, name, count, given), spec, north[name])
        for name, file in files.items()
    }
    for name, own in days.items():
        first, last = (
            (dates - own.start).astype(int).clip(-1, len(own.known) - 1)
            for dates in (planted, harvested)
        )
        gaps = np.append(0, (~own.known).cumsum())
        table.fault(
            dated
            & ~np.isnat(planted)
            & (lots["station"] == name).to_numpy()
            & ((first < 0) | (gaps[last + 1] > gaps[first])),
            lambda i: (
                f"there is no weather for some days from {planted[i]} to {harvested[i]}; add "
                "it, or correct the dates"
            ),
        )
    table.finish()
    if not dated.any():
        raise InputError(f"{table.name}: no row has a harvest_date; fill in some")
    notes = _what_was_read(table, lots)
    lots, stages = one_row_a_planting(lots, stages, notes)
    if lots["yield"].isna().all() and "harvest_quantity" in table:
        notes.append("harvest_quantity is not used, as no row also has an area.")
    elif lots["yield"].notna().any() and lots["yield"].isna().any():
        unweighed = some(lots["row"][lots["yield"].isna()])
        notes.append(f"Row {unweighed} lacks an area or a quantity, so only its dates are used.")
    inside = stages.ge(lots["planting_date"], axis=0) & stages.le(lots["harvest_date"], axis=0)
    if (stray := (stages.notna() & ~inside).any(axis=1)).any():
        notes.append(
            "A stage's date is not between planting and harvest in row "
            f"{some(lots['row'][stray])}, and is not used."
        )
    lots["year"] = year_of(lots["harvest_date"].to_numpy())
    return Records(lots, stages, days, notes, paths_of([source, *files.values()]))


def _what_was_read(table: Table, lots: pd.DataFrame) -> list[str]:
    notes = []
    if table.guessed:
        taken = ", ".join(f"{title!r} as {column}" for column, title in table.guessed.items())
        notes.append(f"Read {taken}.")
    if "year" in table:
        years = np.array([year_named(cell) for cell in table.text("year", "")])
        first, last = (lots[name].dt.year for name in ("planting_date", "harvest_date"))
        if (odd := (years > 0) & ((years < first - 1) | (years > last + 1))).any():
            notes.append(
                f"In row {some(table.rows[odd])}, the dates are of another year than the "
                "row says; the dates are used."
            )
    said = [remark.text for remark in table.remarks(_OPTIONAL)]
    notes += [f"{text}.".replace("?.", "?") for text in said if not text.endswith("is not used")]
    if unused := table.unused():
        notes.append(f"Columns that are not used: {some(unused, 40)}.")
    return notes


def _source(given: Given | Source) -> TableLike:
    return given if isinstance(given, pd.DataFrame | Source) else Source.gather(given)


def _is_stage(title: str) -> bool:
    """Such as silking_date: a date that was seen, and not of planting, picking or other work."""
    dated = header_key(title).endswith("date") and header_key(title) != "date"
    foreseen = header_key(title).startswith(("early", "late"))
    other = re.search(f"{FORESEEN}|{FIELD_WORK}", header_words(title))
    return dated and not (foreseen or other or meanings(title) & {"planting_date", "harvest_date"})


def _by_station(weather: Given | Mapping[str, Given]) -> Given | Mapping[str, Given]:
    """A folder has a file named after each station."""
    if not (isinstance(weather, str | os.PathLike) and Path(weather).is_dir()):
        return weather
    listed = [f for f in sorted(Path(weather).iterdir()) if f.is_file() and f.name[0] not in ".~"]
    return {file.stem: file for file in reversed(listed)}


def _settle_crops(table: Table, lots: pd.DataFrame, spec: Spec, crops: Mapping[str, str]) -> None:
    """A row without a crop has its variety's, or the only one that there is."""
    named = lots[(lots["crop"] != "") & (lots["variety"] != "")].groupby("variety")["crop"].first()
    by_variety = {**named, **{name: crop for name, crop in crops.items() if name and crop}}
    theirs = lots["variety"].map(lambda name: by_variety.get(name, ""))
    table.fault(
        ((lots["crop"] != "") & (theirs != "") & (lots["crop"] != theirs)).to_numpy(),
        lambda i: (
            f"variety {lots['variety'][i]!r} is of crop {theirs[i]!r} elsewhere; correct or "
            "rename one"
        ),
    )
    own = lots["crop"].where(lots["crop"] != "", theirs)
    known = list(spec.crops) or [name for name in own.unique() if name] or [ONLY_CROP]
    lots["crop"] = own.replace("", known[0] if len(known) == 1 else "")
    table.fault(
        ~lots["crop"].isin(known).to_numpy(),
        lambda i: (
            (f"unknown crop {own[i]!r}; " if own[i] else "has no crop; ")
            + choose_from(own[i], known)
        ),
    )


def _weather_files(
    table: Table, lots: pd.DataFrame, dated: np.ndarray, weather: Given | Mapping[str, Given]
) -> dict[str, TableLike]:
    names = list(lots["station"][dated].unique())
    if not isinstance(weather, Mapping):
        return dict.fromkeys(names, _source(weather))
    if names == [ONE_STATION] and len(weather) == 1:
        return {ONE_STATION: _source(*weather.values())}
    known, stations = sorted(weather), lots["station"]
    table.fault(
        ~stations.isin(known).to_numpy() & dated,
        lambda i: (
            (
                f"unknown station {stations[i]!r}; add its weather, or "
                if stations[i]
                else "has no station; "
            )
            + choose_from(stations[i], known)
        ),
    )
    return {name: _source(weather[name]) for name in names if name in weather}


def _place(spec: Spec, name: str, count: int, another_file: bool) -> Place:
    files = spec.weather_files
    only = next(iter(files.values())) if count == len(files) == 1 else Place()
    place = files.get(name, only)
    return place.for_another_file(None) if another_file and place.weather else place


def _station(source: TableLike, place: Place, spec: Spec, latitude: float) -> StationDays:
    record = read_record(source, place.model_copy(update={"gdu_column": None}), spec.tables)
    start = np.datetime64(record.days.index[0], "D")
    dates = start + np.arange(len(record.days) + DAYS_AFTER) * DAY
    days = record.days[["tmin", "tmax"]].reindex(pd.DatetimeIndex(dates))
    filled = days.fillna(days.groupby(calendar_days(dates)).transform("mean")).fillna(days.mean())
    given = place.latitude if np.isnan(latitude) else float(latitude)
    (tmin, tmax), known = filled.to_numpy().T, days.notna().all(axis=1).to_numpy()
    return StationDays(start, tmin, tmax, known, given, place.heat_factor)


def _stages(table: Table, columns: list[str]) -> pd.DataFrame:
    """From columns such as silking_date, or from `stage` with `stage_date`."""
    stages = {
        re.sub(r"[\W_]*date$", "", title.lower()): table.date(title, required=False)
        for title in columns
    }
    if "stage" in table:
        table.require("stage_date")
        names, dates = table.text("stage", ""), table.date("stage_date", required=False)
        stages |= {
            name: np.where(names == name, dates, NO_DATE) for name in dict.fromkeys(names) if name
        }
    return pd.DataFrame(stages, index=range(len(table)))
