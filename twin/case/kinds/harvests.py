"""Plans of harvest dates, for plots that are already planted."""

from collections.abc import Iterator

import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions, Reach
from twin.case.kinds.dated import by_lot, read_dates, slack_days
from twin.case.kinds.kind import Kind
from twin.case.lots import (
    LotColumns,
    ReadPlantings,
    check_in_season,
    read_lot_names,
    warn_of_other_plantings,
)
from twin.case.policy import Policy
from twin.case.schema import Spec
from twin.tables import Table
from twin.tables.remarks import Idle


class Harvests(Kind):
    name, noun = "harvests", "harvest dates"
    column = variable = "harvest_date"
    plan_columns, lot_columns = ("planting_date",), ("site", "farm")
    metrics = (
        "unripe", "abandoned", "farm_moves", "total_deviation", "max_deviation", "farm_visits",
        "most_farms", "short_months",
    )  # fmt: skip

    def fits(self, spec: Spec, lots: Table | None) -> bool:
        if lots is None:
            return False
        windows = "early_planting_date" in lots or "late_planting_date" in lots
        demand = spec.market is not None and spec.market.contracts is not None
        planted = "planting_date" in lots and not windows and spec.window_days is None
        return "months_to_ripen" in lots or (planted and demand)

    def read_lots(self, table: Table, spec: Spec, plantings: ReadPlantings) -> LotColumns:
        heated = bool({"required_gdus", "days_to_maturity"} & set(table.titles)) or (
            (spec.varieties or spec.fit) and "months_to_ripen" not in table
        )
        by_heat = bool(heated and spec.weather_files)
        table.require("lot", "planting_date", *([] if by_heat else ["months_to_ripen"]))
        planted = table.date("planting_date")
        check_in_season(table, spec, "planting_date", planted)
        own, alternatives = plantings(table, spec, by_heat=by_heat)
        if alternatives is not None and len(alternatives):
            table.finish("these lots are planted, so no variety can be chosen; remove varieties")
        columns = {"planting_date": planted} | own
        if by_heat:
            return LotColumns(columns)
        months = table.number("months_to_ripen")
        table.fault(
            (months % 1 > 0) | (months > 60),
            lambda i: f"months_to_ripen is {months[i]:g}; write whole months, up to 60",
        )
        return LotColumns(columns | {"months_to_ripen": months})

    def faults(self, case: Case) -> list[str]:
        if case.contracts is None:
            return ["harvests are planned for the mill's demand; add market.contracts"]
        return []

    def idle_keys(self, case: Case) -> Iterator[Idle]:
        yield "harvest.first_date|harvest.cost_per_area", True, "the case does not plan areas"

    def judged_by(self, case: Case) -> str:
        return "total_deviation"

    def read_plan(self, case: Case, table: Table) -> Decisions:
        table.require("lot", self.column)
        places = read_lot_names(case.lot_index, table)
        dates, planted = read_dates(case, table, self.column), case.dates("planting_date")[places]
        table.fault(
            (places >= 0) & (dates < planted),
            lambda i: f"harvest_date {dates[i]} is before the lot's planting; move it later",
        )
        dates = by_lot(case, table, places, dates)
        warn_of_other_plantings(table, planted)
        return Decisions(dates)

    def broken_limits(self, case: Case, table: pd.DataFrame) -> list[str]:
        """The mill works only while a contract is open."""
        assert case.contracts is not None
        months = table["harvest_date"].to_numpy().astype("datetime64[M]")[:, None]
        first, last = (case.contracts[n].to_numpy().astype("datetime64[M]") for n in ("from", "to"))
        outside = int((~((months >= first) & (months <= last)).any(axis=1)).sum())
        return [f"cuts {outside:,} of its plots outside the contracts' months"] if outside else []

    def reach(self, case: Case, decisions: Decisions, policy: Policy) -> Reach:
        return Reach(None, decisions.values.max(), slack_days(case, policy))
