"""Forecasts that were made before the event, scored by reports alone."""

from functools import cache

import numpy as np
import pandas as pd

from twin.common.days import DAY
from twin.season.cut_log import Progress, entries
from twin.season.review.season import ReviewedSeason

LEADS = {"up to 7 days": 7, "8 to 14 days": 14, "15 to 28 days": 28, "over 28 days": np.inf}
DATES, INTAKE = "harvest date", "weekly intake"
_BAND = ["harvest_p10", "harvest_p50", "harvest_p90"]
WEEK = 7 * DAY


def harvest_scores(season: ReviewedSeason) -> pd.DataFrame:
    """A row for each update's forecast of a lot whose harvest was reported later."""
    real = pd.Series(season.facts.harvest_date, season.case.lot_index)
    rows = season.history.assign(real=real.reindex(season.history["lot"]).to_numpy())
    # A lot that had been reported as cut or lost had no forecast, though the report was undone.
    rows = rows[(rows["real"] > rows["as_of"]) & rows["status"].isin(["planted", "to plant"])]
    low, middle, high = (rows[name] for name in _BAND)
    # Lead time goes by the forecast. By the real date, late lots would gather in the long leads.
    ahead = (middle.fillna(low).fillna(rows["real"]) - rows["as_of"]).dt.days
    return rows[["as_of", "lot", *_BAND, "real"]].assign(
        days_ahead=ahead,
        outcome=_outcomes(~(rows["real"] >= low), rows["real"] > high),
        error=(rows["real"] - middle).dt.days,
        width=(high - low).dt.days + 1,
    )


def intake_scores(season: ReviewedSeason) -> pd.DataFrame:
    """A row for each forecast of a site's week that had not begun, and whose intake is known."""
    facts, cuts, rows = season.facts, _cuts(season), season.intake_history
    rows = rows[(rows["week"] > rows["as_of"]) & (rows["week"] + WEEK <= season.as_of + DAY)]
    # A lot that the update could only assume may have been cut in any week.
    # Without any weights, only the empty weeks would be known.
    unlisted = (facts.status == "assumed") | (not (facts.lists_harvests and facts.is_weighed.any()))
    routes = season.case.routes
    unsure = {season.case.sites[site] for site in routes["site"][unlisted[routes["lot"]]]}

    @cache
    def intake(site: str, week: np.datetime64) -> float:
        own = cuts[(cuts["site"] == site) & (cuts["date"] >= week) & (cuts["date"] < week + WEEK)]
        return np.nan if site in unsure else own["weight"].sum(skipna=False)

    weeks = zip(rows["site"], rows["week"].to_numpy("M8[D]"))
    rows = rows.assign(real=np.array([intake(*key) for key in weeks], float).round(3))
    # A week for which nothing was expected, and in which nothing came, proves nothing.
    rows = rows[rows["real"].notna() & ((rows["real"] > 0) | (rows["harvest_p90"] > 0))]
    low, middle, high = (rows[name] for name in _BAND)
    return rows[["as_of", "site", "week", *_BAND, "real"]].assign(
        days_ahead=(rows["week"] - rows["as_of"]).dt.days,
        outcome=_outcomes(rows["real"] < low, rows["real"] > high),
        error=(rows["real"] - middle).round(3),
        width=(high - low).round(3),
    )


def _cuts(season: ReviewedSeason) -> pd.DataFrame:
    """Each reported part of a lot, on the first day on which it can have been cut.

    A part whose site is not known has a row for each that it may have gone to, with no weight.
    """
    facts, routes, found = season.facts, season.case.routes, []
    choices = routes.groupby("lot")["site"].agg(lambda own: [season.case.sites[i] for i in own])
    weights, begun = np.where(facts.is_weighed, facts.harvest_quantity, np.nan), facts.begun_on
    for lot in np.flatnonzero(~np.isnat(begun)):
        day, done = begun[lot], 0.0
        log = entries(facts.cut_log[lot]) or [Progress(day, 1.0, facts.site[lot])]
        for until, share, site in log:
            sites = [site] if site else choices[lot]
            weight = (share - done) * weights[lot] if len(sites) == 1 else np.nan
            found += [(name, day, weight) for name in sites if share > done]
            day, done = until + DAY, share
    return pd.DataFrame(found, columns=["site", "date", "weight"]).astype({"date": "M8[s]"})


def _outcomes(below: pd.Series, above: pd.Series) -> np.ndarray:
    return np.select([below, above], ["below", "above"], "held")


def by_lead(scores: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """For each kind of forecast: a row for each lead time that has any, and one for all."""
    found = []
    for name, own in scores.items():
        leads = pd.cut(own["days_ahead"], [-np.inf, *LEADS.values()], labels=list(LEADS))
        for lead, rows in [*own.groupby(leads), ("all", own)] if len(own) else []:
            counts = [int((rows["outcome"] == word).sum()) for word in ("held", "below", "above")]
            sizes = rows["error"].abs().mean(), rows["width"].mean()
            found.append((name, lead, len(rows), counts[0] / len(rows), *counts, *sizes))
    columns = ["forecast", "ahead", "forecasts", "coverage", "held", "below", "above"]
    table = pd.DataFrame(found, columns=[*columns, "mean_error", "mean_width"])
    return table.round({"coverage": 4, "mean_error": 1, "mean_width": 1})
