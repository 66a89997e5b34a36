"""Noticing a user's edits to an ensemble, so that its heat follows its temperatures.

Each member and station carries a checksum of its heat and one of its temperatures. The checksums
are coordinates, so they stay with their values when an ensemble is sliced or saved. The ensemble's
dimension for stations is named `site`.
"""

import numpy as np
import xarray as xr

from twin.case.crops import HeatRule
from twin.errors import warn
from twin.weather.heat import TOLERANCE_GDU, daily_heat

# The name of each checksum, and the variables that it covers
CHECKSUMS = {"gdu_checksum": ("gdu",), "temperature_checksum": ("tmin", "tmax")}
_DIMS = ("member", "site", "date")


def with_checksums(ensemble: xr.Dataset) -> xr.Dataset:
    """Give an ensemble the checksums of its present values, or none if it lacks a variable."""
    has_all_variables = all(
        name in ensemble and ensemble[name].dims == _DIMS for name in ("gdu", "tmin", "tmax")
    )
    if not has_all_variables:
        return ensemble.drop_vars(list(CHECKSUMS), errors="ignore")

    checksums = {}
    for checksum, names in CHECKSUMS.items():
        # Uneven weights, so that moving warmth between days counts as an edit too.
        all_weights = np.sqrt(np.arange(len(names) * ensemble.sizes["date"]) + 2.0)
        total = sum(
            np.einsum("msd,d->ms", _without_nan(ensemble[name].values), weights)
            for name, weights in zip(names, np.split(all_weights, len(names)))
        )
        checksums[checksum] = (("member", "site"), total)
    return ensemble.assign_coords(checksums)


def _without_nan(values: np.ndarray) -> np.ndarray:
    """Replace NaN by zero, and make no copy if there is none."""
    return np.nan_to_num(values) if np.isnan(values.sum()) else values


def unexplained_heat(ensemble: xr.Dataset, rule: HeatRule) -> np.ndarray:
    """Give the GDU (member, station, date) that an ensemble's temperatures do not explain.

    It is zero for a mean season or a forecast, whose heat was never counted from its temperatures.

    rule: how heat is counted from temperatures.
    """
    if ensemble.attrs.get("kind") in ("mean", "forecast") or not {"tmin", "tmax"} <= set(ensemble):
        return np.zeros(ensemble["gdu"].shape)
    heat = daily_heat(ensemble["tmin"].values, ensemble["tmax"].values, rule)
    extra = ensemble["gdu"].values - heat
    return np.asarray(np.where(np.abs(extra) > TOLERANCE_GDU, extra, 0))


def reconcile_edits(ensemble: xr.Dataset, rule: HeatRule, by_temperature: np.ndarray) -> xr.Dataset:
    """Count heat again where the user changed only temperatures, and warn of doubtful edits.

    The result has fresh checksums. It gains the attribute `edited` if the user changed only the
    heat or only the temperatures of some member and station.

    rule: how heat is counted from temperatures.
    by_temperature: for each station, whether its heat is derived from its temperatures.
    """
    current = with_checksums(ensemble)
    # The attribute "heat" describes the heat rule. A user's own dataset may not have it.
    if "heat" not in ensemble.attrs or "gdu_checksum" not in current.coords:
        return ensemble
    heat_edited = _has_changed(ensemble, current, "gdu_checksum")
    temperatures_edited = _has_changed(ensemble, current, "temperature_checksum")

    stale = temperatures_edited & ~heat_edited
    if (stale & ~by_temperature).any():
        warn(
            "the ensemble's temperatures were edited, but not the gdu of a gdu_column",
            fix="edit it too",
        )
    both_edited = temperatures_edited & heat_edited & by_temperature
    if both_edited.any() and unexplained_heat(current, rule)[both_edited].any():
        warn(
            "the ensemble's gdu does not follow from its tmin and tmax, and is used as it stands",
            fix='to count it from them, use drop_vars("gdu")',
        )

    to_recount = stale & by_temperature
    if to_recount.any():
        recounted = daily_heat(current["tmin"].values, current["tmax"].values, rule)
        heat = np.where(to_recount[..., None], recounted, current["gdu"].values)
        current = current.assign(gdu=current["gdu"].copy(data=heat))
    if (heat_edited != temperatures_edited).any():
        return current.assign_attrs(edited=1)
    return current


def _has_changed(ensemble: xr.Dataset, current: xr.Dataset, checksum: str) -> np.ndarray:
    """Tell, by member and station, whether a stored checksum is absent or out of date."""
    stored = ensemble.coords.get(checksum, np.nan)
    return ~np.isclose(current[checksum], stored, rtol=1e-12, atol=1e-9)
