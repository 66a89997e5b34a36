"""The sections on what a plan changes, what its limits cost, and which limits are broken."""

import math
from dataclasses import replace

import pandas as pd
import xarray as xr

from twin.chain.metrics import figure_name
from twin.errors import counted, some
from twin.reporting import sources
from twin.reporting.manifest import Files
from twin.reporting.page import Cell, PlanView, Section, Table, table_of
from twin.runs.robustness import FEWEST_TO_TELL, is_exact
from twin.runs.wording import amount, ranked_plans, rough
from twin.studies.explaining.explanation import explanation_of
from twin.tables import table_bytes

MOST_ROWS = 300


def gain_over_original(results: xr.Dataset) -> str:
    """The first sentence of the answer, if the best plan is not the user's own."""
    tables, (best, *others) = explanation_of(results), ranked_plans(results)
    if "gains" not in tables or (own := tables["gains"].iloc[0])["plan"] != best:
        return ""
    gain, within, count = own["gain"], own["margin"], (tables["changes"]["plan"] == best).sum()
    size = amount(abs(gain), results.attrs["judged_by"], results.attrs)
    said = f"{best} {'loses' if gain < 0 else 'gains'} {size} a season"
    said += f" {'against' if gain < 0 else 'over'} your own plan, with {counted(count, 'change')}"
    notes = [] if pd.isna(own.get("unlike")) else ["both cut by the same rule"]
    if own["seasons"] < results.sizes["member"]:
        notes.append(f"in the first {own['seasons']:,} seasons")
    if pd.isna(own["against"]) and "folds" in results.attrs:
        notes.append(f"the saved plan, {sources.lot_weather(results, best)}")
    if pd.isna(own["against"]) and own["replanned"]:
        notes.append("before any re-planning")
    # The answer goes on to give the interval against the next best plan.
    if own["against"] not in others[:1] and math.isfinite(within) and not is_exact(results):
        notes.append(f"95% interval {rough(abs(gain) - within)} to {rough(abs(gain) + within)}")
        if abs(gain) < within or own["seasons"] < FEWEST_TO_TELL:
            notes.append("too few seasons to be sure")
    said = f"{said} ({'; '.join(notes)})." if notes else f"{said}."
    if pd.notna(by_rule := own.get("cutting_gain")) and {own["against"], own["unlike"]} <= {
        *others
    }:
        size = amount(abs(by_rule), results.attrs["judged_by"], results.attrs)
        said += (
            f" That rule by itself {'loses' if by_rule < 0 else 'gains'} {size} "
            f"({own['against']} against {own['unlike']})."
        )
    return said


def change_files(results: xr.Dataset) -> Files:
    return {
        f"{name.replace('_', '-')}.csv": table_bytes(table)
        for name, table in explanation_of(results).items()
        if name != "gains"
    }


def change_sections(results: xr.Dataset) -> list[Section]:
    tables = explanation_of(results)
    parts = {"breaches": _breaches, "changes": _changes, "limit_costs": _limit_costs}
    return [part(results, tables[name]) for name, part in parts.items() if name in tables]


def _breaches(results: xr.Dataset, table: pd.DataFrame) -> Section:
    said = "A plan that breaks a limit is still run, but cannot be carried out as it is written."
    if len(table) > MOST_ROWS:
        said += f" The first {MOST_ROWS} breaches are shown; breaches.csv has all."
    shown = _wrapped(table_of(table.head(MOST_ROWS), sortable=len(table) > 12), "breach")
    shows = ", ".join(sources.of_lots(results, plan) for plan in table["plan"].unique())
    return Section("Limits that are broken", [said], tables=[shown], shows=shows)


def _changes(results: xr.Dataset, table: pd.DataFrame) -> Section:
    figure, unit = figure_name(results.attrs["judged_by"]), results.attrs["currency"]
    said = (
        f"A change's worth is how much worse the mean {figure} is{f', in {unit},' if unit else ''} "
        "if it is undone and the rest of the plan is kept, with no re-planning. The worths do not "
        "add up to the whole gain, because changes help one another."
    )
    if (table["undo"] == "with others").any():
        said += (
            " Where a limit forbids undoing one alone, the lots named are undone with it, and the "
            "worth and the gains are those of them all."
        )
    section = Section("What changed, and why", [said])
    for plan, own in table.groupby("plan", sort=False):
        title = f"{sources.of_lots(results, str(plan))}: {counted(len(own), 'change')}"
        seasons, members = int(own["seasons"].max()), results.sizes["member"]
        title += f", measured on {'the first ' if seasons < members else ''}"
        title += counted(seasons, "season")
        if (priced := own["worth"].count()) < len(own):
            title += f"; only the {priced:,} largest lots are priced"
        if len(own) > MOST_ROWS:
            title += f"; {MOST_ROWS} are shown, and changes.csv has all"
        section.views.append(PlanView(str(plan), _change_table(own.head(MOST_ROWS)), None, title))
    return section


def _change_table(own: pd.DataFrame) -> Table:
    own = own.fillna(dict.fromkeys(("reason", "undo", "undo_with", "held_by"), ""))
    shown = own[["lot", "old_date", "new_date"]].fillna("not sown")
    if "old_variety" in own:
        same = (own["old_variety"] == own["new_variety"]) | (own["new_variety"] == "")
        shown["variety"] = own["old_variety"] + (" → " + own["new_variety"]).mask(same, "")
    shown["worth"], shown["why"] = own["worth"], own["reason"]
    if (own["held_by"] != "").any():
        shown["to undo it"] = [
            f"also undo {some(others.split('; '), 4)}" if others else limits and f"breaks {limits}"
            for others, limits in zip(own["undo_with"], own["held_by"])
        ]
    return _wrapped(table_of(shown, sortable=True), "why", "to undo it")


def _limit_costs(results: xr.Dataset, table: pd.DataFrame) -> Section:
    unit = results.attrs["currency"]
    said = (
        "The plan has reached these limits. Each was eased in turn, and a short search looked for "
        f"a better plan. The gain a season{f', in {unit},' if unit else ''} is before the price of "
        "the extra seed or planter, and a full search may find more. Its 95% interval covers the "
        "weather, but not the luck of the search."
    )
    shows = f"{table['plan'][0]}, on {table['seasons'][0]:,} sampled seasons that no search saw"
    shown = table_of(table.drop(columns=["plan", "seasons"]), plan=table["plan"][0])
    return Section("What each limit costs", [said], tables=[shown], shows=shows)


def _wrapped(table: Table, *headers: str) -> Table:
    def wrap(cell: Cell, header: str) -> Cell:
        return replace(cell, prose=header in headers)

    return replace(table, rows=[list(map(wrap, row, table.headers)) for row in table.rows])
