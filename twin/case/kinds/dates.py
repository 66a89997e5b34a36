"""Plans of planting dates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.crew_sheet import crew_cells
from twin.case.decisions import Decisions, HeatClock, Reach
from twin.case.kinds.dated import finish_plan, read_dates, slack_days
from twin.case.kinds.kind import Kind, Stored
from twin.case.lot_links import read_links
from twin.case.lots import (
    LotColumns,
    ReadPlantings,
    check_in_season,
    check_near,
    read_lot_names,
)
from twin.case.plan_limits import describe_breaches, list_breaches
from twin.case.policy import Policy
from twin.case.schema import Spec
from twin.common.days import DAY
from twin.common.years import format_years, parse_years
from twin.errors import InputError, choose_from, format_names, warn
from twin.messages import MessageKind
from twin.tables import Table

CLOCK_COLUMNS = ("heat_mark", "follow_heat", "heat_years")  # of a plan that is planted by heat


class Dates(Kind):
    name = "dates"
    noun = "planting dates"
    column = "planting_date"
    variable = "planting_date"
    lot_columns = ("site", "farm", "original_planting_date", "beds", "seedling")
    plan_columns = ("variety", *CLOCK_COLUMNS)
    metrics = ("unripe",)
    default_planner = "original"
    rivals = ("robust", "deterministic")
    stability_sizes = (10, 30, 100, 300, 900)
    fresh_members = 1000
    plans_planting = True
    gains_from_more_members = True

    def fits(self, spec: Spec, lots: Table | None) -> bool:
        return lots is not None

    def read_lots(self, table: Table, spec: Spec, plantings: ReadPlantings) -> LotColumns:
        if not spec.sites and "site" in table:
            name = table.text("site")[0]
            raise InputError(
                f"{table.name} names site {name!r}",
                file=table.name,
                fix=f"add [sites.{name}] to the case",
            )

        original, early, late = _read_windows(table, spec)
        table.fault(
            early > late,
            lambda i: (
                f"the window is reversed: early_planting_date {early[i]} is after "
                f"late_planting_date {late[i]}; swap them"
            ),
            column="early_planting_date",
        )
        check_in_season(table, spec, "early_planting_date", early)
        check_near(table, "late_planting_date", late, early)

        columns = {
            "original_planting_date": original,
            "early_planting_date": early,
            "late_planting_date": late,
            **read_links(table, original, early, late),
        }
        planting_columns, alternatives = plantings(table, spec, optional=True)
        return LotColumns(columns | planting_columns, alternatives)

    def read_plan(self, case: Case, table: Table) -> Decisions:
        table.require("lot", self.column)
        lots = read_lot_names(case.lot_index, table)
        dates = read_dates(case, table, self.column, required=~case.optional[lots])
        clock = _read_clock(table)
        options = _read_options(case, table, lots)

        rows = finish_plan(case, table, lots)
        if clock is not None:
            clock = replace(clock, marks=clock.marks[rows])
        return Decisions(dates[rows], options[rows], clock)

    def decisions(self, case: Case, table: pd.DataFrame) -> Decisions:
        options = None
        if "variety" in table:
            options = case.find_options(np.arange(len(table)), table["variety"].to_numpy())
        clock = None
        if "follow_heat" in table:
            marks, follow, years = (table[name].to_numpy() for name in CLOCK_COLUMNS)
            clock = HeatClock(float(follow[0]), tuple(parse_years(years[0])), marks)
        return Decisions(super().decisions(case, table).values, options, clock)

    def plan_table(self, case: Case, decisions: Decisions) -> pd.DataFrame:
        table = super().plan_table(case, decisions)
        if case.chooses_varieties:
            table["variety"] = case.as_planted(decisions.options)["variety"].to_numpy()
        clock = decisions.clock
        if clock:
            table = table.assign(
                heat_mark=clock.marks,
                follow_heat=clock.follow,
                heat_years=format_years(clock.years),
            )
        return table

    def stored(self, case: Case, plans: Sequence[Decisions]) -> tuple[pd.DataFrame, Stored]:
        lots, stored = super().stored(case, plans)
        dims = ("plan", "lot")
        if case.chooses_varieties:
            options = np.array([plan.chosen for plan in plans])
            stored["variety"] = (dims, case.option_column("variety")[options].astype(str))

        yields_vary_by_date = any(crop.yield_by_planting for crop in case.spec.crops.values())
        if case.chooses_varieties or case.optional.any() or yields_vary_by_date:
            quantities = np.array([case.quantities(plan.options, plan.values) for plan in plans])
            _, dates = stored[self.variable]
            is_planted = ~np.isnat(dates)
            stored["planted_quantity"] = (dims, quantities * is_planted)

        if any(plan.clock for plan in plans):
            tables = [self.plan_table(case, plan).reindex(columns=CLOCK_COLUMNS) for plan in plans]
            for name in CLOCK_COLUMNS:
                empty = "" if name == "heat_years" else np.nan
                by_plan = [table[name].astype(object).fillna(empty).tolist() for table in tables]
                stored[name] = (dims, np.array(by_plan))
        return lots, stored

    def broken_limits(self, case: Case, table: pd.DataFrame) -> list[str]:
        return describe_breaches(list_breaches(case, self.decisions(case, table)))

    def reach(self, case: Case, decisions: Decisions, policy: Policy) -> Reach:
        _, latest_dates = case.windows
        planted = np.where(np.isnat(decisions.values), latest_dates, decisions.values)
        return Reach(planted=planted, slack_days=slack_days(case, policy))


class _Windows(NamedTuple):
    """Each lot's original, earliest and latest planting date."""

    original: np.ndarray
    early: np.ndarray
    late: np.ndarray


def _read_windows(table: Table, spec: Spec) -> _Windows:
    """Read the lots' planting dates. A lone date is the middle of its window."""
    column = "original_planting_date" if "original_planting_date" in table else "planting_date"
    has_windows = "early_planting_date" in table or "late_planting_date" in table
    if has_windows and spec.window_days is None:
        table.require("lot", "early_planting_date", "late_planting_date")
        return _Windows(
            original=table.date(column, required=False),
            early=table.date("early_planting_date"),
            late=table.date("late_planting_date"),
        )

    table.require("lot", column)
    early = table.date("early_planting_date", required=False)
    late = table.date("late_planting_date", required=False)
    lacks_window = np.isnat(early) | np.isnat(late)
    original = table.date(column, required=lacks_window)
    if spec.window_days is None:
        table.remark(
            "it has no planting windows, so no planner can move a date",
            fix="set window_days in the case, or add early_planting_date and late_planting_date",
            matters=True,
        )
    elif not lacks_window.any():
        table.remark(
            "window_days has no effect, as every lot has its own window",
            matters=True,
            kind=MessageKind.NO_EFFECT,
        )

    margin = (spec.window_days or 0) * DAY
    return _Windows(
        original=original,
        early=np.where(np.isnat(early), original - margin, early),
        late=np.where(np.isnat(late), original + margin, late),
    )


def _read_options(case: Case, table: Table, lots: np.ndarray) -> np.ndarray:
    """Read the variety in each row of a plan, as a row of `Case.options` for that row's lot."""
    if case.chooses_varieties and "variety" not in table:
        unused_headers = table.unused()
        if unused_headers:
            warn(
                f"{table.name} has no column variety, so the original varieties are grown; "
                f"{format_names(unused_headers)} is not used",
                file=table.name,
            )

    varieties = np.full(len(table), "", object)
    if "variety" in case.lots:
        varieties = table.names("variety", case.options["variety"], "")
    options = case.find_options(lots, varieties)

    sheet = crew_cells(table)
    if sheet is not None and len(sheet) == len(table):
        # What the crew really planted is a fact, which need not be among the lot's choices.
        reported = sheet.reindex(columns=["planted", "harvested", "status", "stage"]).notna()
        options = np.where((options < 0) & reported.any(axis=1), lots, options)

    def describe_fault(i: int) -> str:
        allowed = case.options["variety"][case.options["lot"] == lots[i]]
        return (
            f"variety {varieties[i]!r} is not one that lot {case.lot_index[lots[i]]} may have; "
            + choose_from(varieties[i], allowed)
        )

    table.fault((options < 0) & (lots >= 0), describe_fault, column="variety")
    return options


def _read_clock(table: Table) -> HeatClock | None:
    """Read the columns of a plan that is planted by heat, with the marks in the table's order."""
    if "follow_heat" not in table:
        return None
    table.require("heat_years")
    follow = table.number("follow_heat")
    years = table.text("heat_years")
    table.fault(
        follow > 1,
        lambda i: f"follow_heat is {follow[i]:g}; write a share from 0 to 1",
        column="follow_heat",
    )
    # Unlike !=, this passes over the NaN of a cell that is a fault already.
    follow_differs = (follow > follow[0]) | (follow < follow[0])
    table.fault(
        follow_differs | (years != years[0]),
        lambda _: "follow_heat or heat_years differs from the first row's; a plan has one of each",
        column="follow_heat",
    )

    try:
        heat_years = tuple(parse_years(years[0]))
    except InputError:
        table.finish(f"heat_years is {years[0]!r}; write years, such as 1995-2014")
    return HeatClock(float(follow[0]), heat_years, table.number("heat_mark", np.nan))
