"""What-ifs on any ensemble: warmer, colder, more variable, or a spell on given dates."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.crops import default_heat
from twin.case.schema import WhatIf
from twin.case.settings import validate
from twin.errors import InputError, warn
from twin.weather.edits import own_heat
from twin.weather.ensemble import (
    check_ensemble,
    dates_of,
    fields_of,
    heated_by_temperature,
    what_ifs_of,
    with_fields,
    with_heat,
)
from twin.weather.history import Fields, history


def what_if(
    case: Case,
    weather: xr.Dataset,
    *,
    warmer: float = 0,
    variability: float = 1,
    spells: Iterable[Mapping[str, Any]] = (),
) -> xr.Dataset:
    """A changed copy of an ensemble.

    warmer: °C added to every day; below zero for colder.
    variability: a factor on each member's departure from the ensemble's mean.
    spells: each {"from": date, "to": date, "degrees": °C}.
    """
    if not case.has_weather:
        raise InputError(f"{case.origin} has no weather to change; set sites.NAME.weather")
    keys = {"warmer": warmer, "variability": variability, "spells": list(spells)}
    change = validate(WhatIf, keys, "the what-if")
    return _changed(case, check_ensemble(case, weather), change, None)


def _changed(case: Case, weather: xr.Dataset, change: WhatIf, usual: Fields | None) -> xr.Dataset:
    fields = apply_what_if(case, fields_of(weather), dates_of(weather), change, usual)
    if "edited" in weather.attrs and described(change):  # the user's own change to the heat stays
        extra = own_heat(weather, default_heat(case.spec)) * heated_by_temperature(case)[:, None]
        fields["gdu"] = np.maximum(fields["gdu"] + extra, 0)
    changed = with_fields(weather, fields)
    return changed.assign_attrs(what_ifs=json.dumps([*what_ifs_of(weather), described(change)]))


def under_the_case(case: Case, weather: xr.Dataset) -> xr.Dataset:
    """An ensemble that was made before the case's own what-if gets it now."""
    wanted = described(case.spec.weather)
    if not (wanted and case.has_weather):
        return weather
    weather = check_ensemble(case, weather)
    if "case_what_if" not in weather.attrs:
        replayed = weather.attrs.get("kind") == "replay"
        usual = history(case).mean(dates_of(weather)) if replayed else None
        changed = _changed(case, weather, case.spec.weather, usual)
        return changed.assign_attrs(case_what_if=json.dumps(wanted))
    if json.loads(weather.attrs["case_what_if"]) != wanted:
        raise InputError(
            f"the ensemble was made under the what-if {weather.attrs['case_what_if']}, and the "
            "case has another; make it again, for this case or without a what-if"
        )
    return weather


def described(change: WhatIf) -> dict[str, Any]:
    keys = set(WhatIf.model_fields)
    return change.model_dump(mode="json", by_alias=True, include=keys, exclude_defaults=True)


def apply_what_if(
    case: Case, fields: Fields, dates: np.ndarray, change: WhatIf, usual: Fields | None = None
) -> Fields:
    """`variability` stretches departures from `usual`, or else from the members' own mean."""
    if not described(change):
        return fields
    degrees = np.full(len(dates), change.warmer, dtype=float)
    for spell in change.spells:
        during = (dates >= np.datetime64(spell.first)) & (dates <= np.datetime64(spell.last))
        if not during.any() and dates[0] <= case.start <= dates[-1]:
            warn(f"the spell from {spell.first} is outside the season, {dates[0]} to {dates[-1]}")
        degrees[during] += spell.degrees

    def moved(name: str, by: np.ndarray) -> np.ndarray:
        values = fields[name]
        centre = values.mean(axis=0) if usual is None else usual[name]
        return values + (change.variability - 1) * np.nan_to_num(values - centre) + by

    # Where only heat is known, a degree of warmth is taken as a degree of heat a day.
    heat = np.maximum(moved("gdu", degrees * (1.8 if case.spec.crop.scale == "F" else 1)), 0)
    if "tmin" not in fields or "tmax" not in fields:
        if heated_by_temperature(case).any():
            warn("the ensemble has no temperatures, so the what-if was applied to its heat")
        return fields | {"gdu": heat}
    low, high = moved("tmin", degrees), moved("tmax", degrees)
    ordered = {"tmin": np.minimum(low, high), "tmax": np.maximum(low, high), "gdu": heat}
    return with_heat(case, fields | ordered)
