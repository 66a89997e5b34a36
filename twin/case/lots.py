"""The lots table: its headers, and the columns that every kind of plan reads."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from twin.case.derived import REPEATS, WORKED_OUT, forget_derived, with_repeats
from twin.case.lot_links import LINK_COLUMNS
from twin.case.schema import Spec
from twin.common import size_limits
from twin.errors import InputError, choose_from, some, warn
from twin.tables import Table, TableLike, header_key, read_table, same_names
from twin.tables.header_units import HECTARES, unit_in
from twin.tables.vocabulary import USUAL_NAMES

ONLY_SITE = "all"  # the site of a case that names none

LOT_COLUMNS = [
    "lot", "site", "farm", "original_planting_date", "early_planting_date", "late_planting_date",
    "planting_date", "required_gdus", "months_to_ripen", "area", "yield", "variety", "spacing",
    "cost_per_area", "harvest_cost_per_area", "diseases", "beds", "seedling", "area_unit",
    *LINK_COLUMNS, *REPEATS.values(), *WORKED_OUT,
]  # fmt: skip
OPERATION_COLUMNS = [
    "station", "crop", "varieties", "optional", "planting_cost", "days_to_maturity",
]  # fmt: skip
_OF_VARIETIES = ["variety", "crop", "required_gdus", "days_to_maturity", "yield", "cost_per_area"]
# The Challenge's tables give two scenarios side by side, of which a case reads one.
SCENARIO_COLUMNS = [name for names in USUAL_NAMES.values() for name in names if "scenario" in name]
_OTHER_TABLES = (
    "customer", "from", "to", "grades", "quantity", "quantity_per_week", "price", "penalty",
    "planted", "harvested", "harvest_date", "status", "stage", "stage_date", "lost", "year",
    "min_area", "max_area", "limit", "measure", "min", "max", "heat_past_ripe", "yield_share",
    "price_share", "reading", "cost",
)  # fmt: skip
Columns = dict[str, np.ndarray]


class LotColumns(NamedTuple):
    columns: Columns
    alternatives: pd.DataFrame | None = None  # a row for each other variety that a lot may have


# (table, spec, *, by_heat, optional) -> each lot's heat need, quantity and the like
ReadPlantings = Callable[..., LotColumns]


def quantity_column(spec: Spec) -> str:
    named = spec.tables.quantity_column or "harvest_quantity"
    ours = ("harvest_quantity", *SCENARIO_COLUMNS[1:])
    return next((name for name in ours if header_key(name) == header_key(named)), named)


@dataclass(frozen=True)
class LotsFile:
    """Headers are known by their words only if the table would otherwise be refused.

    guess: know them by their words in any case.
    """

    source: TableLike
    spec: Spec
    guess: bool = False

    def enough(self, found: Collection[str]) -> bool:
        spec, quantity = self.spec, quantity_column(self.spec)
        dated = any(name.endswith("planting_date") for name in found)
        ripens = {"required_gdus", "days_to_maturity", "months_to_ripen"} & set(found)
        looked_up = spec.fit or (spec.varieties and {"variety", "varieties"} & set(found))
        sized = quantity in found or ("area" in found and ("yield" in found or looked_up))
        grown = (looked_up or (ripens and not spec.varieties)) and dated and sized
        placed = "site" in found or len(spec.sites) < 2 or spec.hauls
        return bool("lot" in found and placed and grown and not self.guess)

    def read(self, columns: list[str], aliases: Mapping[str, list[str]], **how: Any) -> Table:
        quantity = quantity_column(self.spec)
        read = partial(read_table, self.source, "lots", [*columns, quantity], self.spec.dialect)
        table = read(aliases, **how)
        if quantity not in table and REPEATS["harvest_quantity"] in table:
            table = read({**aliases, quantity: ["harvest_quantity"]}, **how)
        forget_derived(table, quantity)
        return table


def check_own_headers(table: Table, spec: Spec) -> None:
    ours = [*LOT_COLUMNS, *OPERATION_COLUMNS, "harvest_quantity"]
    headers = set(map(header_key, table.headers))
    for column, header in spec.tables.columns.items():
        if column not in (*ours, *_OTHER_TABLES):
            raise InputError(
                f"tables.columns has the unknown column {column!r}; "
                f"{choose_from(column, [*ours, *_OTHER_TABLES])}"
            )
        theirs = spec.varieties and column in (*_OF_VARIETIES, "lot", "area")
        # `case.lots` has our names, and its planting dates are the original ones.
        named = set(map(header_key, (header, column, f"original_{column}"))) & headers
        if column in ours and not (named or theirs):
            raise InputError(
                f"{table.name} has no column {header!r}, which tables.columns.{column} names; "
                f"{choose_from(header, table.headers)}"
            )


def check_heat_is_not_days(table: Table) -> None:
    """Few crops need under 200 GDU, and most need fewer days than that."""
    if "required_gdus" not in table:
        return
    needs = pd.to_numeric(pd.Series(table.cells("required_gdus")), errors="coerce").dropna()
    if len(needs) and needs.between(20, 200).all() and (needs % 50).any():
        table.remark(
            f"required_gdus runs from {needs.min():g} to {needs.max():g}, which looks like days; "
            "if it is, name the column days_to_maturity",
            matters=True,
        )


def name_lots(table: Table, spec: Spec) -> Columns:
    """With hauls, a lot's site may be empty."""
    names = table.text("lot")
    table.unique("lot", names)
    return {"lot": names, "site": _sites(table, spec), "farm": table.text("farm", "")}


def finish_lots(table: Table, spec: Spec, common: Columns, own: Columns) -> pd.DataFrame:
    """`common` is from `name_lots`, and `own` are the columns that the kind of plan has read."""
    if spec.stations or "station" in table:
        common["station"] = _stations(table, spec, common["site"])
    lots = pd.DataFrame(common | own | _transplants(table, spec))
    if "varieties" in table:
        lots["varieties"] = table.text("varieties", "")
    if (spec.varieties or spec.limits) and (unit := area_unit(table, spec)):
        lots["area_unit"] = unit
    table.finish()
    return with_repeats(lots, table, quantity_column(spec))


def area_unit(table: Table, spec: Spec) -> str | None:
    """The figures of varieties and limits are converted to it. `case.lots` has it as a column."""
    stated = table.titles.get("area", "")
    if "area_unit" in table and (spec.limits or set(REPEATS.values()) & set(table.headers)):
        stated = table.text("area_unit", "")[0]
    return unit_in(stated, HECTARES)


def _sites(table: Table, spec: Spec) -> np.ndarray:
    if not spec.sites:
        return np.full(len(table), ONLY_SITE, dtype=object)
    usual = "" if spec.hauls else next(iter(spec.sites)) if len(spec.sites) == 1 else None
    if usual is None:
        table.require("site")
    sites = table.names("site", spec.sites, usual)
    table.fault(
        ~pd.Series(sites).isin([*spec.sites, ""]).to_numpy(),
        lambda i: (
            f"unknown site {sites[i]!r}; add it to the case's [sites], or "
            + choose_from(sites[i], spec.sites)
        ),
    )
    return sites


def _stations(table: Table, spec: Spec, sites: np.ndarray) -> np.ndarray:
    known = list(spec.weather_files)
    named = table.names("station", known, "")
    usual = np.where(np.isin(sites, known), sites, known[0] if len(known) == 1 else "")
    stations = np.where(named == "", usual, named)
    table.fault(
        ~pd.Series(stations).isin(known).to_numpy() & ((named != "") | bool(known)),
        lambda i: (
            (
                f"unknown station {named[i]!r}; add [stations.{named[i]}] to the case, or "
                if named[i]
                else "has no station, and its site has no weather; in a column station, "
            )
            + choose_from(named[i], known)
        ),
    )
    return stations


def _transplants(table: Table, spec: Spec) -> Columns:
    nursery = spec.nursery
    if nursery is None or "beds" not in table:
        return {}
    beds = table.number("beds", 0)
    check_beds(table, beds, nursery.beds)
    only = next(iter(nursery.crops)) if len(nursery.crops) == 1 else ""
    crops = table.names("seedling", nursery.crops, only)
    table.fault(
        (beds > 0) & ~np.isin(crops, list(nursery.crops)),
        lambda i: f"seedling is {crops[i]!r}; {choose_from(crops[i], nursery.crops)}",
    )
    return {"beds": beds, "seedling": crops}


def check_beds(table: Table, beds: np.ndarray, available: int) -> None:
    table.fault(beds % 1 > 0, lambda i: f"beds is {beds[i]:g}; write a whole number")
    table.fault(
        beds > available,
        lambda i: (
            f"an order of {beds[i]:g} beds is larger than the nursery's {available}; "
            "split it or add beds"
        ),
    )


def check_in_season(table: Table, spec: Spec, column: str, dates: np.ndarray) -> None:
    if spec.season_end is not None:
        table.fault(
            dates > np.datetime64(spec.season_end),
            lambda i: (
                f"{column} {dates[i]} is after season_end {spec.season_end}; correct one of them"
            ),
        )
    check_near(table, column, dates, dates)


def check_near(table: Table, column: str, dates: np.ndarray, usual: np.ndarray) -> None:
    """A mistyped year would stretch the season, and shift every replayed year with it."""
    known = np.sort(usual[~np.isnat(usual)])
    if len(known):
        middle = known[len(known) // 2]
        table.fault(
            np.abs(dates - middle) > np.timedelta64(size_limits.SEASON_DAYS // 2, "D"),
            lambda i: f"{column} {dates[i]} is years from the other lots' {middle}; check the year",
        )


def read_lot_names(
    lots: pd.Index, table: Table, may_repeat: np.ndarray | bool = False
) -> np.ndarray:
    """Each row's place among the case's lots."""
    names = table.text("lot")
    if ((places := lots.get_indexer(names)) < 0).any():
        places = lots.get_indexer(names := same_names(names, lots))
    table.unique("lot", np.where(may_repeat, "", names))
    table.fault(
        (places < 0) & (names != ""),
        lambda i: f"unknown lot {names[i]!r}; {choose_from(names[i], lots[:2000])}",
    )
    return places


def warn_of_other_plantings(table: Table, planted: np.ndarray) -> None:
    """Plans of areas and of harvests repeat the case's planting dates, only for the reader."""
    given = table.date("planting_date", required=False)
    if (other := ~np.isnat(given) & (given != planted)).any():
        warn(
            f"{table.name}: planting_date differs from the case's in row "
            f"{some(table.rows[other])}, and is not used; change it in the lots table"
        )


def split_names(text: str) -> list[str]:
    """The names in a cell that lists several, such as "small; medium"."""
    return [name.strip() for name in re.split(r"[;,|+]", text) if name.strip()]
