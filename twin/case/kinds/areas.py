"""Plans of areas: how much land each candidate lot gets."""

from collections.abc import Iterator, Sequence
from glob import escape

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds.kind import Kind, Stored
from twin.case.lots import (
    LotColumns,
    ReadPlantings,
    check_in_season,
    read_lot_names,
    split_names,
    warn_of_other_plantings,
)
from twin.case.schema import Spec
from twin.tables import Table
from twin.tables.remarks import Idle


class Areas(Kind):
    name, noun = "areas", "areas"
    column, variable = "area", "planted_area"  # in results, `area` is the sum
    plan_columns = ("planting_date",)
    lot_columns = ("variety", "spacing", "cost_per_area", "harvest_cost_per_area", "diseases")
    metrics = (
        "area", "left", "diseased", "land_cost", "planting_cost", "cutting_cost",
        "foresight_profit",
    )  # fmt: skip
    rivals = ("two-stage", "deterministic")
    stability_sizes, fresh_members, members_a_chunk = (5, 15, 50), 100, 10
    outlook_members = 100
    without_rules = "areas are cut by a linear programme"

    def fits(self, spec: Spec, lots: Table | None) -> bool:
        return spec.land is not None

    def read_lots(self, table: Table, spec: Spec, plantings: ReadPlantings) -> LotColumns:
        assert spec.land is not None
        table.require("lot")
        diseases = table.text("diseases", "")
        unknown = {text: set(split_names(text)) - set(spec.diseases) for text in set(diseases)}
        table.fault(
            np.array([bool(unknown[text]) for text in diseases]),
            lambda i: (
                f"unknown disease {min(unknown[diseases[i]])!r}; "
                f"add [diseases.{min(unknown[diseases[i]])}] to the case"
            ),
        )
        variety = table.text("variety", "")
        columns = {
            "variety": np.where(variety == "", table.text("lot", ""), variety),
            "planting_date": table.date("planting_date", required=spec.yield_curve is not None),
            "cost_per_area": table.number("cost_per_area", spec.land.cost_per_area, money=True),
            "harvest_cost_per_area": table.number(
                "harvest_cost_per_area", spec.harvest.cost_per_area, money=True
            ),
            "diseases": diseases,
        }
        if spec.yield_curve is None:
            return LotColumns(columns)
        table.require("planting_date", "required_gdus", "yield")
        check_in_season(table, spec, "planting_date", columns["planting_date"])
        columns |= {
            "required_gdus": table.number("required_gdus", low=1, large=True),
            "yield": table.number("yield"),
            "spacing": table.number("spacing", spec.yield_curve.spacing, low=1e-6),
        }
        return LotColumns(columns)

    def faults(self, case: Case) -> list[str]:
        land = case.spec.land
        assert land is not None
        lots = case.lots["variety"].value_counts().to_numpy()
        most = np.minimum(land.max_variety_share, lots * land.max_lot_share).sum()
        if most >= 1 - 1e-9:
            return []
        return [
            f"land.max_variety_share ({land.max_variety_share:g}) and land.max_lot_share "
            f"({land.max_lot_share:g}) cannot be met together: {len(lots)} varieties in "
            f"{lots.sum()} lots can fill only {most:.0%} of the planted area, {1 - most:.0%} "
            "short; raise a share or add lots"
        ]

    def idle_keys(self, case: Case) -> Iterator[Idle]:
        spec, lots = case.spec, case.lots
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
        for key, column in (("land", "cost_per_area"), ("harvest", "harvest_cost_per_area")):
            yield (
                f"{key}.cost_per_area",
                case.columns.get(column),
                f"every lot has its own {column}",
            )
        named = {name for text in set(lots["diseases"]) for name in split_names(text)}
        for name in sorted(spec.diseases.keys() - named):
            yield f"diseases.{escape(name)}.*", True, "no lot lists that disease"

    def judged_by(self, case: Case) -> str:
        return "profit"

    def cut_off_contracts(self, contracts: pd.DataFrame, season_end: np.datetime64) -> pd.Series:
        return contracts["from"] > season_end  # one cutting day within a contract can meet it

    def read_plan(self, case: Case, table: Table) -> Decisions:
        if len(table) or self.column not in table:
            table.require("lot", self.column)
        places, given = read_lot_names(case.lot_index, table), table.number(self.column)
        table.finish()
        warn_of_other_plantings(table, case.dates("planting_date")[places])
        areas = np.zeros(len(case.lots))
        areas[places] = given
        return Decisions(areas)

    def decisions(self, case: Case, table: pd.DataFrame) -> Decisions:
        areas = np.zeros(len(case.lots))
        areas[case.lot_index.get_indexer(table["lot"])] = table["area"]
        return Decisions(areas)

    def plan_table(self, case: Case, decisions: Decisions) -> pd.DataFrame:
        """Of many candidates, it lists only those that are planted."""
        table = super().plan_table(case, decisions)
        return table[table["area"] > 0].reset_index(drop=True) if len(table) > 1000 else table

    def broken_limits(self, case: Case, table: pd.DataFrame) -> list[str]:
        land, found = case.spec.land, []
        assert land is not None
        areas, slack = table["area"], 1e-6 * max(land.area, 1)
        limit = 0.0 if land.rent_in_price is None else land.rent_in_limit
        if limit is not None and (extra := areas.sum() - land.area - limit) > slack:
            found.append(f"plants {extra:g} more area than there is")
        varieties = case.lots["variety"].to_numpy()[case.lot_index.get_indexer(table["lot"])]
        largest = {"lot": areas.max(), "variety": areas.groupby(varieties).sum().max()}
        for name, share in (("lot", land.max_lot_share), ("variety", land.max_variety_share)):
            if largest[name] > share * areas.sum() + slack:
                found.append(f"exceeds land.max_{name}_share")
        return found

    def stored(self, case: Case, plans: Sequence[Decisions]) -> tuple[pd.DataFrame, Stored]:
        areas = np.stack([plan.values for plan in plans])
        planted = (areas > 0).any(axis=0)
        return case.lots[planted], {self.variable: (("plan", "lot"), areas[:, planted])}

    def plan_spread(self, plans: Sequence[Decisions]) -> float:
        """The share of the planted area that goes to other lots."""
        areas = np.array([plan.values for plan in plans])
        apart = np.abs(areas - areas.mean(axis=0)).mean(axis=0)
        return float(apart.sum() / 2 / max(areas.sum(axis=1).mean(), 1e-9))
