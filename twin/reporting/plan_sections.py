"""The sections of a report that show the plans themselves, and replay a season."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from twin.chain.metrics import figure_name
from twin.chain.results import sign_of, total
from twin.chain.stories import Story, stories_of
from twin.reporting import lot_charts, plan_labels
from twin.reporting.drawing import Chart
from twin.reporting.lot_table import loss_table, lot_table
from twin.reporting.page import MOST_MEMBER_ROWS, PageTable, PlanView, Replay, Section, table_of
from twin.runs.robustness import figure_by_plan, means_by_plan
from twin.runs.wording import format_amount, ranked_plans, season_name

MOST_LOTS = 8000  # over all plans, which keeps the page quick to open
MOST_LOSSES = 50  # rows of the table below a replayed season
_HARVEST_PLAN_FIGURES = [
    "total_deviation",
    "max_deviation",
    "short_months",
    "farm_visits",
    "farm_moves",
    "most_farms",
]


def plan_section(results: xr.Dataset, *opening: str) -> Section:
    """Show each plan lot by lot, the best first, below any `opening` paragraphs."""
    section = Section("The plan, lot by lot", _explain_columns(results, list(opening)))
    rows_left = MOST_LOTS
    for plan in ranked_plans(results):
        lots = lot_table(results, plan)
        if len(lots) > rows_left:
            section.paragraphs.append(
                f"Only {rows_left:,} of the {len(lots):,} lots of {plan} are shown; "
                "expected-harvests.csv has all."
            )
            lots = lots[:rows_left]
        if len(lots):
            section.views.append(_plan_view(results, plan, lots))
        rows_left -= len(lots)
    return section


def _explain_columns(results: xr.Dataset, opening: list[str]) -> list[str]:
    """Follow the opening paragraphs with the meaning of the columns that these results have."""
    paragraphs = list(opening)
    if "harvest_p50" in results:
        paragraphs.append(
            "Harvest begins by the P10 date in one season of ten, by the P50 date in five, and by "
            "the P90 date in nine. A dash means that it never begins in that many."
        )
        if "lot_loss_chance" in results:
            paragraphs[-1] += (
                " The chance of loss is that the lot is never cut, or partly bypassed."
                f" Quantities are in {results.attrs['unit']}."
            )
    if "lot_overflow_chance" in results:
        paragraphs[-1] += (
            " The overflow chance is that it is cut in a week that exceeds capacity, and loses "
            "its share."
        )
    if "hauled" in results and results.sizes["site"] > 1:
        paragraphs.append("A lot's site is the one that takes most of it, over all the seasons.")
    return paragraphs


def _plan_view(results: xr.Dataset, plan: str, lots: pd.DataFrame) -> PlanView:
    """Make the table of a plan's lots, with their calendar if they have any dates."""
    chart = None
    has_dates = lots.select_dtypes("datetime").notna().any(axis=None)
    if has_dates:
        draw = partial(lot_charts.calendar, lots)
        chart = Chart("calendar", f"The calendar of {plan}", draw, plan=plan)
    table = table_of(lots.dropna(axis=1, how="all"), sortable=True)
    return PlanView(plan, table, chart, title=plan_labels.of_lots(results, plan))


def harvest_plan_section(results: xr.Dataset) -> Section:
    """Show plans of harvest months lot by lot, with their deviations, shortages and farm visits."""
    sentence = "A deviation is the number of months between a plot's ripeness and its cutting."
    section = plan_section(results, sentence)
    shows = plan_labels.of_all_figures(results)
    averages = means_by_plan(results, _HARVEST_PLAN_FIGURES).reset_index()
    section.tables.append(table_of(averages, f"On average: {shows}"))

    if 1 < results.sizes["member"] <= MOST_MEMBER_ROWS:
        columns = {name: total(results, name).to_series() for name in _HARVEST_PLAN_FIGURES}
        seasons = pd.DataFrame(columns).reset_index().assign(short_in=_short_months(results))
        section.tables.append(table_of(seasons, f"Season by season: {shows}"))
    return section


def _short_months(results: xr.Dataset) -> list[str]:
    """Name the months in which some contract runs short, for each plan and member."""
    # A contract's name ends with its last day.
    last_days = [name[-len("YYYY-MM-DD") :] for name in results["contract_name"].values]
    months = pd.DatetimeIndex(last_days).strftime("%b")
    # A row for each plan and member, and a column for each contract.
    is_short = results["contract_shortage"].values.reshape(-1, len(months)) > 0
    return [", ".join(dict.fromkeys(months[row])) for row in is_short]


def replay_section(results: xr.Dataset) -> Section | None:
    """Show the seasons that the results have kept day by day, if there are any."""
    stories = stories_of(results)
    if not stories:
        return None

    paragraph = (
        "Each row is a lot: it grows, may wait once it is ready, and is cut or lost. Below are the "
        "crop taken in and lost each day, and any stock and shortage, for all sites together."
    )
    has_curves = "harvest_by_quality" in results
    if has_curves:
        paragraph += " With a curve, it is ready once the rules may cut it, even if not yet ripe."
    if "waste" in results and results["waste"].any():
        paragraph += " Here a full week's waste falls on its last lots; the tables share it evenly."
    if len(stories) < results.sizes["member"] * results.sizes["plan"]:
        paragraph += " A few telling seasons are kept, with each plan's worst."
    return Section("Replay a season", [paragraph], replays=_replays(results, stories))


def _replays(results: xr.Dataset, stories: list[Story]) -> list[Replay]:
    """Make a replay of each story, ordered from the best plan, and then from the worst season."""
    figure, values = figure_by_plan(results, figure=None)  # the figure that judges the case
    sign = sign_of(figure)  # sign × value is a cost, of which less is better
    unit = results.attrs["unit"]
    values_of_plan = dict(zip(results["plan"].values.tolist(), values))
    members = [str(member) for member in results["member"].values]
    ranking = ranked_plans(results)

    def value_of(story: Story) -> float:
        return float(values_of_plan[story["plan"]][members.index(story["member"])])

    def order_of(story: Story) -> tuple[int, float]:
        return ranking.index(story["plan"]), -sign * value_of(story)

    replays = []
    for story in sorted(stories, key=order_of):
        value = value_of(story)
        season = season_name(results, story["member"])
        season += _best_or_worst(sign * value, sign * values_of_plan[story["plan"]])
        title = f"{season}: {figure_name(figure)} {format_amount(value, figure, results.attrs)}"
        draw = partial(lot_charts.replay, story, unit)
        chart = Chart("replay", title, draw, plan=story["plan"], member=story["member"])
        replays.append(
            Replay(chart, plan_labels.of_story(results, story), _losses_table(story, unit))
        )
    return replays


def _best_or_worst(cost: float, all_costs: np.ndarray) -> str:
    """Give a remark for the season with a plan's highest or lowest cost, if its seasons differ."""
    if np.ptp(all_costs) > 0:
        if cost == all_costs.max():
            return " (the worst)"
        if cost == all_costs.min():
            return " (the best)"
    return ""


def _losses_table(story: Story, unit: str) -> PageTable:
    losses = loss_table(story)
    caption = f"What was lost, when and why, in {unit}"
    if len(losses) > MOST_LOSSES:
        caption += f": the {MOST_LOSSES} largest of {len(losses):,}; replay-losses.csv has all"
        losses = losses.nlargest(MOST_LOSSES, "lost").sort_index()
    if losses["from"].equals(losses["to"]):
        losses = losses.drop(columns="to").rename(columns={"from": "date"})
    return table_of(losses, caption)
