"""Plans of areas: how much land each candidate lot gets."""

from collections.abc import Iterator, Sequence
from glob import escape

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds.kind import Kind, StoredVariables
from twin.case.lots import (
    LotColumns,
    PlantingsReader,
    check_in_season,
    read_lot_numbers,
    split_names,
    warn_of_other_plantings,
)
from twin.case.schema import Spec
from twin.tables import Table
from twin.tables.remarks import IdleKeyTest

MOST_CANDIDATES_LISTED = 1000  # with more, a plan's table has only the lots that are planted
_SMALLEST_SPACING = 1e-6  # a spacing must be above 0
_ROUNDING = 1e-9  # a smaller number counts as 0
_AREA_TOLERANCE = 1e-6  # as a share of the land, by which a plan may pass a limit


class Areas(Kind):
    """A plan gives each lot an area, which may be 0. A lot is one variety on one planting date."""

    name = "areas"
    noun = "areas"
    column = "area"  # in a plan's table
    stored_variable = "planted_area"  # in results, where `area` is the sum over lots
    plan_columns = ("planting_date",)  # repeated from the case, for people to read
    optional_lot_columns = (
        "variety",
        "spacing",
        "cost_per_area",
        "harvest_cost_per_area",
        "diseases",
    )
    # The extra figures. `left` is crop that is never cut, and `foresight_profit` is what the same
    # areas would earn if the season were known in advance.
    metrics = (
        "area", "left", "diseased", "land_cost", "planting_cost", "cutting_cost",
        "foresight_profit",
    )  # fmt: skip
    vss_planners = ("two-stage", "deterministic")  # planning on many seasons, and on one
    stability_member_counts = (5, 15, 50)  # ensemble sizes for `twin stability`
    unseen_members = 100  # unseen members, to judge that study's plans
    members_a_chunk = 10
    outlook_members = 100  # for an update's forecast
    why_no_rules = "areas are cut by a linear programme"

    def applies_to(self, spec: Spec, lots: Table | None) -> bool:
        return spec.land is not None  # the section [land] makes a case plan areas

    def read_lots(self, table: Table, spec: Spec, read_plantings: PlantingsReader) -> LotColumns:
        assert spec.land is not None
        table.require("lot")
        diseases = _read_diseases(table, spec)
        variety = table.text("variety", default="")
        columns = {
            "variety": np.where(variety == "", table.text("lot", default=""), variety),
            "planting_date": table.date("planting_date", required=spec.yield_curve is not None),
            "cost_per_area": table.number(
                "cost_per_area", default=spec.land.cost_per_area, money=True
            ),
            "harvest_cost_per_area": table.number(
                "harvest_cost_per_area", default=spec.harvest.cost_per_area, money=True
            ),
            "diseases": diseases,
        }
        if spec.yield_curve is None:  # a table gives the yields, so the lots need nothing more
            return LotColumns(columns)

        table.require("planting_date", "required_gdus", "yield")
        check_in_season(table, spec, "planting_date", columns["planting_date"])
        columns |= {
            # `large` reads 1.250 and 1,250 as 1250.
            "required_gdus": table.number("required_gdus", low=1, large=True),
            "yield": table.number("yield"),
            "spacing": table.number(
                "spacing", default=spec.yield_curve.spacing, low=_SMALLEST_SPACING
            ),
        }
        return LotColumns(columns)

    def faults(self, case: Case) -> list[str]:
        """Check that the limits on each variety's and each lot's share let the shares sum to 1."""
        land = case.spec.land
        assert land is not None
        lot_counts = case.lots["variety"].value_counts().to_numpy()
        fillable = np.minimum(land.max_variety_share, lot_counts * land.max_lot_share).sum()
        if fillable >= 1 - _ROUNDING:
            return []
        return [
            f"land.max_variety_share ({land.max_variety_share:g}) and land.max_lot_share "
            f"({land.max_lot_share:g}) cannot be met together: {len(lot_counts)} varieties in "
            f"{lot_counts.sum()} lots can fill only {fillable:.0%} of the planted area, "
            f"{1 - fillable:.0%} short; raise a share or add lots"
        ]

    def idle_keys(self, case: Case) -> Iterator[IdleKeyTest]:
        """Give (patterns of keys, whether they have no effect, the reason) for each cause."""
        spec = case.spec
        yield "harvest.max_farms", True, "the case does not plan harvest months"
        yield (
            "rules.next_lot|rules.hold_days|rules.rent",
            True,
            "the case has no lots that queue for harvest",
        )
        yield "crop.max_days|crop.stages.*|tables.quantity_column", True, "the case plans areas"
        yield "harvest.first_date", spec.yields, "the yields table gives the cutting days"
        yield (
            "yield_curve.spacing",
            "spacing" not in case.columns,
            "no lot has a spacing of its own",
        )
        for section, column in (("land", "cost_per_area"), ("harvest", "harvest_cost_per_area")):
            yield (
                f"{section}.cost_per_area",
                case.columns.get(column),  # true if no cell of that column is empty
                f"every lot has its own {column}",
            )
        listed = {name for cell in set(case.lots["diseases"]) for name in split_names(cell)}
        for name in sorted(spec.diseases.keys() - listed):
            yield f"diseases.{escape(name)}.*", True, "no lot lists that disease"

    def judged_by(self, case: Case) -> str:
        return "profit"

    def cut_off_contracts(self, contracts: pd.DataFrame, season_end: np.datetime64) -> pd.Series:
        return contracts["from"] > season_end  # one cutting day within a contract can meet it

    def read_plan(self, case: Case, table: Table) -> Decisions:
        plants_nothing = not len(table) and self.column in table
        if not plants_nothing:
            table.require("lot", self.column)
        lots = read_lot_numbers(case.lot_index, table)
        stated_areas = table.number(self.column)
        table.raise_faults()
        warn_of_other_plantings(table, case.dates("planting_date")[lots])

        areas = np.zeros(len(case.lots))
        areas[lots] = stated_areas
        return Decisions(areas)

    def decisions(self, case: Case, table: pd.DataFrame) -> Decisions:
        areas = np.zeros(len(case.lots))
        areas[case.lot_index.get_indexer(table["lot"])] = table["area"]
        return Decisions(areas)

    def plan_table(self, case: Case, decisions: Decisions) -> pd.DataFrame:
        table = super().plan_table(case, decisions)
        if len(table) > MOST_CANDIDATES_LISTED:
            return table[table["area"] > 0].reset_index(drop=True)
        return table

    def broken_limits(self, case: Case, table: pd.DataFrame) -> list[str]:
        land = case.spec.land
        assert land is not None
        areas = table["area"]
        tolerance = _AREA_TOLERANCE * max(land.area, 1)
        broken = []

        rentable_area = 0.0 if land.rent_in_price is None else land.rent_in_limit
        if rentable_area is not None:  # None is no limit
            excess = areas.sum() - land.area - rentable_area
            if excess > tolerance:
                broken.append(f"plants {excess:g} more area than there is")

        varieties = case.lots["variety"].to_numpy()[case.lot_index.get_indexer(table["lot"])]
        if areas.max() > land.max_lot_share * areas.sum() + tolerance:
            broken.append("exceeds land.max_lot_share")
        if areas.groupby(varieties).sum().max() > land.max_variety_share * areas.sum() + tolerance:
            broken.append("exceeds land.max_variety_share")
        return broken

    def stored(
        self, case: Case, plans: Sequence[Decisions]
    ) -> tuple[pd.DataFrame, StoredVariables]:
        """Store the areas by plan and lot, for only those lots that some plan plants."""
        areas = np.stack([plan.values for plan in plans])
        planted = (areas > 0).any(axis=0)
        return case.lots[planted], {self.stored_variable: (("plan", "lot"), areas[:, planted])}

    def plan_spread(self, plans: Sequence[Decisions]) -> float:
        """Measure the share of a plan's area that lies in other lots than the average plan's."""
        areas = np.array([plan.values for plan in plans])
        spread_by_lot = np.abs(areas - areas.mean(axis=0)).mean(axis=0)
        moved_area = spread_by_lot.sum() / 2  # what one lot loses, another gains
        planted_area = areas.sum(axis=1).mean()
        return float(moved_area / max(planted_area, _ROUNDING))


def _read_diseases(table: Table, spec: Spec) -> np.ndarray:
    """Read each lot's cell of diseases, and check that the case describes them all."""
    cells = table.text("diseases", default="")
    unknown_by_cell = {cell: set(split_names(cell)) - set(spec.diseases) for cell in set(cells)}

    def describe_fault(i: int) -> str:
        disease = min(unknown_by_cell[cells[i]])
        return f"unknown disease {disease!r}; add [diseases.{disease}] to the case"

    table.fault(
        np.array([bool(unknown_by_cell[cell]) for cell in cells]), describe_fault, column="diseases"
    )
    return cells
