"""Plans of planting dates."""

from collections.abc import Mapping
from typing import ClassVar

import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions, Reach
from twin.case.kinds.dated import by_lot, read_dates, slack_days
from twin.case.kinds.kind import Kind
from twin.case.lots import Columns, check_in_season, check_near, quantity_column, read_lot_names
from twin.case.policy import Policy
from twin.case.schema import Spec
from twin.case.tables import Table
from twin.errors import InputError, some


class Dates(Kind):
    name, noun = "dates", "planting dates"
    column = variable = "planting_date"
    lot_columns = ("site", "farm", "original_planting_date", "beds", "seedling")
    stages = "chain.plantings.Plantings"
    planners: ClassVar[Mapping[str, str]] = {
        "original": "planners.dates.original.Original",
        "deterministic": "planners.dates.deterministic.Deterministic",
        "robust": "planners.dates.robust.Robust",
        "nsga2": "planners.dates.nsga2.Nsga2",
        "min-weeks": "planners.dates.capacity.MinWeeks",
        "min-capacity": "planners.dates.capacity.MinCapacity",
        "two-stage": "planners.dates.two_stage.TwoStageDates",
    }
    checks = "analysis.plan_checks.check_dates"
    report_section = "reporting.plan_sections.planting_calendar"
    metrics = ("unripe",)
    default_planner, rivals = "original", ("robust", "deterministic")
    stability_sizes, fresh_members = (10, 30, 100, 300, 900), 1000
    changes_in_season = gains_from_more_members = True

    def fits(self, spec: Spec, lots: Table | None) -> bool:
        return lots is not None

    def read_lots(self, table: Table, spec: Spec) -> Columns:
        quantity = quantity_column(spec)
        if not spec.sites and "site" in table:
            name = table.text("site")[0]
            raise InputError(f"{table.name} names site {name!r}; add [sites.{name}] to the case")
        table.require("lot", "early_planting_date", "late_planting_date", "required_gdus", quantity)
        early, late = table.date("early_planting_date"), table.date("late_planting_date")
        table.fault(
            early > late,
            lambda i: (
                f"the window is reversed: early_planting_date {early[i]} is after "
                f"late_planting_date {late[i]}; swap them"
            ),
        )
        check_in_season(table, spec, "early_planting_date", early)
        check_near(table, "late_planting_date", late, early)
        return {
            "original_planting_date": table.date("original_planting_date", required=False),
            "early_planting_date": early,
            "late_planting_date": late,
            "required_gdus": table.number("required_gdus", large=True),
            "harvest_quantity": table.number(quantity),
        }

    def read_plan(self, case: Case, table: Table) -> Decisions:
        table.require("lot", self.column)
        places = read_lot_names(case.lot_index, table)
        return Decisions(by_lot(case, table, places, read_dates(case, table, self.column)))

    def caution(self, case: Case, name: str, table: pd.DataFrame) -> str | None:
        dates, (early, late) = table["planting_date"].to_numpy(), case.windows
        if not (outside := (dates < early) | (dates > late)).any():
            return None
        return (
            f"plan {name}: {outside.sum():,} of {len(dates):,} planting dates lie outside "
            f"their windows ({some(table['lot'][outside], 3)}); they run unchanged"
        )

    def reach(self, case: Case, decisions: Decisions, policy: Policy) -> Reach:
        return Reach(decisions.values, None, slack_days(case, policy))
