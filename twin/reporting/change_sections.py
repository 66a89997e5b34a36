"""The sections on what a plan changes, what its limits cost, and which limits are broken.

A change is a lot whose date or variety differs from the original plan's. Its worth is how much
worse the plan is if that change is undone. The sections show these tables, which
`studies.explaining` has stored with the results:

- "changes": a row for each plan and changed lot, with the change's worth and its reason.
- "gains": what all of a plan's changes gain together. See `gain_over_original`.
- "limit_costs": what the plan would gain if each limit that it has reached were eased.
- "breaches": the limits that each plan breaks.
"""

import math
from dataclasses import replace

import pandas as pd
import xarray as xr

from twin.chain.metrics import figure_name
from twin.errors import counted, format_names
from twin.reporting import plan_labels
from twin.reporting.manifest import Files
from twin.reporting.page import MOST_UNSORTABLE_ROWS, PageTable, PlanView, Section, table_of
from twin.runs.robustness import FEWEST_TO_TELL, is_exact
from twin.runs.wording import format_amount, format_rough, ranked_plans
from twin.studies.explaining.explanation import explanation_of
from twin.tables import table_bytes

MOST_ROWS = 300  # of a table on the page
MOST_NAMED_LOTS = 4  # in the list of lots that must be undone together with a change


def gain_over_original(results: xr.Dataset) -> str:
    """Say what the best plan gains over the original, or give "" if the original is the best.

    The first row of the table "gains" has:

    - `gain` and `margin`: the mean gain a season, and half the width of its 95% interval.
    - `against`: the name of an unchanged plan in the results with the same rule of cutting.
    - `unlike`: the name of an unchanged plan in the results with another rule of cutting.
    - `cutting_gain`: what the plan `against` gains over the plan `unlike`.

    Its `seasons` counts the members on which the gain was measured, and `replanned` says whether
    the best plan was planned again as each season went.

    `against`, `unlike` and `cutting_gain` are missing if the results have no such plans.
    """
    tables = explanation_of(results)
    best, *other_plans = ranked_plans(results)
    if "gains" not in tables:
        return ""
    comparison = tables["gains"].iloc[0]
    if comparison["plan"] != best:
        return ""

    gain = comparison["gain"]
    preposition = "against" if gain < 0 else "over"
    change_count = (tables["changes"]["plan"] == best).sum()
    opening = (
        f"{best} {_gains_or_loses(results, gain)} a season {preposition} your own plan, "
        f"with {counted(change_count, 'change')}"
    )
    caveats = _caveats(results, comparison, best, other_plans)
    if caveats:
        opening += f" ({'; '.join(caveats)})"
    opening += "."

    # The user's plan may be in the results twice: under its own cutting rule, and under the best's.
    rule_gain = comparison.get("cutting_gain")
    if pd.notna(rule_gain) and {comparison["against"], comparison["unlike"]} <= set(other_plans):
        opening += (
            f" That rule by itself {_gains_or_loses(results, rule_gain)} "
            f"({comparison['against']} against {comparison['unlike']})."
        )
    return opening


def _gains_or_loses(results: xr.Dataset, gain: float) -> str:
    verb = "loses" if gain < 0 else "gains"
    return f"{verb} {format_amount(abs(gain), results.attrs['judged_by'], results.attrs)}"


def _caveats(
    results: xr.Dataset, comparison: pd.Series, best: str, other_plans: list[str]
) -> list[str]:
    """List the remarks on how the best plan's gain was measured, and on how sure it is."""
    caveats = []
    if pd.notna(comparison.get("unlike")):
        caveats.append("both cut by the same rule")
    if comparison["seasons"] < results.sizes["member"]:
        caveats.append(f"in the first {comparison['seasons']:,} seasons")
    # With no comparable original plan in the results, the gain comes from a separate simulation.
    was_simulated_apart = pd.isna(comparison["against"])
    if was_simulated_apart:
        if "folds" in results.attrs:  # cross-validated; the saved plan was made on all years
            caveats.append(f"the saved plan, {plan_labels.lot_weather(results, best)}")
        if comparison["replanned"]:
            caveats.append("before any re-planning")

    # The rest of the answer gives the interval against the next best plan, so do not repeat it.
    is_against_next_best = comparison["against"] in other_plans[:1]
    size = abs(comparison["gain"])
    margin = comparison["margin"]
    # Exact results cover every season that can happen, so their gain has no sampling error.
    if not is_against_next_best and math.isfinite(margin) and not is_exact(results):
        caveats.append(
            f"95% interval {format_rough(size - margin)} to {format_rough(size + margin)}"
        )
        if size < margin or comparison["seasons"] < FEWEST_TO_TELL:
            caveats.append("too few seasons to be sure")
    return caveats


def change_files(results: xr.Dataset) -> Files:
    """Give the sections' tables in full, as CSV files."""
    return {
        f"{name.replace('_', '-')}.csv": table_bytes(table)
        for name, table in explanation_of(results).items()
        if name != "gains"
    }


def change_sections(results: xr.Dataset) -> list[Section]:
    """Build a section for each table of explanation that the results have."""
    tables = explanation_of(results)
    builders = {
        "breaches": _breaches_section,
        "changes": _changes_section,
        "limit_costs": _limit_costs_section,
    }
    return [build(results, tables[name]) for name, build in builders.items() if name in tables]


def _breaches_section(results: xr.Dataset, breaches: pd.DataFrame) -> Section:
    paragraph = (
        "A plan that breaks a limit is still run, but cannot be carried out as it is written."
    )
    if len(breaches) > MOST_ROWS:
        paragraph += f" The first {MOST_ROWS} breaches are shown; breaches.csv has all."
    table = table_of(breaches.head(MOST_ROWS), sortable=len(breaches) > MOST_UNSORTABLE_ROWS)
    shows = ", ".join(plan_labels.of_lots(results, plan) for plan in breaches["plan"].unique())
    return Section(
        "Limits that are broken", [paragraph], tables=[_with_prose(table, "breach")], shows=shows
    )


def _changes_section(results: xr.Dataset, changes: pd.DataFrame) -> Section:
    figure = figure_name(results.attrs["judged_by"])
    paragraph = (
        f"A change's worth is how much worse the mean {figure} is{_in_currency(results)} "
        "if it is undone and the rest of the plan is kept, with no re-planning. The worths do not "
        "add up to the whole gain, because changes help one another."
    )
    if (changes["undo"] == "with others").any():
        paragraph += (
            " Where a limit forbids undoing one alone, the lots named are undone with it, and the "
            "worth and the gains are those of them all."
        )

    views = []
    for plan, plan_changes in changes.groupby("plan", sort=False):
        title = _changes_title(results, str(plan), plan_changes)
        table = _changes_table(plan_changes.head(MOST_ROWS))
        views.append(PlanView(str(plan), table, chart=None, title=title))
    return Section("What changed, and why", [paragraph], views=views)


def _changes_title(results: xr.Dataset, plan: str, changes: pd.DataFrame) -> str:
    season_count = int(changes["seasons"].max())
    seasons = counted(season_count, "season")
    if season_count < results.sizes["member"]:
        seasons = f"the first {seasons}"
    source = plan_labels.of_lots(results, plan)
    title = f"{source}: {counted(len(changes), 'change')}, measured on {seasons}"

    priced_count = changes["worth"].count()
    if priced_count < len(changes):
        title += f"; only the {priced_count:,} largest lots are priced"
    if len(changes) > MOST_ROWS:
        title += f"; {MOST_ROWS} are shown, and changes.csv has all"
    return title


def _changes_table(changes: pd.DataFrame) -> PageTable:
    """Lay out one plan's changes. `held_by` names the limits that forbid undoing a change alone."""
    changes = changes.fillna(dict.fromkeys(("reason", "undo", "undo_with", "held_by"), ""))
    shown = changes[["lot", "old_date", "new_date"]].fillna("not sown")
    if "old_variety" in changes:
        old_variety = changes["old_variety"]
        new_variety = changes["new_variety"]
        is_unchanged = (old_variety == new_variety) | (new_variety == "")
        shown["variety"] = old_variety + (" → " + new_variety).mask(is_unchanged, "")
    shown["worth"] = changes["worth"]
    shown["why"] = changes["reason"]
    if (changes["held_by"] != "").any():
        shown["to undo it"] = list(map(_how_to_undo, changes["undo_with"], changes["held_by"]))
    return _with_prose(table_of(shown, sortable=True), "why", "to undo it")


def _how_to_undo(other_lots: str, limits: str) -> str:
    """Name the lots that must be undone with a change, or else the limits that forbid undoing."""
    if other_lots:
        return f"also undo {format_names(other_lots.split('; '), MOST_NAMED_LOTS)}"
    if limits:
        return f"breaks {limits}"
    return ""


def _limit_costs_section(results: xr.Dataset, costs: pd.DataFrame) -> Section:
    paragraph = (
        "The plan has reached these limits. Each was eased in turn, and a short search looked for "
        f"a better plan. The gain a season{_in_currency(results)} is before the price of "
        "the extra seed or planter, and a full search may find more. Its 95% interval covers the "
        "weather, but not the luck of the search."
    )
    plan = costs["plan"][0]
    shows = f"{plan}, on {costs['seasons'][0]:,} sampled seasons that no search saw"
    table = table_of(costs.drop(columns=["plan", "seasons"]), plan=plan)
    return Section("What each limit costs", [paragraph], tables=[table], shows=shows)


def _in_currency(results: xr.Dataset) -> str:
    """Give an aside such as ", in USD,", or nothing if the case names no currency."""
    currency = results.attrs["currency"]
    return f", in {currency}," if currency else ""


def _with_prose(table: PageTable, *prose_headers: str) -> PageTable:
    """Let the cells under some headers run over several lines."""
    is_prose = [header in prose_headers for header in table.headers]
    rows = []
    for row in table.rows:
        rows.append([replace(cell, prose=prose) for cell, prose in zip(row, is_prose)])
    return replace(table, rows=rows)
