"""Scoring the updates' forecasts of harvest dates and of weekly intake.

A forecast is an 80% band, from P10 to P90, around a median. It is scored only if it was made
before the event, and only against the user's reports. A scored forecast has these columns:

- `real`: what was reported.
- `days_ahead`: how far ahead the forecast looked.
- `outcome`: "held", or "below" or "above" if the real value lay outside the band.
- `error`: the real value less the median. `width`: the band's width. Both are in days for a
  date, and in the case's unit for an intake.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.common.days import DAY
from twin.season.cut_log import Progress, entries
from twin.season.review.season import ReviewedSeason

# The two kinds of forecast, as the table of bands names them.
DATES = "harvest date"
INTAKE = "weekly intake"

# Each class of lead time, with the most days ahead that it covers.
LEAD_TIMES = {"up to 7 days": 7, "8 to 14 days": 14, "15 to 28 days": 28, "over 28 days": np.inf}
WEEK = 7 * DAY
_BAND_COLUMNS = ["harvest_p10", "harvest_p50", "harvest_p90"]


def harvest_scores(season: ReviewedSeason) -> pd.DataFrame:
    """Score each update's forecast of each lot whose harvest was reported for a later day."""
    reported_dates = pd.Series(season.facts.harvest_date, season.case.lot_index)
    forecasts = season.history.assign(real=reported_dates.reindex(season.history["lot"]).to_numpy())

    # A lot that was reported as cut or lost had no forecast, even if that report was later undone.
    was_forecast = forecasts["status"].isin(["planted", "to plant"])
    forecasts = forecasts[(forecasts["real"] > forecasts["as_of"]) & was_forecast]

    real = forecasts["real"]
    p10 = forecasts["harvest_p10"]
    p50 = forecasts["harvest_p50"]
    p90 = forecasts["harvest_p90"]
    # Lead time is counted to the forecast date. If it were counted to the real date, lots that
    # came late would be sorted into the long lead times, and bias their scores.
    expected_date = p50.fillna(p10).fillna(real)
    # A P10 of NaT means that no harvest was expected, so any real date is below the band.
    is_below = p10.isna() | (real < p10)

    return forecasts[["as_of", "lot", *_BAND_COLUMNS, "real"]].assign(
        days_ahead=(expected_date - forecasts["as_of"]).dt.days,
        outcome=_name_outcomes(is_below, is_above=real > p90),
        error=(real - p50).dt.days,
        # A band includes both its first and its last day.
        width=(p90 - p10).dt.days + 1,
    )


def intake_scores(season: ReviewedSeason) -> pd.DataFrame:
    """Score each forecast of a site's week that had not yet begun, if its intake is now known."""
    forecasts = season.intake_history
    had_not_begun = forecasts["week"] > forecasts["as_of"]
    is_over = forecasts["week"] + WEEK <= season.as_of + DAY
    forecasts = forecasts[had_not_begun & is_over]
    forecasts = forecasts.assign(real=_reported_intakes(season, forecasts).round(3))

    # A week for which nothing was expected, and in which nothing came, proves nothing.
    is_informative = (forecasts["real"] > 0) | (forecasts["harvest_p90"] > 0)
    forecasts = forecasts[forecasts["real"].notna() & is_informative]

    real = forecasts["real"]
    p10 = forecasts["harvest_p10"]
    p50 = forecasts["harvest_p50"]
    p90 = forecasts["harvest_p90"]
    return forecasts[["as_of", "site", "week", *_BAND_COLUMNS, "real"]].assign(
        days_ahead=(forecasts["week"] - forecasts["as_of"]).dt.days,
        outcome=_name_outcomes(is_below=real < p10, is_above=real > p90),
        error=(real - p50).round(3),
        width=(p90 - p10).round(3),
    )


def _name_outcomes(is_below: pd.Series, is_above: pd.Series) -> np.ndarray:
    return np.select([is_below, is_above], ["below", "above"], default="held")


def _reported_intakes(season: ReviewedSeason, forecasts: pd.DataFrame) -> np.ndarray:
    """Give the reported intake in each forecast's site and week, or NaN if it is not known."""
    cuts = _reported_cuts(season)
    unknown_sites = _sites_with_unknown_intake(season)

    @cache  # many updates forecast the same week
    def intake(site: str, week: np.datetime64) -> float:
        if site in unknown_sites:
            return np.nan
        is_in_week = (cuts["date"] >= week) & (cuts["date"] < week + WEEK)
        return cuts["weight"][(cuts["site"] == site) & is_in_week].sum(skipna=False)

    weeks = forecasts["week"].to_numpy("M8[D]")
    return np.array([intake(site, week) for site, week in zip(forecasts["site"], weeks)], float)


def _sites_with_unknown_intake(season: ReviewedSeason) -> set[str]:
    """Name the sites that may have taken in, in any week, a lot that has no report."""
    facts = season.facts
    routes = season.case.routes
    # `lists_harvests` means that the reports name every harvest, so any other lot is uncut.
    # Without any weights, only the empty weeks would be known, which would bias the score.
    if facts.lists_harvests and facts.is_weighed.any():
        # The status "assumed" says that a lot's empty dates are unknown.
        is_unreported = facts.status == "assumed"
    else:
        is_unreported = np.ones(len(facts.status), bool)

    site_numbers = routes["site"][is_unreported[routes["lot"]]]
    return {season.case.sites[number] for number in site_numbers}


def _reported_cuts(season: ReviewedSeason) -> pd.DataFrame:
    """List the `site`, `date` and `weight` of each part of a lot that was reported as cut.

    A part is dated to the first day on which it can have been cut. A part whose site is not known
    has a row for each site that it may have gone to, with a weight of NaN.
    """
    facts = season.facts
    possible_sites = _possible_sites(season.case)
    lot_weights = np.where(facts.is_weighed, facts.harvest_quantity, np.nan)
    begun_on = facts.begun_on

    rows = []
    for lot in np.flatnonzero(~np.isnat(begun_on)):
        first_day = begun_on[lot]
        share_before = 0.0
        # A `cut_log` has the share that was cut by each reported date.
        # A lot with no reported shares counts as cut whole on its first day.
        log = entries(facts.cut_log[lot]) or [Progress(first_day, share=1.0, site=facts.site[lot])]
        for progress in log:
            if progress.share > share_before:
                sites = [progress.site] if progress.site else possible_sites[lot]
                weight = np.nan
                if len(sites) == 1:
                    weight = (progress.share - share_before) * lot_weights[lot]
                rows += [(site, first_day, weight) for site in sites]
            first_day = progress.date + DAY
            share_before = progress.share
    return pd.DataFrame(rows, columns=["site", "date", "weight"]).astype({"date": "M8[s]"})


def _possible_sites(case: Case) -> pd.Series:
    """List, by lot number, the names of the sites to which each lot has a route."""
    site_numbers = case.routes.groupby("lot")["site"]
    return site_numbers.agg(lambda numbers: [case.sites[number] for number in numbers])


class _CoverageRow(NamedTuple):
    """A row of the table of bands."""

    forecast: str  # DATES or INTAKE
    ahead: str  # a key of LEAD_TIMES, or "all"
    forecasts: int  # the number that were scored
    coverage: float  # the share of the bands that held
    held: int  # this and the next two count the forecasts by `outcome`
    below: int
    above: int
    mean_error: float  # of the absolute errors
    mean_width: float


def coverage_by_lead_time(scores_by_kind: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Sum up each kind of forecast, in a row for each lead time that has any and a row for all."""
    bin_edges = [-np.inf, *LEAD_TIMES.values()]
    rows = []
    for kind, scores in scores_by_kind.items():
        if not len(scores):
            continue
        lead_times = pd.cut(scores["days_ahead"], bin_edges, labels=list(LEAD_TIMES))
        for lead_time, group in scores.groupby(lead_times):
            rows.append(_coverage_row(kind, lead_time, group))
        rows.append(_coverage_row(kind, "all", scores))

    table = pd.DataFrame(rows, columns=list(_CoverageRow._fields))
    return table.round({"coverage": 4, "mean_error": 1, "mean_width": 1})


def _coverage_row(kind: str, lead_time: str, scores: pd.DataFrame) -> _CoverageRow:
    outcomes = scores["outcome"]
    held = int((outcomes == "held").sum())
    return _CoverageRow(
        forecast=kind,
        ahead=lead_time,
        forecasts=len(scores),
        coverage=held / len(scores),
        held=held,
        below=int((outcomes == "below").sum()),
        above=int((outcomes == "above").sum()),
        mean_error=scores["error"].abs().mean(),
        mean_width=scores["width"].mean(),
    )
