"""Making an ensemble follow what has been observed, and go on plausibly from it."""

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.weather.ensemble import fields_of, with_fields, with_heat
from twin.weather.history import Fields

RECENT_DAYS = (1, 4, 15, 60)
RIDGE = 0.05


def follow(case: Case, weather: xr.Dataset, observed: Fields) -> xr.Dataset:
    """`observed` is ([member,] site, day) from the ensemble's first day; NaN where it is not known.

    The future moves by its regression, across members, on the warmth of the last days and
    weeks: an ensemble Kalman update. A cold spring thus carries on as it does in the record.
    """
    fields = {name: values.copy() for name, values in fields_of(weather).items()}
    days = min(observed["gdu"].shape[-1], fields["gdu"].shape[2])
    if days <= 0:
        return weather
    told = {name: observed[name][..., :days] for name in fields if name in observed}
    seen = {name: np.where(np.isnan(v), fields[name][..., :days], v) for name, v in told.items()}
    drawn, real = (_recent_warmth(both, days, "tmin" in seen) for both in (fields, seen))
    spread = np.maximum(drawn.std(axis=0), 1e-6)
    scores, count = (drawn - drawn.mean(axis=0)) / spread, len(drawn)
    covariance = scores.T @ scores / count + RIDGE * np.eye(len(spread))
    surprise = np.clip((real - drawn) / spread, -8, 8)
    pull = np.linalg.solve(covariance, surprise.T).T
    for name in fields.keys() - {"rain"}:
        future = fields[name][..., days:]
        slope = np.einsum("mf,msd->fsd", scores, future - future.mean(axis=0)) / count
        future += np.einsum("mf,fsd->msd", pull, slope).round(8)
    if "tmin" in fields:
        fields["tmin"] = np.minimum(fields["tmin"], fields["tmax"])
    fields = with_heat(case, fields | {"gdu": np.maximum(fields["gdu"], 0)})
    for name, values in seen.items():
        fields[name][..., :days] = values
    return with_fields(weather, fields).assign_attrs(kind="update")


def _recent_warmth(fields: Fields, days: int, by_temperature: bool) -> np.ndarray:
    """(member, site × span). Temperature tells more than heat, which is clamped."""
    warmth = fields["gdu"][..., :days]
    if by_temperature:
        mean = (fields["tmin"][..., :days] + fields["tmax"][..., :days]) / 2
        warmth = np.where(np.isnan(mean), warmth, mean)
    return np.hstack([warmth[..., -span:].mean(axis=2) for span in RECENT_DAYS])
