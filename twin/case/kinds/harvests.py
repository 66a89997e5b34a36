"""Plans of harvest dates, for lots that are already planted."""

from collections.abc import Iterator

import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions, Reach
from twin.case.kinds.dated import days_for_waiting, finish_and_find_lot_rows, read_dates
from twin.case.kinds.kind import Kind
from twin.case.lots import (
    LotColumns,
    PlantingsReader,
    check_in_season,
    read_lot_numbers,
    warn_of_other_plantings,
)
from twin.case.policy import Policy
from twin.case.schema import Spec
from twin.tables import Table
from twin.tables.remarks import IdleKeyTest

MOST_MONTHS_TO_RIPEN = 60


class Harvests(Kind):
    """A plan gives each lot a harvest date, so as to meet contracts with crop that is ripe."""

    name = "harvests"
    noun = "harvest dates"
    column = "harvest_date"  # in a plan's table
    stored_variable = "harvest_date"  # in results
    plan_columns = ("planting_date",)  # repeated from the case, for people to read
    optional_lot_columns = ("site", "farm")
    # The extra figures. A deviation is the months between a lot's ripeness and its cutting.
    metrics = (
        "unripe", "abandoned", "farm_moves", "total_deviation", "max_deviation", "farm_visits",
        "most_farms", "short_months",
    )  # fmt: skip

    def applies_to(self, spec: Spec, lots: Table | None) -> bool:
        if lots is None:
            return False
        has_windows = "early_planting_date" in lots or "late_planting_date" in lots
        has_contracts = spec.market is not None and spec.market.contracts is not None
        # `window_days` would make a window around each date, and so leave the dates to be planned.
        is_planted = "planting_date" in lots and not has_windows and spec.window_days is None
        return "months_to_ripen" in lots or (is_planted and has_contracts)

    def read_lots(self, table: Table, spec: Spec, read_plantings: PlantingsReader) -> LotColumns:
        states_needs = {"required_gdus", "days_to_maturity"} & set(table.header_of)
        looks_up_needs = (spec.varieties or spec.fit) and "months_to_ripen" not in table
        # Lots ripen either by heat, or after a fixed number of months.
        by_heat = bool((states_needs or looks_up_needs) and spec.weather_files)
        if by_heat:
            table.require("lot", "planting_date")
        else:
            table.require("lot", "planting_date", "months_to_ripen")

        planted = table.date("planting_date")
        check_in_season(table, spec, "planting_date", planted)
        planting_columns, other_varieties = read_plantings(table, spec, by_heat=by_heat)
        if other_varieties is not None and len(other_varieties):
            table.raise_faults(
                "these lots are planted, so no variety can be chosen; remove varieties"
            )
        columns = {"planting_date": planted} | planting_columns
        if by_heat:
            return LotColumns(columns)

        months = table.number("months_to_ripen")
        table.fault(
            (months % 1 > 0) | (months > MOST_MONTHS_TO_RIPEN),
            lambda i: (
                f"months_to_ripen is {months[i]:g}; "
                f"write whole months, up to {MOST_MONTHS_TO_RIPEN}"
            ),
            column="months_to_ripen",
        )
        return LotColumns(columns | {"months_to_ripen": months})

    def faults(self, case: Case) -> list[str]:
        if case.contracts is None:
            return ["harvests are planned for the mill's demand; add market.contracts"]
        return []

    def idle_keys(self, case: Case) -> Iterator[IdleKeyTest]:
        """Give (patterns of keys, whether they have no effect, the reason) for each cause."""
        yield "harvest.first_date|harvest.cost_per_area", True, "the case does not plan areas"

    def judged_by(self, case: Case) -> str:
        return "total_deviation"

    def read_plan(self, case: Case, table: Table) -> Decisions:
        table.require("lot", self.column)
        lots = read_lot_numbers(case.lot_index, table)
        dates = read_dates(case, table, self.column)
        planted = case.dates("planting_date")[lots]
        table.fault(
            (lots >= 0) & (dates < planted),
            lambda i: f"harvest_date {dates[i]} is before the lot's planting; move it later",
            column="harvest_date",
        )
        row_of_lot = finish_and_find_lot_rows(case, table, lots)
        warn_of_other_plantings(table, planted)
        return Decisions(dates[row_of_lot])

    def broken_limits(self, case: Case, table: pd.DataFrame) -> list[str]:
        """Report lots that are cut in a month with no contract, as the mill is then shut."""
        assert case.contracts is not None
        months = table["harvest_date"].to_numpy().astype("datetime64[M]")[:, None]
        first = case.contracts["from"].to_numpy().astype("datetime64[M]")
        last = case.contracts["to"].to_numpy().astype("datetime64[M]")
        in_some_contract = ((months >= first) & (months <= last)).any(axis=1)
        outside = int((~in_some_contract).sum())
        if not outside:
            return []
        return [f"cuts {outside:,} of its plots outside the contracts' months"]

    def season_reach(self, case: Case, decisions: Decisions, policy: Policy) -> Reach:
        """Make a season with no `season_end` last beyond the plan's last harvest."""
        return Reach(until=decisions.values.max(), slack_days=days_for_waiting(case, policy))
