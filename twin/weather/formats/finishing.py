"""What tables and NetCDF share once their columns are chosen: stated units, codes, and days."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from twin.case.schema import WeatherFile
from twin.common.days import DAY
from twin.errors import InputError
from twin.weather.formats.choosing import Column
from twin.weather.formats.customs import LOGGER
from twin.weather.formats.headers import (
    kinds_in,
    meaning,
    rain_unit,
    strange_unit,
    temperature_unit,
)
from twin.weather.formats.hourly import MINUTES_A_DAY, as_days, is_cumulative, step_minutes
from twin.weather.formats.raw import TEMPERATURES, Raw

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 99999, 32767)


def finish(
    raw: Raw,
    name: str,
    columns: Mapping[str, Column],
    site: WeatherFile,
    preamble: Sequence[str] = (),
    in_utc: bool = False,
) -> Raw:
    rows, raw.name = raw.days.copy(), name
    raw.columns |= {variable: column.title for variable, column in columns.items()}
    used = [v for v in ("tmin", "tmax") if v in columns] or [v for v in ("tmean",) if v in columns]
    stated = {
        temperature_unit(columns[v].header) or temperature_unit(columns[v].legend) for v in used
    } - {None}
    if len(stated) > 1:
        raise InputError(f"{name}: tmin and tmax are in different units; convert one of them")
    raw.units = next(iter(stated), None) or _in_preamble(preamble)
    keys = site.lender or site
    for variable in used if not (stated or site.units or keys.units) else ():
        _refuse_strange(name, columns[variable], "--units C or --units F")
    step = min(step_minutes(rows["date"].to_numpy(), rows["minutes"].to_numpy()), MINUTES_A_DAY)
    for variable in (v for v in (*TEMPERATURES, "gdu") if v in rows):
        rows[variable] = rows[variable].where(rows[variable].abs() < 990)
        if step < MINUTES_A_DAY and not (raw.units or raw.custom.units or "").startswith("tenths"):
            rows[variable] = rows[variable].where(rows[variable] > -90)
    cumulative = False
    if rain := columns.get("rain"):
        if found := rain_unit(rain.header) or rain_unit(rain.legend):
            raw.rain_units = found[0]
        elif not keys.rain_units:
            _refuse_strange(name, rain, "--rain-units mm or --rain-units in")
        tenths = (raw.rain_units or raw.custom.rain_units or "").startswith("tenths")
        fell = rows["rain"]
        filled = fell.isin([99.99, *_NINES[tenths:]]) | (fell <= -9) | (fell > 1e5)
        # -1 is a trace, or no rain at all. Models also give specks below zero.
        rows["rain"] = fell.mask(filled).mask((fell == -1) | fell.between(-1e-3, 0), 0)
        if cumulative := is_cumulative(rows["rain"].to_numpy()):
            raw.notes.append(f"{rain.title} is a running total, whose steps were read as rain")
            steps = rows["rain"].dropna().diff()
            rows["rain"] = steps.mask(steps < 0, rows["rain"])
        elif (
            (span := re.search(r"(?<!\d)(\d\d?)\s?h", rain.header))
            and step < 60 * int(span[1])
            and rows["rain"].count() > len(rows) / 2
        ):
            raw.notes.append(f"no rain was read, as the periods of {rain.title} overlap")
            del rows["rain"], raw.columns["rain"]
        elif found and found[1]:
            rows["rain"] *= (step if step < 0.8 * MINUTES_A_DAY else MINUTES_A_DAY) * 60 / found[1]
    if raw.custom is LOGGER and step == MINUTES_A_DAY and (rows["minutes"] == 0).any():
        raw.notes.append("a logger's midnight stamp closes a day, and was read as the day before")
        rows["date"] = rows["date"].mask(rows["minutes"] == 0, rows["date"] - DAY)
    # Open-Meteo stamps local midnights. In other files, 18:00 UTC may be an American noon.
    midnight_from = np.inf if not in_utc else 721 if raw.custom.name == "Open-Meteo" else 21 * 60
    said = rain and meaning(rain.header)
    try:
        raw.days = as_days(
            rows, midnight_from, bool(said and said.running and not cumulative), raw.notes
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if step <= MINUTES_A_DAY / 2:
        raw.format += f", with readings every {step:g} minutes"
    gaps = np.diff(np.unique(raw.days["date"].to_numpy("M8[D]"))).astype(int)
    if len(gaps) > 1 and (usual := np.median(gaps)) >= 7:
        kind = "monthly data" if 28 <= usual <= 31 else f"one row in {usual:g} days"
        raise InputError(f"{name} holds {kind}; download daily values instead")
    return raw


def _in_preamble(lines: Sequence[str]) -> str | None:
    """Such as "Temperatures are in degrees F". Other temperatures' lines are left aside."""
    about = [line for line in lines if re.search(r"temp|\bunits?\b", line, re.I)]
    degrees = re.compile(r"°|deg|celsius|fahrenheit|kelvin|\([CF]\)", re.I)
    spelt = [line for line in about if degrees.search(line) and not kinds_in(line)["other"]]
    units = set(map(temperature_unit, spelt)) - {None}
    return units.pop() if len(units) == 1 else None


def _refuse_strange(name: str, column: Column, option: str) -> None:
    if unit := strange_unit(column.header):
        raise InputError(
            f"{name}: {column.title} has the unknown unit {unit!r}; convert it, or say what it is "
            f"with {option}"
        )
