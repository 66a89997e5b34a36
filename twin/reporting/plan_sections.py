"""The sections of a report that show the plans themselves, and replay a season."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from twin.chain.metrics import figure_name
from twin.chain.results import sign_of, total
from twin.chain.stories import Story, stories_of
from twin.reporting import lot_charts, sources
from twin.reporting.drawing import Chart
from twin.reporting.lot_table import loss_table, lot_table
from twin.reporting.page import MOST_ROWS, PlanView, Replay, Section, Table, table_of
from twin.runs.robustness import by_plan, means
from twin.runs.wording import amount, ranked_plans, season_name

MOST_LOTS = 8000  # over all plans, which keeps the page quick to open
MOST_LOSSES = 50  # in a replayed season


def plan_section(results: xr.Dataset, *sentences: str) -> Section:
    unit, views, room = results.attrs["unit"], [], MOST_LOTS
    said = list(sentences)
    if "harvest_p50" in results:
        said.append(
            "Harvest begins by the P10 date in one season of ten, by the P50 date in five, and by "
            "the P90 date in nine. A dash means that it never begins in that many."
        )
    if "harvest_p50" in results and "lot_loss_chance" in results:
        said[-1] += " The chance of loss is that the lot is never cut, or partly bypassed."
        said[-1] += f" Quantities are in {unit}."
    if "lot_overflow_chance" in results:
        said[-1] += (
            " The overflow chance is that it is cut in a week that exceeds capacity, and loses "
            "its share."
        )
    if "hauled" in results and results.sizes["site"] > 1:
        said.append("A lot's site is the one that takes most of it, over all the seasons.")
    for plan in ranked_plans(results):
        lots = lot_table(results, plan)
        if len(lots) > room:
            said.append(
                f"Only {room:,} of the {len(lots):,} lots of {plan} are shown; "
                "expected-harvests.csv has all."
            )
        lots, room = lots[:room], max(room - len(lots), 0)
        if len(lots):
            draw = partial(lot_charts.calendar, lots)
            dated = lots.select_dtypes("datetime").notna().any(axis=None)
            chart = Chart("calendar", f"The calendar of {plan}", draw, plan) if dated else None
            table = table_of(lots.dropna(axis=1, how="all"), sortable=True)
            views.append(PlanView(plan, table, chart, sources.of_lots(results, plan)))
    return Section("The plan, lot by lot", said, views=views)


def harvest_months(results: xr.Dataset) -> Section:
    names = ["total_deviation", "max_deviation", "short_months"]
    names += ["farm_visits", "farm_moves", "most_farms"]
    sentence = "A deviation is the number of months between a plot's ripeness and its cutting."
    section, shows = plan_section(results, sentence), sources.of_all_figures(results)
    section.tables = [table_of(means(results, names).reset_index(), f"On average: {shows}")]
    if 1 < results.sizes["member"] <= MOST_ROWS:
        seasons = pd.DataFrame({name: total(results, name).to_series() for name in names})
        seasons = seasons.reset_index().assign(short_in=_short_months(results))
        section.tables.append(table_of(seasons, f"Season by season: {shows}"))
    return section


def replay_section(results: xr.Dataset) -> Section | None:
    """Its charts come plan by plan, each from the worst season to the best."""
    name, values = by_plan(results, None)
    members = list(map(str, results["member"].values))
    plans = results["plan"].values.tolist()
    replays = []
    stories, order = stories_of(results), ranked_plans(results)

    def value(story: Story) -> float:
        return float(values[plans.index(story["plan"]), members.index(story["member"])])

    for story in sorted(stories, key=lambda s: (order.index(s["plan"]), -sign_of(name) * value(s))):
        own = sign_of(name) * values[plans.index(story["plan"])]
        ranks = {own.min(): " (the best)", own.max(): " (the worst)"} if np.ptp(own) > 0 else {}
        season = season_name(results, story["member"]) + ranks.get(sign_of(name) * value(story), "")
        title = f"{season}: {figure_name(name)} {amount(value(story), name, results.attrs)}"
        draw = partial(lot_charts.replay, story, results.attrs["unit"])
        chart = Chart("replay", title, draw, story["plan"], story["member"])
        shows = sources.of_story(results, story)
        replays.append(Replay(chart, shows, _losses(story, results.attrs["unit"])))
    if not replays:
        return None
    sentence = (
        "Each row is a lot: it grows, may wait once it is ready, and is cut or lost. Below are the "
        "crop taken in and lost each day, and any stock and shortage, for all sites together."
    )
    if "harvest_by_quality" in results:
        sentence += " With a curve, it is ready once the rules may cut it, even if not yet ripe."
    if "waste" in results and results["waste"].any():
        sentence += " Here a full week's waste falls on its last lots; the tables share it evenly."
    if len(stories) < len(members) * len(plans):
        sentence += " A few telling seasons are kept, with each plan's worst."
    return Section("Replay a season", [sentence], replays=replays)


def _losses(story: Story, unit: str) -> Table:
    losses = loss_table(story)
    caption = f"What was lost, when and why, in {unit}"
    if len(losses) > MOST_LOSSES:
        caption += f": the {MOST_LOSSES} largest of {len(losses):,}; replay-losses.csv has all"
        losses = losses.nlargest(MOST_LOSSES, "lost").sort_index()
    if losses["from"].equals(losses["to"]):
        losses = losses.drop(columns="to").rename(columns={"from": "date"})
    return table_of(losses, caption)


def _short_months(results: xr.Dataset) -> list[str]:
    last_days = [name[-10:] for name in results["contract_name"].values]
    months = pd.DatetimeIndex(last_days).strftime("%b")
    short = results["contract_shortage"].values.reshape(-1, len(months)) > 0
    return [", ".join(dict.fromkeys(months[row])) for row in short]
