"""The weather generator: the mean season plus random mixes of the years' own anomalies.

An *anomaly* is a day's departure from the mean of its calendar day, in standard deviations. A *mix*
is a sum of the years' anomalies, with standard normal weights. It keeps every correlation that they
have: from day to day and month to month, between stations, and between tmin, tmax and rain. A
*score* is a mixed anomaly. docs/weather.md has the method.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr, ndtri

from twin.weather.history import (
    LEAP_DAY,
    Fields,
    History,
    calendar_days,
    common_year_days,
    mean_of_known,
    year_of,
)

SMOOTHING_DAYS = 10  # the standard deviation of the Gaussian that smooths along the calendar
SHIFT_DAYS = np.arange(-30, 31, 5)  # each year's anomalies are also used shifted by these days
# The prior standard deviation of the warming per year, as a share of the spread between years
BELIEVABLE_TREND = 0.06
EVIDENT_TREND = 5.0  # standard errors, past which a slope is believed whatever its size
FEWEST_YEARS_FOR_A_TREND = 5
MOST_PERSISTENCE = 0.6  # a cap on the correlation of one year's warmth with the next's
SPELL_DAYS = 5  # the standard deviation of the Gaussian that separates spells from single days
NEARBY_DAYS = 30  # days on each side of a calendar day that count as the same time of year


@dataclass(frozen=True)
class Trend:
    """How far the warming over the training years is believed, by station."""

    trust: np.ndarray  # the share of the fitted slope that is believed
    error: np.ndarray  # the standard error of the believed slope
    years_per_independent: np.ndarray  # how many years tell as much as one independent year


@dataclass(frozen=True)
class _Mixer:
    """The random draws of each member. All variables share the draws, and so stay correlated."""

    days: np.ndarray  # the calendar day of each date
    years_ahead: np.ndarray  # for each date, the New Years passed since the first date
    variance_factors: np.ndarray  # (member, 1, 1): they make a normal draw one of Student's t
    weights: np.ndarray  # (member, training year × shift): standard normal
    slope_scores: np.ndarray  # (member, 1, 1): standard normal errors in the trend

    @classmethod
    def draw(
        cls, dates: np.ndarray, members: int, years: int, rng: np.random.Generator
    ) -> "_Mixer":
        # Student's t for a new draw, given a mean and a spread that were both estimated.
        freedom = max(years - 1, 3)  # with fewer than 3 degrees, t has no finite variance
        return cls(
            days=calendar_days(dates),
            years_ahead=year_of(dates) - year_of(dates[0]),
            variance_factors=freedom / rng.chisquare(freedom, (members, 1, 1)),
            weights=rng.standard_normal((members, years * len(SHIFT_DAYS))),
            slope_scores=rng.standard_normal((members, 1, 1)),
        )

    def mix(self, anomalies: np.ndarray) -> np.ndarray:
        """Mix anomalies (year, station, calendar day) into scores (member, station, date)."""
        scores = self.weights @ _basis(anomalies, self.days, self.years_ahead)
        return scores.reshape(len(self.weights), -1, len(self.days))


def generate(
    record: History,
    dates: np.ndarray,
    members: int,
    rng: np.random.Generator,
    target_year: int,
    variables: list[str],
    usual_heat: np.ndarray,
) -> tuple[Fields, Fields]:
    """Draw weather (member, station, date), and give what the trend adds to it (station, 1).

    record: the training years.
    target_year: the year to which the trend is carried on.
    variables: the names of those to draw.
    usual_heat: the crops' mean daily GDU on each of the dates.
    """
    mixer = _Mixer.draw(dates, members, len(record.years), rng)
    year_offsets = record.years - record.years.mean()
    lead_years = target_year - record.years.mean()  # how far the trend is carried

    # Winter's wide swings would drown the trend of the days on which crops grow.
    growing_days = np.unique(mixer.days[usual_heat >= np.nanmean(usual_heat) / 2])
    season_means = {
        name: mean_of_known(values[:, :, growing_days], axis=2)
        for name, values in record.fields.items()
    }
    trend = _fit_trend(_season_warmth(season_means), year_offsets)

    fields = {}
    added_by_trend = {}
    for name in variables:
        values = record.fields[name]
        if name == "rain":
            fields[name] = _rain_amounts(values, mixer.days, mixer.mix(_normal_scores(values)))
            continue
        departures = np.nan_to_num(season_means[name] - season_means[name].mean(axis=0))
        slope = trend.trust * (year_offsets @ departures) / max(year_offsets @ year_offsets, 1)
        detrended = values - slope[:, None] * year_offsets[:, None, None]
        warming = (slope[:, None] + mixer.slope_scores * trend.error[:, None]) * lead_years
        fields[name] = _draw_warmth(detrended, warming, mixer, trend, is_heat=name == "gdu")
        added_by_trend[name] = slope[:, None] * lead_years

    if "tmin" in fields:
        # Swap tmin and tmax on days where the draws cross.
        lower = np.minimum(fields["tmin"], fields["tmax"])
        fields["tmax"] = np.maximum(fields["tmin"], fields["tmax"])
        fields["tmin"] = lower
    # Rounded, because the last bits of a matrix product can depend on the number of threads.
    return {name: values.round(8) for name, values in fields.items()}, added_by_trend


def _season_warmth(season_means: Fields) -> np.ndarray:
    """Give the mean temperature (year, station), or mean heat at a station that ever lacks it."""
    heat = season_means["gdu"]
    warmth = heat
    if "tmin" in season_means:
        warmth = (season_means["tmin"] + season_means["tmax"]) / 2
    return np.where(np.isnan(warmth).any(axis=0), heat, warmth)


def _draw_warmth(
    detrended: np.ndarray, warming: np.ndarray, mixer: _Mixer, trend: Trend, *, is_heat: bool
) -> np.ndarray:
    """Draw tmin, tmax or heat (member, station, date).

    detrended: the record (year, station, calendar day), with the believed trend taken out.
    warming: (member, station, 1), what each member's trend adds by the target year.
    """
    years = len(detrended)
    mean = mean_of_known(detrended)
    variance = mean_of_known((detrended - mean) ** 2) * years / max(years - 1, 1)
    spread = np.sqrt(_smooth(variance))
    anomalies = (detrended - mean) / np.maximum(spread, 1e-9)
    normal = mixer.mix(np.nan_to_num(anomalies))

    # The uncertainty is about whole spells and seasons; single days keep their real spread.
    spells = gaussian_filter1d(normal, SPELL_DAYS)
    widening = np.sqrt(mixer.variance_factors * (1 + trend.years_per_independent[:, None] / years))
    scores = _match_distribution(normal, anomalies, mixer.days) + (widening - 1) * spells

    centre = _denoise(mean, variance / years)[:, mixer.days]
    drawn = centre + warming + scores * spread[:, mixer.days]
    if is_heat:
        return _at_least_zero(drawn, centre, spread[:, mixer.days])
    return drawn


def _smooth(values: np.ndarray) -> np.ndarray:
    """Smooth along the calendar, wrapping round at New Year and passing over unknown days."""
    is_known = ~np.isnan(values)
    total = gaussian_filter1d(np.nan_to_num(values), SMOOTHING_DAYS, mode="wrap")
    weight = gaussian_filter1d(is_known.astype(float), SMOOTHING_DAYS, mode="wrap")
    return np.where(is_known, total / np.maximum(weight, 1e-12), np.nan)


def _denoise(mean: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """Smooth a short record's jagged mean, as far as chance explains its jaggedness.

    Both arguments are (station, calendar day). `noise_variance` is the sampling variance of `mean`.
    """
    rough = mean - _smooth(mean)
    rough -= _smooth(rough)  # one pass alone would flatten the summer's peak
    chance_share = mean_of_known(noise_variance, 1) / np.maximum(mean_of_known(rough**2, 1), 1e-12)
    return mean - rough * np.minimum(chance_share, 1)[:, None]


def _fit_trend(warmth: np.ndarray, year_offsets: np.ndarray) -> Trend:
    """Judge how far to believe the slope of the seasons' warmth (year, station).

    year_offsets: each year minus the mean of the years.
    """
    years = len(year_offsets)
    if years < FEWEST_YEARS_FOR_A_TREND:
        stations = warmth.shape[1]
        return Trend(
            trust=np.zeros(stations),
            error=np.zeros(stations),
            years_per_independent=np.ones(stations),
        )

    departures = warmth - warmth.mean(axis=0)
    leverage = year_offsets @ year_offsets
    slope = year_offsets @ departures / leverage
    residuals = departures - np.outer(year_offsets, slope)
    slope_variance = (
        (residuals**2).sum(axis=0) / (years - 2) / leverage * _years_per_independent(residuals)
    )

    # Warm years come in runs. That reduces the number of independent years, and also hides part
    # of their spread, so the correction is squared.
    evidence = leverage / _years_per_independent(departures) ** 2
    trust_by_length = evidence / (evidence + BELIEVABLE_TREND**-2)
    trust_if_evident = 1 - (EVIDENT_TREND**2 * slope_variance / np.maximum(slope**2, 1e-18)) ** 2
    trust = np.maximum(trust_by_length, trust_if_evident)

    unexplained = departures - np.outer(year_offsets, trust * slope)
    return Trend(trust, np.sqrt(trust * slope_variance), _years_per_independent(unexplained))


def _years_per_independent(departures: np.ndarray) -> np.ndarray:
    """Count, by station, the correlated years that tell as much as one independent year.

    departures: (year, station), of each season's warmth from its expected value.
    """
    lagged_products = (departures[1:] * departures[:-1]).sum(axis=0)
    correlation = lagged_products / np.maximum((departures**2).sum(axis=0), 1e-18)
    # The raw estimate is low by 1/n.
    persistence = np.clip(correlation + 1 / len(departures), 0, MOST_PERSISTENCE)
    return (1 + persistence) / (1 - persistence)


def _basis(anomalies: np.ndarray, days: np.ndarray, years_ahead: np.ndarray) -> np.ndarray:
    """Give rows of (station × day) that a standard normal mix turns into standard normal scores.

    The training years run on into each other in a ring, so a season that passes New Year
    needs no year outside them.

    anomalies: (year, station, calendar day).
    days, years_ahead: for each date, its calendar day and the New Years passed since the first.
    """
    years, stations, _ = anomalies.shape
    ring = np.delete(anomalies, LEAP_DAY, axis=2).transpose(1, 0, 2).reshape(stations, -1)
    starts = (365 * np.arange(years)[:, None] + SHIFT_DAYS).ravel()
    ring_indices = starts[:, None] + 365 * years_ahead + common_year_days(days)
    rows = ring[:, ring_indices % ring.shape[1]].transpose(1, 0, 2).reshape(len(starts), -1)
    return rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-9)


def _at_least_zero(drawn: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Cut heat off at zero, and scale it so that the cut does not raise a cool day's mean.

    centre, spread: the mean and the standard deviation (station, date) of `drawn`.
    """
    z = centre / np.maximum(spread, 1e-9)
    # The mean of a normal variable whose negative values are replaced by zero.
    cut_mean = centre * ndtr(z) + spread * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return np.maximum(drawn, 0) * centre / np.maximum(cut_mean, 1e-12)


def _sorted_nearby(values: np.ndarray, day: int) -> np.ndarray:
    """Sort those of one station's known values (year, day) that are near a calendar day."""
    nearby = values[:, np.arange(day - NEARBY_DAYS, day + NEARBY_DAYS + 1) % 366]
    return np.sort(nearby[~np.isnan(nearby)])


def _match_distribution(normal: np.ndarray, anomalies: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Give normal scores (member, station, date) the anomalies' distribution at that time of year.

    Heat is clamped at both ends, so a wrong shape would bias it. A score beyond the last knot moves
    as that knot does, so it can still exceed the record.
    """
    knots = np.linspace(-2.5, 2.5, 21)  # normal scores at which the two distributions are matched
    shaped = normal.copy()
    for station, date in np.ndindex(normal.shape[1:]):
        nearby = _sorted_nearby(anomalies[:, station], days[date])
        if len(nearby) and nearby.std() > 1e-3:
            quantiles = nearby[(ndtr(knots) * len(nearby)).astype(int)] / nearby.std()
            shaped[:, station, date] += np.interp(
                normal[:, station, date], knots, quantiles - knots
            )
    return shaped


def _normal_scores(rain: np.ndarray) -> np.ndarray:
    """Turn rain (year, station, day) into normal anomalies, by its rank at that time of year."""
    scores = np.zeros(rain.shape)
    for station, day in np.ndindex(rain.shape[1:]):
        nearby = _sorted_nearby(rain[:, station], day)
        amounts = rain[:, station, day]
        # Ties, such as dry days, share their middle rank.
        twice_rank = np.searchsorted(nearby, amounts) + np.searchsorted(nearby, amounts, "right")
        scores[:, station, day] = ndtri((twice_rank + 1) / (2 * len(nearby) + 2))
    scores[np.isnan(rain)] = np.nan
    return np.nan_to_num(scores - mean_of_known(scores)).round(12)


def _rain_amounts(rain: np.ndarray, days: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Turn scores (member, station, date) into mm, as quantiles of that time of year's rain.

    rain: the record (year, station, calendar day).
    days: the calendar day of each date.
    """
    drawn = np.full(scores.shape, np.nan)
    probabilities = ndtr(scores)
    for station, date in np.ndindex(scores.shape[1:]):
        day = days[date]
        if np.ptp(rain[:, station, day]) == 0 and not scores[:, station, date].any():
            drawn[:, station, date] = rain[0, station, day]  # identical years
            continue
        nearby = _sorted_nearby(rain[:, station], day)
        if len(nearby):
            rank = (probabilities[:, station, date] * len(nearby)).astype(int)
            drawn[:, station, date] = nearby[np.minimum(rank, len(nearby) - 1)]
    return drawn
