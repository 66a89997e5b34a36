"""Words for which plan a part of the page shows, and whether it saw the weather that judges it.

A cross-validated comparison holds two runs. Its figures and replays are of the folds' plans, and
all that it gives by lot is of the saved plans.
"""

import json

import numpy as np
import xarray as xr

from twin.chain.stories import Story
from twin.runs.robustness import weather_label


def label(seen: np.ndarray) -> str:
    return _worded(weather_label(seen))


def of_figures(results: xr.Dataset, plan: str) -> str:
    said = label(results["in_sample"].sel(plan=plan).values)
    return f"{plan} (each fold's plan, {said})" if "folds" in results.attrs else f"{plan} ({said})"


def of_all_figures(results: xr.Dataset) -> str:
    return ", ".join(of_figures(results, plan) for plan in results["plan"].values)


def lot_weather(results: xr.Dataset, plan: str) -> str:
    if "folds" not in results.attrs:
        return weather_label(results["in_sample"].sel(plan=plan).values)
    return str(json.loads(results.attrs.get("lot_weather", "{}")).get(plan, "in-sample"))


def of_lots(results: xr.Dataset, plan: str) -> str:
    said = _worded(lot_weather(results, plan))
    if (run := results.attrs.get("members_run", 0)) > results.sizes["member"]:
        said += f"; over all {run:,} seasons of the run, not only those selected"
    if "folds" not in results.attrs:
        return f"{plan} ({said})"
    if "lot_weather" not in results.attrs:  # stored by release 0.2
        said += "; but mean losses are of the folds' plans"
    return f"{plan} (the saved plan, {said})"


def of_story(results: xr.Dataset, story: Story) -> str:
    place = list(map(str, results["member"].values)).index(story["member"])
    said = [label(results["in_sample"].sel(plan=story["plan"]).values[[place]])]
    if "folds" in results.attrs:
        without = story.get("fold", "these years")
        said.insert(0, f"not the saved plan, but the fold's, made without {without}")
    if story.get("replanned"):
        said.append("planned again as the season went")
    return f"{story['plan']} ({'; '.join(said)})"


def _worded(label: str) -> str:
    return "not known whether held-out or in-sample" if label == "not known" else label
