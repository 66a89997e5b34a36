"""The report of `twin fit`, which estimates heat needs from past plantings and harvests."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from twin.common.days import DAY
from twin.fitting.result import Fit
from twin.reporting import drawing
from twin.reporting.drawing import Chart, Figure
from twin.reporting.manifest import Files
from twin.reporting.page import Section, table_of
from twin.version import FORMAT_VERSION

MOST_ROWS = 300  # of a table on the page
MOST_POINTS = 1500  # lots in the chart; any more are thinned out evenly


def fit_sections(fit: Fit) -> list[Section]:
    sections = []
    errors_by_year = fit.by_year()
    if len(errors_by_year):
        sections.append(_predictions_section(fit, errors_by_year))
    return [*sections, _heat_needs_section(fit), _suspects_section(fit)]


def fit_files(fit: Fit) -> Files:
    """Give `fitted.toml`. It holds `fit.keys`, the settings of case.toml that the fit estimates."""
    keys = {"format_version": FORMAT_VERSION} | fit.keys
    return {"fitted.toml": tomli_w.dumps(keys).encode()}


def _predictions_section(fit: Fit, errors_by_year: pd.DataFrame) -> Section:
    paragraph = (
        "Each lot was predicted without its own year, but with that year's real weather. The "
        "calendar is the variety's mean days from planting. Errors are in days, and coverage "
        "is the share of harvests within their P10 to P90 band."
    )
    table = table_of(errors_by_year.reset_index().astype({"year": str}))
    chart = Chart("predictions", "Each lot's harvest", partial(_predictions_chart, fit))
    return Section("Predicted against observed", [paragraph], [chart], [table])


def _heat_needs_section(fit: Fit) -> Section:
    field = fit.keys["field"]
    sentences = [
        f"After fitting, a lot's heat need still varies by {field['heat_need_error']:.1%}. Of that "
        f"variance, {field['shared_error']:.0%} is shared by a whole season, and "
        f"{field['station_error']:.0%} more by a station's lots in that season."
    ]
    if "yield_error" in field:
        sentences.append(f"A lot's yield varies by {field['yield_error']:.0%}.")
    sentences.append(
        "A variety with few records is pulled towards its crop's mean. Its error says how well its "
        'need is known. To use all this, add fit = "THIS FOLDER" to the case.'
    )

    varieties = fit.varieties.head(MOST_ROWS)
    stations = pd.DataFrame.from_dict(fit.keys.get("stations", {}), orient="index")
    stations = stations.reset_index(names="station")
    # `table_of` shows a column of this name as percentages.
    as_shares = {"required_gdus_error": "error_share", "heat_factor_error": "error_share"}
    tables = [table_of(frame.rename(columns=as_shares)) for frame in (varieties, stations)]
    return Section("Heat needs and their errors", sentences, tables=tables)


def _suspects_section(fit: Fit) -> Section:
    """Show the records whose dates look like typing errors."""
    if len(fit.suspects):
        paragraph = (
            "Check these rows' dates. Those that are marked as not used were left out of the fit."
        )
    else:
        paragraph = "No record looks like one."
    table = table_of(fit.suspects.head(MOST_ROWS))
    return Section("Likely typing errors", [paragraph], tables=[table])


def _predictions_chart(fit: Fit) -> Figure:
    """Draw each lot's observed harvest against two predictions: by heat, and by the calendar.

    The calendar's prediction is the planting date plus the variety's mean days to harvest.
    """
    lots = fit.predictions.dropna(subset="predicted_date")
    stride = len(lots) // MOST_POINTS + 1
    lots = lots.iloc[::stride]
    new_year = lots["harvest_date"].to_numpy("M8[Y]").astype("M8[D]")

    def day_of_year(column: str) -> np.ndarray:
        return (lots[column].to_numpy("M8[D]") - new_year) / DAY + 1

    observed = day_of_year("harvest_date")
    hover: dict[str, Any] = {
        "text": [drawing.escape(lot) for lot in lots["lot"]],
        "hovertemplate": "%{text}<br>harvested on day %{x}, predicted %{y}",
    }

    def dots(column: str, name: str, colour: str) -> drawing.Trace:
        faded = drawing.faded(colour, opacity=0.6)
        return drawing.points(observed, day_of_year(column), faded, name, size=6, **hover)

    diagonal = np.array([observed.min(), observed.max()]) if len(observed) else np.zeros(0)
    traces = [
        dots("calendar_date", "by the calendar", drawing.colour(1)),
        dots("predicted_date", "by heat", drawing.colour(0)),
        drawing.line(
            diagonal, diagonal, drawing.INK, width=1, line={"dash": "dash"}, hoverinfo="skip"
        ),
    ]
    x_axis = drawing.titled_axis("harvested, day of the year")
    y_axis = drawing.titled_axis("predicted, day of the year")
    return drawing.figure(traces, x_axis, y_axis, height=400)
