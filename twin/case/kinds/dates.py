"""Plans of planting dates.

The readers here note faulty rows with `Table.fault`, and `Table.raise_faults` raises them together.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.crew_sheet import crew_cells
from twin.case.decisions import Decisions, HeatClock, Reach
from twin.case.kinds.dated import days_for_waiting, finish_and_find_lot_rows, read_dates
from twin.case.kinds.kind import Kind, StoredVariables
from twin.case.lot_links import read_link_columns
from twin.case.lots import (
    LotColumns,
    PlantingsReader,
    check_in_season,
    check_no_stray_years,
    read_lot_numbers,
)
from twin.case.plan_limits import describe_breaches, list_breaches
from twin.case.policy import Policy
from twin.case.schema import Spec
from twin.common.days import DAY
from twin.common.years import format_years, parse_years
from twin.errors import InputError, choose_from, format_names, warn
from twin.messages import MessageKind
from twin.tables import Table

# The columns of a plan that is planted by the heat clock.
CLOCK_COLUMNS = (
    "heat_mark",  # the usual GDU from the season's start to the lot's date; NaN if it is unplanted
    "follow_heat",  # 0 plants on the date, 1 when the real heat reaches the mark, or a blend
    "heat_years",  # the past years whose mean gives the usual heat
)


class Dates(Kind):
    """A plan gives each lot a planting date, and may choose its variety or leave it out."""

    name = "dates"
    noun = "planting dates"
    column = "planting_date"  # in a plan's table
    stored_variable = "planting_date"  # in results
    optional_lot_columns = ("site", "farm", "original_planting_date", "beds", "seedling")
    plan_columns = ("variety", *CLOCK_COLUMNS)
    metrics = ("unripe",)  # an extra figure: the crop that never ripens
    default_planner = "original"
    vss_planners = ("robust", "deterministic")  # planning on many seasons, and on one
    stability_member_counts = (10, 30, 100, 300, 900)  # ensemble sizes for `twin stability`
    unseen_members = 1000  # unseen members, to judge that study's plans
    decides_planting = True
    gains_from_more_members = True  # so a time limit buys a larger ensemble

    def applies_to(self, spec: Spec, lots: Table | None) -> bool:
        return lots is not None

    def read_lots(self, table: Table, spec: Spec, read_plantings: PlantingsReader) -> LotColumns:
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
        check_no_stray_years(table, "late_planting_date", late, reference_dates=early)

        columns = {
            "original_planting_date": original,
            "early_planting_date": early,
            "late_planting_date": late,
            **read_link_columns(table, original, early, late),  # fixed, together and after
        }
        planting_columns, other_varieties = read_plantings(table, spec, allow_optional_lots=True)
        return LotColumns(columns | planting_columns, other_varieties)

    def read_plan(self, case: Case, table: Table) -> Decisions:
        table.require("lot", self.column)
        lots = read_lot_numbers(case.lot_index, table)
        dates = read_dates(case, table, self.column, required=~case.optional[lots])
        clock = _read_clock(table)
        options = _read_options(case, table, lots)

        row_of_lot = finish_and_find_lot_rows(case, table, lots)
        if clock is not None:
            clock = replace(clock, marks=clock.marks[row_of_lot])
        return Decisions(dates[row_of_lot], options[row_of_lot], clock)

    def decisions(self, case: Case, table: pd.DataFrame) -> Decisions:
        options = None
        if "variety" in table:
            options = case.find_options(np.arange(len(table)), table["variety"].to_numpy())
        clock = None
        if "follow_heat" in table:
            marks, follow, years = (table[name].to_numpy() for name in CLOCK_COLUMNS)
            # Every row repeats the same `follow_heat` and `heat_years`.
            clock = HeatClock(float(follow[0]), tuple(parse_years(years[0])), marks)
        return Decisions(super().decisions(case, table).values, options, clock)

    def plan_table(self, case: Case, decisions: Decisions) -> pd.DataFrame:
        table = super().plan_table(case, decisions)
        if case.chooses_varieties:
            chosen_options = case.as_planted(decisions.options)
            table["variety"] = chosen_options["variety"].to_numpy()
        clock = decisions.clock
        if clock:
            table = table.assign(
                heat_mark=clock.marks,
                follow_heat=clock.follow,
                heat_years=format_years(clock.years),
            )
        return table

    def stored(
        self, case: Case, plans: Sequence[Decisions]
    ) -> tuple[pd.DataFrame, StoredVariables]:
        """Also store varieties, quantities and heat clocks, where plans can differ in them."""
        lots, stored = super().stored(case, plans)
        dims = ("plan", "lot")
        if case.chooses_varieties:
            options = np.array([plan.effective_options for plan in plans])
            stored["variety"] = (dims, case.option_column("variety")[options].astype(str))

        yields_vary_by_date = any(crop.yield_by_planting for crop in case.spec.crops.values())
        if case.chooses_varieties or case.optional.any() or yields_vary_by_date:
            quantities = np.array([case.quantities(plan.options, plan.values) for plan in plans])
            _, dates = stored[self.stored_variable]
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

    def season_reach(self, case: Case, decisions: Decisions, policy: Policy) -> Reach:
        """Give the planting dates whose crops a season with no `season_end` must have time for.

        A lot that is left out takes its window's last date, so that every lot has a date.
        """
        _, latest_dates = case.windows
        planted = np.where(np.isnat(decisions.values), latest_dates, decisions.values)
        return Reach(planted=planted, slack_days=days_for_waiting(case, policy))


class _Windows(NamedTuple):
    """Each lot's original, earliest and latest planting date."""

    original: np.ndarray
    early: np.ndarray
    late: np.ndarray


def _read_windows(table: Table, spec: Spec) -> _Windows:
    """Read the lots' planting dates.

    A lot with a date but no window may be planted `window_days` before or after that date.
    """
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
            matters=True,  # so every run warns of it, and not only `twin check`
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
    """Read the variety in each row of a plan, as a row of `Case.options` for that row's lot.

    lots: for each row, the position of its lot in `case.lots`, or -1 if the lot is unknown.

    A variety that the lot may not grow gives -1, and is noted as a fault.
    """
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
        varieties = table.names("variety", case.options["variety"], default="")
    options = case.find_options(lots, varieties)

    # The plan may be a workbook in which the crew has entered what was planted and harvested.
    # `sheet` drops repeated lots, so its rows match the table's only if the lengths agree.
    sheet = crew_cells(table)
    if sheet is not None and len(sheet) == len(table):
        # The crew may have planted a variety that the lot does not list. That is no fault: the
        # plan keeps the lot's original variety, whose option has the same number as the lot.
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
        # Given a fault, `raise_faults` always raises.
        table.raise_faults(f"heat_years is {years[0]!r}; write years, such as 1995-2014")
    return HeatClock(float(follow[0]), heat_years, table.number("heat_mark", default=np.nan))
