"""The lots table, in its three kinds: dates, areas or harvests are to be decided."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from twin import limits
from twin.case.doubts import Doubt
from twin.case.schema import Spec
from twin.case.tables import Table, TableLike, header_key, read_table
from twin.errors import InputError, choose_from

Decision = Literal["dates", "areas", "harvests", "rules"]
ONLY_SITE = "all"  # the site of a case that names none

_COLUMNS = [
    "lot",
    "site",
    "farm",
    "original_planting_date",
    "early_planting_date",
    "late_planting_date",
    "planting_date",
    "required_gdus",
    "months_to_ripen",
    "area",
    "yield",
    "variety",
    "spacing",
    "cost_per_area",
    "harvest_cost_per_area",
    "diseases",
    "beds",
    "seedling",
]
_ALIASES = {
    "lot": ["population", "plot"],
    "planting_date": ["sowing_date"],
    "required_gdus": ["required_gdu"],
    "harvest_quantity": ["scenario_1_harvest_quantity"],
    # The 2021 Syngenta Crop Challenge published this header misspelt.
    "scenario_2_harvest_quantity": ["scenario_2_harvest_quanitity"],
    "scenario_2_harvest_quanitity": ["scenario_2_harvest_quantity"],
}
Columns = dict[str, np.ndarray]


def read_lots(source: TableLike, spec: Spec) -> tuple[Decision, pd.DataFrame, Table]:
    quantity = spec.tables.quantity_column or "harvest_quantity"
    quantity = next((n for n in _ALIASES if header_key(n) == header_key(quantity)), quantity)
    table = read_table(source, "lots", [*_COLUMNS, quantity], spec.tables, _ALIASES)
    if len(table) > limits.LOTS:
        raise InputError(
            f"{table.name} has {len(table):,} lots, past the limit of {limits.LOTS:,}; split it"
        )
    windows = "early_planting_date" in table or "late_planting_date" in table
    decision: Decision
    if spec.land is not None:
        decision, columns = "areas", _candidates(table, spec)
    elif "months_to_ripen" in table or ("planting_date" in table and not windows):
        decision, columns = "harvests", _plots(table, spec, quantity)
    else:
        decision, columns = "dates", _windows(table, spec, quantity)
    names = table.text("lot")
    table.unique("lot", names)
    sites = _sites(table, spec)
    common = {"lot": names, "site": sites, "farm": table.text("farm", "")}
    lots = pd.DataFrame(common | columns | _transplants(table, spec))
    table.finish()
    return decision, lots, table


def lot_doubts(table: Table, decision: Decision) -> list[Doubt]:
    optional = {
        "dates": ["site", "farm", "original_planting_date", "beds", "seedling"],
        "harvests": ["site", "farm"],
        "areas": ["variety", "spacing", "cost_per_area", "harvest_cost_per_area", "diseases"],
    }
    # The Challenge's tables give two scenarios side by side, of which a case reads one.
    scenarios = [name for names in _ALIASES.values() for name in names if "scenario" in name]
    return table.doubts(optional[decision], ["harvest_quantity", *scenarios])


def _sites(table: Table, spec: Spec) -> np.ndarray:
    if not spec.sites:
        if "site" in table and spec.land is None and "months_to_ripen" not in table:
            name = table.text("site")[0]
            raise InputError(f"{table.name} names site {name!r}; add [sites.{name}] to the case")
        return np.full(len(table), ONLY_SITE, dtype=object)
    if len(spec.sites) > 1:
        table.require("site")
    sites = table.text("site", next(iter(spec.sites)) if len(spec.sites) == 1 else None)
    table.fault(
        ~pd.Series(sites).isin([*spec.sites, ""]).to_numpy(),
        lambda i: (
            f"unknown site {sites[i]!r}; add it to the case's [sites], or "
            + choose_from(sites[i], spec.sites)
        ),
    )
    return sites


def _windows(table: Table, spec: Spec, quantity: str) -> Columns:
    table.require("lot", "early_planting_date", "late_planting_date", "required_gdus", quantity)
    early, late = table.date("early_planting_date"), table.date("late_planting_date")
    table.fault(
        early > late,
        lambda i: (
            f"the window is reversed: early_planting_date {early[i]} is after "
            f"late_planting_date {late[i]}; swap them"
        ),
    )
    _check_in_season(table, spec, "early_planting_date", early)
    _check_near(table, "late_planting_date", late, early)
    return {
        "original_planting_date": table.date("original_planting_date", required=False),
        "early_planting_date": early,
        "late_planting_date": late,
        "required_gdus": table.number("required_gdus", large=True),
        "harvest_quantity": table.number(quantity),
    }


def _plots(table: Table, spec: Spec, quantity: str) -> Columns:
    by_heat = "required_gdus" in table and any(site.weather for site in spec.sites.values())
    table.require("lot", "planting_date", "required_gdus" if by_heat else "months_to_ripen")
    if quantity in table:
        amounts = table.number(quantity)
    else:
        table.require("area", "yield")
        amounts = table.number("area") * table.number("yield")
    planted = table.date("planting_date")
    _check_in_season(table, spec, "planting_date", planted)
    columns = {"planting_date": planted, "harvest_quantity": amounts}
    if by_heat:
        return columns | {"required_gdus": table.number("required_gdus", large=True)}
    months = table.number("months_to_ripen")
    table.fault(
        (months % 1 > 0) | (months > 60),
        lambda i: f"months_to_ripen is {months[i]:g}; write whole months, up to 60",
    )
    return columns | {"months_to_ripen": months}


def _candidates(table: Table, spec: Spec) -> Columns:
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
        return columns
    table.require("planting_date", "required_gdus", "yield")
    _check_in_season(table, spec, "planting_date", columns["planting_date"])
    return columns | {
        "required_gdus": table.number("required_gdus", low=1, large=True),
        "yield": table.number("yield"),
        "spacing": table.number("spacing", spec.yield_curve.spacing, low=1e-6),
    }


def _transplants(table: Table, spec: Spec) -> Columns:
    nursery = spec.nursery
    if nursery is None or "beds" not in table:
        return {}
    beds = table.number("beds", 0)
    check_beds(table, beds, nursery.beds)
    only = next(iter(nursery.crops)) if len(nursery.crops) == 1 else ""
    crops = table.text("seedling", only)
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


def _check_in_season(table: Table, spec: Spec, column: str, dates: np.ndarray) -> None:
    if spec.season_end is not None:
        table.fault(
            dates > np.datetime64(spec.season_end),
            lambda i: f"{column} {dates[i]} is after season_end {spec.season_end}; mend either",
        )
    _check_near(table, column, dates, dates)


def _check_near(table: Table, column: str, dates: np.ndarray, usual: np.ndarray) -> None:
    """A mistyped year would stretch the season, and shift every replayed year with it."""
    known = np.sort(usual[~np.isnat(usual)])
    if len(known):
        middle = known[len(known) // 2]
        table.fault(
            np.abs(dates - middle) > np.timedelta64(limits.SEASON_DAYS // 2, "D"),
            lambda i: f"{column} {dates[i]} is years from the other lots' {middle}; check the year",
        )


def split_names(text: str) -> list[str]:
    """The names in a cell that lists several, such as "small; medium"."""
    return [name.strip() for name in re.split(r"[;,|+]", text) if name.strip()]
