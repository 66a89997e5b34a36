"""Making an ensemble follow what has been observed, and go on plausibly from it.

Observed days replace each member's own. The days after them move by their regression, across
members, on the warmth of the last days and weeks: an ensemble Kalman update. A cold spring thus
carries on as it does in the record.
"""

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.weather.ensemble import fields_of, with_fields, with_heat_recounted
from twin.weather.history import Fields

RECENT_DAYS = (1, 4, 15, 60)  # the lengths of the last spans, whose warmth predicts the future
RIDGE = 0.05  # added to the covariance's diagonal, to steady the regression on overlapping spans
LARGEST_SURPRISE = 8  # standard deviations; a larger gap from observed warmth is clipped


def condition_on_observed(case: Case, weather: xr.Dataset, observed: Fields) -> xr.Dataset:
    """Give an ensemble the observed weather, and adjust the days after that to suit.

    observed: ([member,] station, day) from the ensemble's first day; NaN where it is not known.
    """
    fields = {name: values.copy() for name, values in fields_of(weather).items()}
    past_days = min(observed["gdu"].shape[-1], fields["gdu"].shape[2])
    if past_days <= 0:
        return weather

    past = {}  # as observed, with each member's own weather in the gaps
    for name, drawn in fields.items():
        if name in observed:
            measured = observed[name][..., :past_days]
            past[name] = np.where(np.isnan(measured), drawn[..., :past_days], measured)

    _move_future(fields, past, past_days)
    # The update moves each variable separately, so tmin may now exceed tmax.
    if "tmin" in fields:
        fields["tmin"] = np.minimum(fields["tmin"], fields["tmax"])
    fields = with_heat_recounted(case, fields | {"gdu": np.maximum(fields["gdu"], 0)})

    for name, values in past.items():
        fields[name][..., :past_days] = values
    return with_fields(weather, fields).assign_attrs(kind="update")


def _move_future(fields: Fields, past: Fields, past_days: int) -> None:
    """Apply the Kalman update, in place, to the temperatures and heat after the past days.

    fields: the members' weather (member, station, day) for the whole season.
    past: the observed weather, on the same axes, for the first `past_days` days.
    """
    by_temperature = "tmin" in past
    drawn_warmth = _recent_warmth(fields, past_days, by_temperature)
    observed_warmth = _recent_warmth(past, past_days, by_temperature)
    members = len(drawn_warmth)

    spread = np.maximum(drawn_warmth.std(axis=0), 1e-6)
    z_scores = (drawn_warmth - drawn_warmth.mean(axis=0)) / spread
    covariance = z_scores.T @ z_scores / members + RIDGE * np.eye(len(spread))
    surprise = (observed_warmth - drawn_warmth) / spread
    surprise = np.clip(surprise, -LARGEST_SURPRISE, LARGEST_SURPRISE)
    weights = np.linalg.solve(covariance, surprise.T).T

    # The axes are m: member, f: feature (a station's span), s: station, d: day.
    for name in fields.keys() - {"rain"}:
        future = fields[name][..., past_days:]
        cross_covariance = (
            np.einsum("mf,msd->fsd", z_scores, future - future.mean(axis=0)) / members
        )
        # Rounded, because the last bits of a matrix product can depend on the number of threads.
        future += np.einsum("mf,fsd->msd", weights, cross_covariance).round(8)


def _recent_warmth(fields: Fields, past_days: int, by_temperature: bool) -> np.ndarray:
    """Give the mean warmth (member, station × span) of each span that ends with the past days.

    Warmth is temperature where that is known, as heat is clamped at the crop's base and cap.
    """
    warmth = fields["gdu"][..., :past_days]
    if by_temperature:
        mean = (fields["tmin"][..., :past_days] + fields["tmax"][..., :past_days]) / 2
        warmth = np.where(np.isnan(mean), warmth, mean)
    return np.hstack([warmth[..., -span:].mean(axis=2) for span in RECENT_DAYS])
