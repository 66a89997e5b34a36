"""The sections of a fit's report."""

from functools import partial

import numpy as np
import pandas as pd

from twin.common.days import DAY
from twin.fitting.result import Fit
from twin.reporting import drawing as d
from twin.reporting.page import Section, table_of

MOST_ROWS, MOST_POINTS = 300, 1500


def fit_sections(fit: Fit) -> list[Section]:
    field, found = fit.keys["field"], []
    if len(years := fit.by_year()):
        sentence = (
            "Each lot was predicted without its own year, but with that year's real weather. The "
            "calendar is the variety's mean days from planting. Errors are in days, and coverage "
            "is the share of harvests within their P10 to P90 band."
        )
        table = table_of(years.reset_index().astype({"year": str}))
        chart = d.Chart("predictions", "Each lot's harvest", partial(_against_observed, fit))
        found.append(Section("Predicted against observed", [sentence], [chart], [table]))
    sentences = [
        f"After fitting, a lot's heat need still varies by {field['heat_need_error']:.1%}. Of that "
        f"variance, {field['shared_error']:.0%} is shared by a whole season, and "
        f"{field['station_error']:.0%} more by a station's lots in that season.",
        "A variety with few records is pulled towards its crop's mean. Its error says how well its "
        'need is known. To use all this, add fit = "THIS FOLDER" to the case.',
    ]
    if "yield_error" in field:
        sentences.insert(1, f"A lot's yield varies by {field['yield_error']:.0%}.")
    stations = pd.DataFrame.from_dict(fit.keys.get("stations", {}), orient="index")
    errors = dict.fromkeys(("required_gdus_error", "heat_factor_error"), "error_share")
    frames = fit.varieties.head(MOST_ROWS), stations.reset_index(names="station")
    tables = [table_of(frame.rename(columns=errors)) for frame in frames]
    found.append(Section("Heat needs and their errors", sentences, tables=tables))
    sentence = (
        "Check these rows' dates. Those that are marked as not used were left out of the fit."
    )
    said = sentence if len(fit.suspects) else "No record looks like one."
    return [
        *found,
        Section("Likely typing errors", [said], tables=[table_of(fit.suspects.head(MOST_ROWS))]),
    ]


def _against_observed(fit: Fit) -> d.Figure:
    lots = fit.predictions.dropna(subset="predicted_date")
    lots = lots.iloc[:: len(lots) // MOST_POINTS + 1]
    new_year = lots["harvest_date"].to_numpy("M8[Y]").astype("M8[D]")
    seen, by_calendar, by_heat = (
        (lots[name].to_numpy("M8[D]") - new_year) / DAY + 1
        for name in ("harvest_date", "calendar_date", "predicted_date")
    )
    hover = {
        "text": list(map(d.text, lots["lot"])),
        "hovertemplate": "%{text}<br>harvested on day %{x}, predicted %{y}",
    }
    ends = np.array([seen.min(), seen.max()]) if len(seen) else np.zeros(0)
    traces = [
        d.points(seen, by_calendar, d.faded(d.colour(1), 0.6), "by the calendar", 6, **hover),
        d.points(seen, by_heat, d.faded(d.colour(0), 0.6), "by heat", 6, **hover),
        d.line(ends, ends, d.INK, width=1, line={"dash": "dash"}, hoverinfo="skip"),
    ]
    return d.figure(
        traces, 400, d.titled("harvested, day of the year"), d.titled("predicted, day of the year")
    )
