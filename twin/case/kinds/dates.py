"""Plans of planting dates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.crew_sheet import crew_cells
from twin.case.decisions import Decisions, HeatClock, Reach
from twin.case.kinds.dated import by_lot, read_dates, slack_days
from twin.case.kinds.kind import Kind, Stored
from twin.case.lot_links import read_links
from twin.case.lots import (
    LotColumns,
    ReadPlantings,
    check_in_season,
    check_near,
    read_lot_names,
)
from twin.case.plan_limits import breach_words, list_breaches
from twin.case.policy import Policy
from twin.case.schema import Spec
from twin.common.days import DAY
from twin.common.years import parse_years, spans
from twin.errors import InputError, choose_from, some, warn
from twin.tables import Table

CLOCK_COLUMNS = ("heat_mark", "follow_heat", "heat_years")


class Dates(Kind):
    name, noun = "dates", "planting dates"
    column = variable = "planting_date"
    lot_columns = ("site", "farm", "original_planting_date", "beds", "seedling")
    plan_columns = ("variety", *CLOCK_COLUMNS)
    metrics = ("unripe",)
    default_planner, rivals = "original", ("robust", "deterministic")
    stability_sizes, fresh_members = (10, 30, 100, 300, 900), 1000
    plans_planting = gains_from_more_members = True

    def fits(self, spec: Spec, lots: Table | None) -> bool:
        return lots is not None

    def read_lots(self, table: Table, spec: Spec, plantings: ReadPlantings) -> LotColumns:
        if not spec.sites and "site" in table:
            name = table.text("site")[0]
            raise InputError(f"{table.name} names site {name!r}; add [sites.{name}] to the case")
        original, early, late = _read_windows(table, spec)
        table.fault(
            early > late,
            lambda i: (
                f"the window is reversed: early_planting_date {early[i]} is after "
                f"late_planting_date {late[i]}; swap them"
            ),
        )
        check_in_season(table, spec, "early_planting_date", early)
        check_near(table, "late_planting_date", late, early)
        columns = {
            "original_planting_date": original,
            "early_planting_date": early,
            "late_planting_date": late,
            **read_links(table, original, (early, late)),
        }
        own, alternatives = plantings(table, spec, optional=True)
        return LotColumns(columns | own, alternatives)

    def read_plan(self, case: Case, table: Table) -> Decisions:
        table.require("lot", self.column)
        places = read_lot_names(case.lot_index, table)
        dates = read_dates(case, table, self.column, ~case.optional[places])
        clock = _read_clock(table)
        if case.chooses_varieties and "variety" not in table and (others := table.unused()):
            warn(
                f"{table.name} has no column variety, so the original varieties are grown; "
                f"{some(others)} is not used"
            )
        names = np.full(len(table), "", object)
        if "variety" in case.lots:
            names = table.names("variety", case.options["variety"], "")
        options = case.options_named(places, names)
        if (sheet := crew_cells(table)) is not None and len(sheet) == len(table):
            # What the crew really planted is a fact, which need not be among the lot's choices.
            reported = sheet.reindex(columns=["planted", "harvested", "status", "stage"]).notna()
            options = np.where((options < 0) & reported.any(axis=1), places, options)
        table.fault(
            (options < 0) & (places >= 0),
            lambda i: (
                f"variety {names[i]!r} is not one that lot {case.lot_index[places[i]]} may have; "
                + choose_from(names[i], case.options["variety"][case.options["lot"] == places[i]])
            ),
        )
        dates, options = (by_lot(case, table, places, values) for values in (dates, options))
        if clock is not None:
            clock = replace(clock, marks=by_lot(case, table, places, clock.marks))
        return Decisions(dates, options, clock)

    def decisions(self, case: Case, table: pd.DataFrame) -> Decisions:
        options = clock = None
        if "variety" in table:
            options = case.options_named(np.arange(len(table)), table["variety"].to_numpy())
        if "follow_heat" in table:
            marks, follow, years = (table[name].to_numpy() for name in CLOCK_COLUMNS)
            clock = HeatClock(float(follow[0]), tuple(parse_years(years[0])), marks)
        return Decisions(super().decisions(case, table).values, options, clock)

    def plan_table(self, case: Case, decisions: Decisions) -> pd.DataFrame:
        table = super().plan_table(case, decisions)
        if case.chooses_varieties:
            table["variety"] = case.as_planted(decisions.options)["variety"].to_numpy()
        if clock := decisions.clock:
            table = table.assign(
                **dict(zip(CLOCK_COLUMNS, (clock.marks, clock.follow, spans(clock.years))))
            )
        return table

    def stored(self, case: Case, plans: Sequence[Decisions]) -> tuple[pd.DataFrame, Stored]:
        lots, stored = super().stored(case, plans)
        dims = "plan", "lot"
        if case.chooses_varieties:
            stored["variety"] = (
                dims,
                case.of_options("variety")[np.array([p.chosen for p in plans])].astype(str),
            )
        if (
            case.chooses_varieties
            or case.optional.any()
            or any(c.yield_by_planting for c in case.spec.crops.values())
        ):
            sizes = np.array([case.quantities(plan.options, plan.values) for plan in plans])
            stored["planted_quantity"] = dims, sizes * ~np.isnat(stored[self.variable][1])
        if any(plan.clock for plan in plans):
            tables = [self.plan_table(case, plan).reindex(columns=CLOCK_COLUMNS) for plan in plans]
            for name, empty in zip(CLOCK_COLUMNS, (np.nan, np.nan, "")):
                stored[name] = (
                    dims,
                    np.array([t[name].astype(object).fillna(empty).tolist() for t in tables]),
                )
        return lots, stored

    def broken_limits(self, case: Case, table: pd.DataFrame) -> list[str]:
        return breach_words(list_breaches(case, self.decisions(case, table)))

    def reach(self, case: Case, decisions: Decisions, policy: Policy) -> Reach:
        planted = np.where(np.isnat(decisions.values), case.windows[1], decisions.values)
        return Reach(planted, None, slack_days(case, policy))


def _read_windows(table: Table, spec: Spec) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each lot's original, earliest and latest date. A lone date is the middle of its window."""
    ends = ("early_planting_date", "late_planting_date")
    windows, margin = any(end in table for end in ends), spec.window_days
    column = "original_planting_date" if "original_planting_date" in table else "planting_date"
    if windows and margin is None:
        table.require("lot", *ends)
        return table.date(column, required=False), table.date(ends[0]), table.date(ends[1])
    table.require("lot", column)
    early, late = (table.date(end, required=False) for end in ends)
    original = table.date(column, required=np.isnat(early) | np.isnat(late))
    if margin is None:
        table.remark(
            "it has no planting windows, so no planner can move a date; set window_days in the "
            "case, or add early_planting_date and late_planting_date",
            matters=True,
        )
    elif not (np.isnat(early) | np.isnat(late)).any():
        table.remark("window_days has no effect, as every lot has its own window", matters=True)
    days = (margin or 0) * DAY
    return (
        original,
        np.where(np.isnat(early), original - days, early),
        np.where(np.isnat(late), original + days, late),
    )


def _read_clock(table: Table) -> HeatClock | None:
    if "follow_heat" not in table:
        return None
    table.require("heat_years")
    follow, years = table.number("follow_heat"), table.text("heat_years")
    table.fault(follow > 1, lambda i: f"follow_heat is {follow[i]:g}; write a share from 0 to 1")
    table.fault(
        (follow > follow[0]) | (follow < follow[0]) | (years != years[0]),
        lambda i: "follow_heat or heat_years differs from the first row's; a plan has one of each",
    )
    try:
        named = tuple(parse_years(years[0]))
    except InputError:
        table.finish(f"heat_years is {years[0]!r}; write years, such as 1995-2014")
    return HeatClock(float(follow[0]), named, table.number("heat_mark", np.nan))
