"""The sections of a results report."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from twin.chain.metrics import LOSSES, figure_name
from twin.chain.results import breaches, sign_of
from twin.reporting import charts, sources
from twin.reporting.contract_section import contracts, riskiest_order
from twin.reporting.daily_section import daily_intake
from twin.reporting.drawing import Chart, shade
from twin.reporting.haul_section import hauls
from twin.reporting.page import (
    MOST_ROWS,
    MOST_SITES,
    Cell,
    Section,
    Table,
    cell,
    per_site,
    table_of,
)
from twin.reporting.plan_sections import harvest_months, plan_section, replay_section
from twin.reporting.quality_section import quality
from twin.runs import causes
from twin.runs.robustness import (
    CVAR_DIFFERENCE,
    INTERVALS,
    by_plan,
    differences,
    has_capacity,
    is_exact,
    means,
    robustness,
)
from twin.runs.wording import sample_labels


def notes(results: xr.Dataset) -> list[str]:
    attrs, lines = results.attrs, [results.attrs["note"], results.attrs.get("assumes", "")]
    lines += sample_labels(results)
    if results.sizes["plan"] > 1:
        lines += [f"{p} {said}." for p in results["plan"].values if (said := breaches(results, p))]
    lines += [riskiest_order(results), *warnings_of(attrs)]
    if "folds" in attrs:
        lines.append(
            f"Cross-validated: each of {attrs['folds']} blocks of years was run with plans made on "
            "the other years. The figures and replays are of those folds' plans. The saved plans, "
            "which are shown lot by lot, were made on all years."
        )
    lines += [
        f"What-if on the weather: {json.dumps(change)}" for change in json.loads(attrs["what_ifs"])
    ]
    for plan, own in json.loads(attrs["notes"]).items():
        lines += [note if note.startswith(f"{plan} ") else f"{plan}: {note}" for note in own]
    return [line for line in lines if line]


def warnings_of(attrs: Mapping[Any, Any]) -> list[str]:
    return [f"Check: {text}." for text in json.loads(attrs.get("doubts", "[]"))]


def sections(results: xr.Dataset, rules: dict[str, causes.WeatherRule]) -> list[Section]:
    parts = (
        _spread,
        contracts,
        daily_intake,
        _weekly,
        quality,
        hauls,
        _decisions,
        replay_section,
        _by_member,
        _losses,
        _resources,
    )
    found = [*(part(results) for part in parts), _causes(results, rules)]
    shows = sources.of_all_figures(results)
    # A section that shows one plan at a time names each itself.
    return [
        s if s.views or s.replays else replace(s, shows=s.shows or shows)
        for s in found
        if s is not None
    ]


def _weekly(results: xr.Dataset) -> Section | None:
    if "harvest" not in results:
        return None
    if "works_by_day" in results and results["works_by_day"].all() and not has_capacity(results):
        return None
    capped, sites = has_capacity(results), results["site"].values
    section = Section("Weekly harvest against capacity" if capped else "Weekly harvest")
    over = " What rises above capacity overflows; the lower bars give the chance of that."
    section.sentences.append("Eight seasons in ten lie within the band." + (over if capped else ""))
    if "contract_due" in results and len(sites) == 1:
        section.sentences.append("The red line is what contracts order, spread over their days.")
    if len(sites) > MOST_SITES:
        section.sentences.append(f"The first {MOST_SITES} sites are drawn; results.nc has all.")
    section.charts = weekly_charts(results)
    return section


def weekly_charts(results: xr.Dataset) -> list[Chart]:
    return [
        Chart(
            per_site("weekly_harvest", results, site),
            f"Harvest at site {site}",
            partial(charts.weekly_harvest, results, site),
            by_plan=True,
        )
        for site in results["site"].values[:MOST_SITES]
    ]


def _by_member(results: xr.Dataset) -> Section:
    figure, values = by_plan(results, None)
    costs, members = sign_of(figure) * values, results["member"].values
    what = "year" if results.attrs["weather"] == "replay" else "season"
    shown, sentence = np.arange(len(members)), "Darker is worse."
    if results.attrs["weather"] != "replay":
        sentence = f"Each is one simulated season, which the files call a member. {sentence}"
    if len(members) > MOST_ROWS:
        shown = np.argsort(-costs.mean(axis=0), kind="stable")[:12]
        sentence += f" These are the 12 worst of {len(members):,}; members.csv has all."
    shares = (costs - costs.min()) / max(np.ptp(costs), 1e-12)
    rows, exact = [], is_exact(results)
    for m in shown:
        row = zip(values[:, m], map(shade, shares[:, m]))
        rows.append(
            [Cell(str(members[m])), *(replace(cell(v, exact=exact), colour=c) for v, c in row)]
        )
    title = f"{figure_name(figure).capitalize()} by plan and {what}"
    return Section(
        title, [sentence], tables=[Table([what, *results["plan"].values], rows, plan_columns=True)]
    )


def _spread(results: xr.Dataset) -> Section:
    table = robustness(results).dropna(axis=1, how="all")
    if "overflow_chance" in table and not table["overflow_chance"].any():
        table = table.drop(columns="overflow_chance")  # it would hide the harm that there is
    sentence = (
        "Each dot is a season. One season in ten lies below P10, five below P50 and nine below "
        "P90, and the band runs from P10 to P90. The worst tenth is the mean of the worst "
        "seasons, also called CVaR."
    )
    if len(table) > 1:
        sentence += " Regret is how far a plan falls behind the best of these in the same season."
    else:
        table = table.drop(columns=[name for name in table if "regret" in str(name)])
    if "promised" in table:
        sentence += " Promised is what the planner expected on the weather that it planned for."
    first = [name for name in ("promised", "mean", "p10", "p50", "p90", "cvar") if name in table]
    bounds = [name for name in INTERVALS if name in table]
    exact_table = partial(table_of, exact=is_exact(results))
    caption = "One plan against another in the same seasons, with 95% intervals"
    tables = [
        exact_table(table[[*first, "weather"]].reset_index()),
        exact_table(table.drop(columns=[*first, "weather", *bounds]).reset_index()),
        exact_table(differences(results).drop(columns=CVAR_DIFFERENCE), caption),
    ]
    if bounds and not is_exact(results):
        tables.insert(1, table_of(table[bounds].reset_index(), "95% intervals"))
    if "foresight_profit" in results:
        both = means(results, ["profit", "foresight_profit"]).reset_index()
        tables.append(
            table_of(both, "Profit, and what it would be if the season were known in advance")
        )
    return Section(
        f"The spread of {figure_name(results.attrs['judged_by'])}",
        [sentence],
        [Chart("spread", "Each season's result", partial(charts.spread, results))],
        tables,
    )


def _decisions(results: xr.Dataset) -> Section | None:
    if "harvest_date" in results:
        return harvest_months(results)
    return plan_section(results) if "lot" in results.coords else None


def _losses(results: xr.Dataset) -> Section | None:
    if "grown" not in results:
        return None
    losses, unit = means(results, LOSSES), results.attrs["unit"]
    losses = losses.loc[:, (losses > 0).any()]
    table = means(results, ["grown", "delivered", *LOSSES, "stock", "rented"])
    table = table.loc[:, table.any() | (table.columns == "grown")].reset_index()
    losses = losses.rename(columns={"abandoned": figure_name("abandoned")})
    draw = partial(charts.stacked_bars, losses, f"{unit} lost a season", plans=True)
    drawn = [Chart("losses", "Losses by cause", draw)] if losses.size else []
    tables = [table_of(table)]
    if "crop_grown" in results:
        names = {"crop_grown": "grown", "crop_harvested": "harvested", "crop_abandoned": "bypassed"}
        by_crop = results[list(names)].mean("member").to_dataframe(["plan", "crop"])
        tables.append(table_of(by_crop.rename(columns=names).reset_index(), "By crop"))
    sentence = f"The mean season, in {unit}."
    if "waste" in table:
        sentence += " Waste is crop that was cut above the week's capacity."
    if "harvest_by_quality" in results:
        sentence += (
            " A crop with a curve is weighed as it was cut, and if it is lost, as when ripe."
        )
    return Section("Where the crop goes", [sentence], drawn, tables)


def _resources(results: xr.Dataset) -> Section | None:
    groups = {
        "Nursery": ["bed_use", "acceptance", "backlog_orders", "order_wait_days", "late_lots"],
        "Nursery money": ["order_revenue", "sowing_cost", "rate_cost", "waiting_cost"],
        "Crews": ["crew_use", "crew_wait_days", "farm_moves", "breakdowns"],
    }
    keys = {"Nursery": "bed_use", "Nursery money": "bed_use", "Crews": "crew_use"}
    tables = [
        table_of(means(results, groups[name]).reset_index(), name)
        for name in groups
        if keys[name] in results
    ]
    if not tables:
        return None
    sentence = (
        "Use is the share of beds that are taken, or of crews' time from the first cut to the last."
    )
    return Section("How busy beds and crews were", [sentence], tables=tables)


def _causes(results: xr.Dataset, rules: dict[str, causes.WeatherRule]) -> Section | None:
    section = Section("What breaks each plan")
    if "folds" in results.attrs:
        section.shows = f"{sources.of_all_figures(results)}; but lots are those of the saved plans"
    for plan in results["plan"].values:
        if rule := rules.get(plan):
            section.sentences.append(f"{plan}: {rule}")
            draw = partial(charts.against_weather, results, plan, rule)
            section.charts.append(
                Chart("worst_weather", f"{plan}, against the weather", draw, plan)
            )
        weeks = f"{sources.of_figures(results, plan)}: the weeks at most risk"
        lots = f"{sources.of_lots(results, plan)}: the lots at most risk"
        section.tables.append(table_of(causes.risky_weeks(results, plan, 5), weeks, plan=plan))
        section.tables.append(table_of(causes.risky_lots(results, plan, 5), lots, plan=plan))
    if "month_gdu" in results and causes.count_seasons(results) < causes.FEWEST_MEMBERS:
        section.sentences.append(
            "These are too few seasons to say which weather goes with the worst; "
            "sample more with --members."
        )
    return section if section.sentences or any(table.rows for table in section.tables) else None
