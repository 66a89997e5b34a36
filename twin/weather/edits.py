"""Noticing a user's edits to an ensemble, so that its heat follows its temperatures.

Each member and site carries a checksum of its heat and one of its temperatures. As coordinates,
they go through selections and files with the values that they describe.
"""

import numpy as np
import xarray as xr

from twin.case.crops import HeatRule
from twin.errors import warn
from twin.weather.heat import TOLERANCE_GDU, daily_heat

CHECKSUMS = {"gdu_checksum": ("gdu",), "temperature_checksum": ("tmin", "tmax")}
_DIMS = ("member", "site", "date")


def sealed(ensemble: xr.Dataset) -> xr.Dataset:
    """With checksums of its values as they stand."""
    if not all(n in ensemble and ensemble[n].dims == _DIMS for n in ("gdu", "tmin", "tmax")):
        return ensemble.drop_vars(list(CHECKSUMS), errors="ignore")
    sums = {}
    for checksum, names in CHECKSUMS.items():
        # Uneven weights, so that moving warmth between days counts as an edit too.
        weights = np.sqrt(np.arange(len(names) * ensemble.sizes["date"]) + 2.0)
        parts = zip((ensemble[name].values for name in names), np.split(weights, len(names)))
        total = sum(np.einsum("msd,d->ms", _known(values), own) for values, own in parts)
        sums[checksum] = _DIMS[:2], total
    return ensemble.assign_coords(sums)


def _known(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values) if np.isnan(values.sum()) else values


def own_heat(ensemble: xr.Dataset, rule: HeatRule) -> np.ndarray:
    """The heat that its temperatures do not account for. A mean's heat never was theirs."""
    if ensemble.attrs.get("kind") in ("mean", "forecast") or not {"tmin", "tmax"} <= set(ensemble):
        return np.zeros(ensemble["gdu"].shape)
    heat = daily_heat(ensemble["tmin"].values, ensemble["tmax"].values, rule)
    extra = ensemble["gdu"].values - heat
    return np.asarray(np.where(np.abs(extra) > TOLERANCE_GDU, extra, 0))


def with_edits(ensemble: xr.Dataset, rule: HeatRule, derived: np.ndarray) -> xr.Dataset:
    """Heat is counted again where only temperatures changed, at the sites where it is `derived`."""
    now = sealed(ensemble)
    if "heat" not in ensemble.attrs or "gdu_checksum" not in now.coords:
        return ensemble
    new_heat, new_temperatures = (
        ~np.isclose(now[name], ensemble.coords.get(name, np.nan), rtol=1e-12, atol=1e-9)
        for name in CHECKSUMS
    )
    stale = new_temperatures & ~new_heat
    if (stale & ~derived).any():
        warn(
            "the ensemble's temperatures were edited, but not the gdu of a gdu_column; edit it too"
        )
    unsure = new_temperatures & new_heat & derived
    if unsure.any() and own_heat(now, rule)[unsure].any():
        warn(
            "the ensemble's gdu does not follow from its tmin and tmax, and is used as it stands; "
            'to count it from them, use drop_vars("gdu")'
        )
    if (stale & derived).any():
        heat = daily_heat(now["tmin"].values, now["tmax"].values, rule)
        heat = np.where((stale & derived)[..., None], heat, now["gdu"].values)
        now = now.assign(gdu=now["gdu"].copy(data=heat))
    return now.assign_attrs(edited=1) if (new_heat != new_temperatures).any() else now
