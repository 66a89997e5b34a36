"""From what a record's files hold to one table in °C and mm."""

from dataclasses import replace

import numpy as np
import pandas as pd

from twin.case.schema import WeatherFile
from twin.errors import InputError, counted, some
from twin.weather import units
from twin.weather.formats.raw import TEMPERATURES, Raw, pick_station


def in_standard_units(
    raws: list[Raw], site: WeatherFile, name: str, problems: list[str]
) -> tuple[pd.DataFrame, str]:
    """The days, with any date as often as it came, and what the units were."""
    named = [raw for raw in raws if "station" in raw.days]
    if site.station is not None and not named and not site.lender:
        problems.append(f"station = {site.station!r} has no effect, as the file names no stations")
    if named:
        everywhere = pd.concat([raw.days for raw in named])
        kept = pick_station(everywhere, site.station, name)["station"].unique()
        raws = [
            replace(r, days=r.days[r.days["station"].isin(kept)]) if "station" in r.days else r
            for r in raws
        ]
    raws = [replace(raw, days=raw.days.dropna(axis=1, how="all")) for raw in raws if len(raw.days)]
    if not raws:
        raise InputError(f"{name} has a header but no days; get it again")
    by_means = _by_means(raws, site, name)
    if len(raws) > 1 and (idle := [raw.name for raw in raws if not raw.has_weather]):
        problems.append(f"{some(idle)} has no temperature or rain, and is not used")
    tables, said, scale, usual = [], [], None, site.lender or WeatherFile()
    for raw in sorted(raws, key=lambda own: not own.days.columns.isin(TEMPERATURES).any()):
        days = raw.days.set_index("date")
        if by_means and "tmean" in days:
            days["tmin"] = days["tmax"] = days["tmean"]
        if ends := [end for end in ("tmin", "tmax") if end in days and by_means is not None]:
            scale, origin = _scale(raw, raws, site, name)
            said.append(f"temperature in {scale}, {origin}")
            if usual.units and scale != units.named_units(usual.units) and "judged" in origin:
                problems.append(
                    f"its temperatures do not fit the station's units, and were read as {scale}"
                )
            if len(ends) == 2 and not by_means:
                # Some tools pad a missing day with zeros, in whatever units the file has.
                zeros = (days["tmin"] == 0) & (days["tmax"] == 0)
                note_missing(
                    problems, days.index[zeros], "that may be zero-filled (tmin = tmax = 0)"
                )
                days.loc[zeros, ends] = np.nan
            own = days[ends].mask(days[ends].isin(() if scale == "tenths-C" else units.FILLS))
            days[ends] = units.to_celsius(own, scale)
        else:
            days = days.drop(columns=["tmin", "tmax"], errors="ignore")
        if "rain" in days and (
            found := units.rain_units(raw, site.rain_units, scale, usual.rain_units)
        ):
            days["rain"] = (days["rain"] * units.MM[found[0]]).round(4)
            said.append(f"rain in {'inches' if found[0] == 'in' else found[0]}, {found[1]}")
            if site.lender and days["rain"].any() and _in_doubt(*found, scale):
                problems.append(
                    f"it states no units for rain; read {said[-1]}. "
                    "If that is wrong, put them in its header, as in rain_mm or rain_in"
                )
        elif "rain" in days:
            del days["rain"]
            problems.append(
                "its rain was not read, as its units are in doubt; say which with the station's "
                "rain_units key, or --rain-units mm"
            )
        tables.append(days)
    if site.gdu_column:
        said.append(f"heat as it stands in column {site.gdu_column}")
    return pd.concat(tables).sort_index(kind="stable"), "; ".join(dict.fromkeys(said))


def _in_doubt(rain_units: str, origin: str, scale: str | None) -> bool:
    """A few wet days cannot tell inches from mm, and inches seldom go with °C."""
    if origin == units.BY_AMOUNTS:
        return scale == "F"
    return origin == units.AS_THE_STATION and (scale == "F") != rain_units.endswith("in")


def _by_means(raws: list[Raw], site: WeatherFile, name: str) -> bool | None:
    """Whether daily means stand in for tmin and tmax. None if no temperatures are read."""
    count = {v: sum(r.days[v].count() for r in raws if v in r.days) for v in (*TEMPERATURES, "gdu")}
    extremes = count["tmin"] and count["tmax"]
    if site.gdu_column and not count["gdu"]:
        raise InputError(
            f"{name}: column {site.gdu_column} is absent or empty, and the case takes its heat "
            f"from there; add it"
        )
    if extremes and not (site.use_daily_mean and count["tmax"] * 2 <= count["tmean"]):
        return False
    if site.gdu_column or (site.use_daily_mean and count["tmean"]):
        return None if site.gdu_column else True
    titles = dict.fromkeys(title for raw in raws for title in raw.titles)
    header = f" Its header has {some((title[:30] for title in titles), 12)}." if titles else ""
    if count["tmin"] or count["tmax"]:
        has, lacks = ("tmin", "tmax") if count["tmin"] else ("tmax", "tmin")
        raise InputError(
            f"{name} has {has} only.{header} Give the file of {lacks} beside it, or name its "
            f"column with --column {lacks}=HEADER"
        )
    if count["tmean"]:
        raise InputError(
            f"{name} has daily mean temperature only, no tmin and tmax; to use the mean for both, "
            "set the station's use_daily_mean = true, or pass --use-daily-mean"
        )
    raise InputError(
        f"{name}: no column was recognised as the air's lowest or highest temperature.{header} "
        f"Name them by header or "
        "number, with the station's columns key or --column tmin=HEADER --column tmax=HEADER"
    )


def _scale(raw: Raw, raws: list[Raw], site: WeatherFile, name: str) -> tuple[str, str]:
    """A file that cannot show its units alone is judged with the others that state none."""
    try:
        of_station = site.lender.units if site.lender else None
        return units.temperature_units(raw, site.units, raw.name or name, of_station)
    except InputError:
        bare = [own.days for own in raws if own.units is None]
        if raw.units or site.units or len(bare) < 2:
            raise
    together = pd.concat(bare).groupby("date", as_index=False).first()
    return units.temperature_units(replace(raw, days=together), None, name)


def note_missing(problems: list[str], dates: pd.Index, what: str) -> None:
    if len(dates):
        days = counted(len(dates), "day")
        problems.append(f"{days} {what} counted as missing ({some(dates.date, 3)})")
