"""This season's reports and weather, as `twin fit` takes them."""

import re

import numpy as np
import pandas as pd

from twin.case.crops import ONLY_CROP
from twin.errors import collected_warnings, counted, format_names
from twin.season.review.ripening import Ripening
from twin.season.review.season import ReviewedSeason
from twin.weather.history import station_record

_HEADERS = {"tmin": "tmin_c", "tmax": "tmax_c", "rain": "rain_mm"}


def fit_records(season: ReviewedSeason, heat: Ripening) -> tuple[pd.DataFrame, list[str]]:
    """The lots whose planting and whose harvest or reading were reported, and notes on them.

    A fit takes `harvest_date` for the day of ripeness, and the quantity for that of a lot that
    is sown at the best time and cut when just ripe.
    """
    case, facts, grown = season.case, season.facts, season.grown
    sown = facts.planting_date if "planting_date" not in case.lots else season.planted
    is_read = heat.is_read & ~np.isnat(heat.ripe)
    ripe = np.where(is_read, heat.ripe, facts.harvest_date)
    has_curve = grown["crop"].isin([crop.name for crop in case.crops if crop.curve]).to_numpy()
    shares = season.expected / grown["harvest_quantity"].where(grown["harvest_quantity"] > 0)
    shares = shares.fillna(1) * np.where(is_read, heat.yield_share, 1)
    columns = {
        "lot": grown["lot"],
        "station": np.array([file_stem(name) for name in case.stations])[case.lot_stations],
        "crop": grown["crop"].replace(ONLY_CROP, ""),
        "variety": grown["variety"],
        "planting_date": sown,
        "harvest_date": ripe,
        "area": grown["area"],
        "harvest_quantity": (facts.harvest_quantity / shares.where(shares > 0))
        .where(facts.is_weighed & grown["area"].notna())
        .round(2),
        "stage": facts.stage,
        "stage_date": facts.stage_date,
        "basis": np.where(has_curve, np.where(is_read, "reading", "cutting"), ""),
    }
    table = pd.DataFrame(columns)[ripe > sown].reset_index(drop=True)
    notes = []
    if (undated := np.isnat(sown) & ~np.isnat(facts.harvest_date)).any():
        notes.append(
            f"The records leave out {format_names(grown['lot'][undated])}, "
            "for want of a planting date."
        )
    if read := int((table["basis"] == "reading").sum()):
        notes.append(
            f"For {counted(read, 'lot')} with a reading, the records give the day of ripeness "
            "that it implies, and the weight on that day."
        )
    if unread := int((table["basis"] == "cutting").sum()):
        notes.append(
            f"For {counted(unread, 'lot')} with a quality curve and no reading, the records give "
            "the day of cutting. If those were mostly cut late, a fit will overstate their needs."
        )
    empty = table.replace("", None).isna().all()
    return table.loc[
        :, ~empty | table.columns.isin(["lot", "planting_date", "harvest_date"])
    ], notes


def weather_tables(season: ReviewedSeason) -> dict[str, pd.DataFrame]:
    """By station: its record and then this season, so that earlier records can join the fit."""
    if season.weather is None or not {"tmin", "tmax"} <= set(season.weather):
        return {}
    tables = {}
    for name in season.case.stations:
        days = season.weather.sel(site=name).to_dataframe().reindex(columns=list(_HEADERS))
        with collected_warnings():  # `twin check` gives them
            record = station_record(season.case, name).table.set_index("date")
        days = days.rename(columns=_HEADERS).dropna(subset=["tmin_c", "tmax_c"])
        days = days.combine_first(record)[list(record)].dropna(axis=1, how="all")
        if len(days):
            tables[file_stem(name)] = days.round(4).rename_axis("date").reset_index()
    return tables


def file_stem(station: str) -> str:
    """A fit finds each station's weather by the file's name."""
    return re.sub(r'^[.~]|[/\\:*?"<>|\x00-\x1f]', "_", station)
