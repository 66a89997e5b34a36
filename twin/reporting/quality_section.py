"""The report's section on the quality at which crop is cut.

The results divide each crop's quality curve into bands, and hold the weight that is cut in each.
Here a band is a stretch of the curve, and not a range from P10 to P90.
The dimension `quality` counts the bands. A band's edges are known on three scales: the reading of
an instrument such as a tenderometer, the GDU past ripe, and the share of the list price.
"""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.reporting import drawing
from twin.reporting.drawing import Chart, Figure
from twin.reporting.page import Section, table_of

MOST_CROPS = 6  # only this many get a chart
MOST_DECIMALS = 6  # in the label of a band's edge
# The variables of the results that hold the edges, as (crop, edge), and their names in tables.
_SCALE_OF_VARIABLE = {
    "quality_reading": "reading",
    "quality_heat": "heat_past_ripe",
    "quality_price_share": "price_share",
}


def quality_table(results: xr.Dataset) -> pd.DataFrame:
    """Give a row for each plan, crop with a curve, and band of that curve."""
    has_curve = results["quality_heat"].notnull().all("quality_edge").values
    crops = results.isel(crop=has_curve)

    columns: dict[str, Any] = {}
    for variable, scale in _SCALE_OF_VARIABLE.items():
        edges = crops[variable].values
        columns[f"{scale}_from"] = (("crop", "quality"), edges[:, :-1])
        columns[f"{scale}_to"] = (("crop", "quality"), edges[:, 1:])

    harvest = crops["harvest_by_quality"]
    mean_harvest = harvest.mean("member")
    columns["mean_harvest"] = mean_harvest
    columns["share_of_crop"] = mean_harvest / mean_harvest.sum("quality")
    for percentile in (10, 50, 90):
        quantile = harvest.quantile(percentile / 100, "member")
        columns[f"harvest_p{percentile}"] = quantile.drop_vars("quantile")

    table = xr.Dataset(columns).to_dataframe(["plan", "crop", "quality"])
    return table.droplevel("quality").reset_index()


def quality_section(results: xr.Dataset) -> Section | None:
    """Show the harvest by quality, if some crop has a curve."""
    if "harvest_by_quality" not in results:
        return None
    unit = results.attrs["unit"]
    bands_by_crop = list(quality_table(results).groupby("crop", sort=False))
    is_only_crop = results.sizes["crop"] == 1

    sentences = [
        "What the sites take in a season, on average, by its place on the crop's curve when it "
        "is cut: young on the left, and old on the right. The line below is the price there, as a "
        "share of the list price. Bypassed crop is not counted."
    ]
    if len(bands_by_crop) > MOST_CROPS:
        sentences.append(f"The first {MOST_CROPS} crops are drawn; harvest-by-quality.csv has all.")

    charts = []
    for crop, bands in bands_by_crop[:MOST_CROPS]:
        draw = partial(_quality_chart, bands, unit)
        if is_only_crop:
            charts.append(Chart("quality", "Quality of the crop", draw))
        else:
            charts.append(Chart(f"quality/{crop}", f"Quality of {crop}", draw))

    rows = []
    for crop, bands in bands_by_crop:
        for plan, plan_bands in bands.groupby("plan", sort=False):
            rows.append({"plan": plan, "crop": crop} | _summary(plan_bands))
    summary = pd.DataFrame(rows).dropna(axis=1, how="all")
    if is_only_crop:
        summary = summary.drop(columns="crop")
    table = table_of(summary, f"In {unit}, with means by weight from these bands")
    return Section("Crop by quality", sentences, charts, [table])


def _summary(bands: pd.DataFrame) -> dict[str, float]:
    """Give one plan's harvest of one crop, and its mean by weight on each scale."""
    shares = bands["share_of_crop"].to_numpy()
    summary = {"harvested": bands["mean_harvest"].sum()}
    for scale in _SCALE_OF_VARIABLE.values():
        middles = (bands[f"{scale}_from"] + bands[f"{scale}_to"]).to_numpy() / 2
        summary[f"mean_{scale}"] = float(shares @ middles)
    summary["mean_heat_past_ripe"] = np.round(summary["mean_heat_past_ripe"])
    return summary


def _quality_chart(bands: pd.DataFrame, unit: str) -> Figure:
    """Draw each plan's mean harvest in each band of one crop, above the price."""
    if bands["reading_from"].notna().all():
        scale = "reading"
        scale_title = "reading"
    else:
        scale = "heat_past_ripe"
        scale_title = "GDU past ripe"
    bands_by_plan = list(bands.groupby("plan", sort=False))
    _, curve = bands_by_plan[0]  # every plan has the same edges
    edge_labels = _edge_labels(_edges(curve, scale))
    edge_count = len(edge_labels)

    # The edges stand at whole numbers on the x axis, and each band's bars between two of them.
    band_middles = np.arange(len(curve)) + 0.5
    hover = {
        "customdata": [f"{low} to {high}" for low, high in pairwise(edge_labels)],
        "hovertemplate": f"%{{customdata}}: %{{y}} {drawing.escape(unit)}",
    }
    traces = []
    for index, (plan, plan_bands) in enumerate(bands_by_plan):
        colour = drawing.colour(index)
        bars = drawing.bars(band_middles, plan_bands["mean_harvest"], colour, str(plan))
        traces += drawing.tag_with_plan([bars | hover], str(plan))

    prices = _edges(curve, "price_share")
    price_line = drawing.line(np.arange(edge_count), prices, drawing.INK, "price", width=1.5)
    traces.append(price_line | {"yaxis": "y2", "showlegend": False, "hoverinfo": "y+name"})

    x_axis = drawing.titled_axis(
        scale_title,
        tickvals=list(range(edge_count)),
        ticktext=edge_labels,
        range=[-0.3, edge_count - 0.7],  # 0.3 of a band is spare at each end
    )
    harvest_axis = drawing.titled_axis(f"{unit} a season")
    price_axis = drawing.titled_axis("price", **drawing.PERCENT_FORMAT)
    return drawing.figure(traces, x_axis, harvest_axis, price_axis, height=340, panel_ratios=(2, 1))


def _edges(bands: pd.DataFrame, scale: str) -> np.ndarray:
    """Give the edges of a curve's bands on one scale, from the first to the last."""
    return np.append(bands[f"{scale}_from"], bands[f"{scale}_to"].iloc[-1])


def _edge_labels(edges: np.ndarray) -> list[str]:
    """Format edges with decimals enough that the steps between them look as even as they are."""
    # The last decimal place is to be at most half of the smallest step, which must not be zero.
    smallest_step = max(np.abs(np.diff(edges)).min(), 1e-9)
    decimals = int(np.clip(np.ceil(np.log10(2 / smallest_step)), 0, MOST_DECIMALS))
    # Adding zero turns -0.0 into 0.0.
    return [f"{round(edge, decimals) + 0:.{decimals}f}" for edge in edges]
