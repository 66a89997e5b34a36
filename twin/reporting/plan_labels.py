"""Labels such as "robust (held-out)", which say what plan a part of a report shows.

Each also says whether the planner saw the weather that judges its plan (in-sample) or did not
(held-out).

Results with the attribute "folds" are cross-validated, and hold two runs. Their figures and replays
are of the folds' plans, each of which was made without the block of years that judges it. Their
values by lot are of the saved plans, which were made on all years.
"""

import json

import numpy as np
import xarray as xr

from twin.chain.stories import Story
from twin.runs.robustness import weather_label


def label(in_sample: np.ndarray) -> str:
    """Say whether some members are held-out or in-sample, from their `in_sample` flags."""
    return _spell_out(weather_label(in_sample))


def of_figures(results: xr.Dataset, plan: str) -> str:
    """Label one plan's figures, as in "robust (held-out)"."""
    weather = label(results["in_sample"].sel(plan=plan).values)
    if "folds" in results.attrs:
        return f"{plan} (each fold's plan, {weather})"
    return f"{plan} ({weather})"


def of_all_figures(results: xr.Dataset) -> str:
    """Label the figures of all plans, in one list."""
    return ", ".join(of_figures(results, plan) for plan in results["plan"].values)


def lot_weather(results: xr.Dataset, plan: str) -> str:
    """Give the short label, such as "held-out", of the weather behind a plan's values by lot."""
    if "folds" not in results.attrs:
        return weather_label(results["in_sample"].sel(plan=plan).values)
    labels = json.loads(results.attrs.get("lot_weather", "{}"))
    return str(labels.get(plan, "in-sample"))


def of_lots(results: xr.Dataset, plan: str) -> str:
    """Label one plan's values by lot."""
    remarks = _spell_out(lot_weather(results, plan))
    # A user may select some of the members, but values by lot were taken over all of them.
    members_run = results.attrs.get("members_run", 0)
    if members_run > results.sizes["member"]:
        remarks += f"; over all {members_run:,} seasons of the run, not only those selected"
    if "folds" not in results.attrs:
        return f"{plan} ({remarks})"
    if "lot_weather" not in results.attrs:  # results from release 0.2 lack this attribute
        remarks += "; but mean losses are of the folds' plans"
    return f"{plan} (the saved plan, {remarks})"


def of_story(results: xr.Dataset, story: Story) -> str:
    """Name the plan of a replayed season, and say whether that plan saw the season."""
    members = [str(member) for member in results["member"].values]
    position = members.index(story["member"])
    in_sample = results["in_sample"].sel(plan=story["plan"]).values[[position]]

    remarks = []
    if "folds" in results.attrs:
        years = story.get("fold", "these years")
        remarks.append(f"not the saved plan, but the fold's, made without {years}")
    remarks.append(label(in_sample))
    if story.get("replanned"):
        remarks.append("planned again as the season went")
    return f"{story['plan']} ({'; '.join(remarks)})"


def _spell_out(short_label: str) -> str:
    if short_label == "not known":
        return "not known whether held-out or in-sample"
    return short_label
