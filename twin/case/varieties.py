"""The varieties table, and what each lot takes from its variety."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from twin.case.crops import ONLY_CROP
from twin.case.fitted import Fitted
from twin.case.lots import (
    Columns,
    LotColumns,
    area_unit,
    check_heat_is_not_days,
    quantity_column,
    split_names,
)
from twin.case.schema import Spec
from twin.errors import choose_from, some
from twin.tables import Table, TableLike, read_table, same_names
from twin.tables.remarks import Remark

NEEDS = ("required_gdus", "days_to_maturity")
NEED_ERROR = "required_gdus_error"  # how well a variety's need is known
MOST_DAYS_TO_MATURITY = 900
_COLUMNS = ["variety", "crop", *NEEDS, "yield", "cost_per_area", NEED_ERROR]
AREA_LIMITS = ["min_area", "max_area"]


def open_varieties(source: TableLike, spec: Spec, unit_of_area: str | None = None) -> Table:
    def enough(found: Collection[str]) -> bool:
        return "variety" in found and bool(spec.fit or set(NEEDS) & set(found))

    dialect = replace(spec.dialect, area_unit=unit_of_area)
    return read_table(source, "varieties", [*_COLUMNS, *AREA_LIMITS], dialect, enough=enough)


def read_varieties(source: TableLike, spec: Spec, lots: Table) -> tuple[pd.DataFrame, list[Remark]]:
    table, by_heat = (
        open_varieties(source, spec, area_unit(lots, spec)),
        "months_to_ripen" not in lots,
    )
    check_heat_is_not_days(table)
    needed = by_heat and not spec.fit
    table.require("variety", *([NEEDS[0]] if needed and NEEDS[1] not in table else []))
    names, needs = table.text("variety"), _needs(table) if by_heat else {}
    table.unique("variety", names)
    table.fault(
        pd.DataFrame(needs, index=names).isna().all(axis=1).to_numpy() & needed,
        lambda i: f"variety {names[i]!r} has no heat need; give required_gdus or days_to_maturity",
    )
    facts = {
        "crop": _crops(table, spec),
        "yield": table.number("yield", np.nan),
        "cost_per_area": table.number("cost_per_area", 0, money=True),
        NEED_ERROR: table.number(NEED_ERROR, 0),
    }
    facts |= {name: table.number(name, np.nan) for name in AREA_LIMITS if name in table}
    least, most = (facts.get(name, np.full(len(table), np.nan)) for name in AREA_LIMITS)
    table.fault(
        least > most, lambda i: f"min_area {least[i]:g} is above max_area {most[i]:g}; swap them"
    )
    table.fault(
        facts[NEED_ERROR] > 1, lambda i: f"{NEED_ERROR} is above 1; write a share, such as 0.03"
    )
    table.finish()
    varieties = pd.DataFrame(facts | needs, index=pd.Index(names, name="variety"))
    return varieties, table.remarks([*_COLUMNS[:-1], *AREA_LIMITS])


@dataclass(frozen=True)
class Catalogue:
    """Where lots' varieties are looked up."""

    varieties: pd.DataFrame | None = None
    fitted: Fitted | None = None

    @property
    def names(self) -> list[str]:
        fitted = () if self.fitted is None else self.fitted.varieties.index
        return list(fitted if self.varieties is None else self.varieties.index)


def _without_records(rows: pd.DataFrame, fitted: Fitted) -> pd.DataFrame:
    """What the fit says of each row's crop as a whole."""
    crops = rows["crop"].where(rows["crop"].isin(list(fitted.new_varieties)), ONLY_CROP)
    usual = pd.DataFrame(fitted.new_varieties, index=[NEEDS[0], NEED_ERROR, "yield"], dtype=float).T
    return usual.reindex(crops).reset_index(drop=True)


def _take_fit(rows: pd.DataFrame, fitted: Fitted, table: Table) -> None:
    """Fill what is still empty. A need without records gets the error of a new variety."""
    theirs = fitted.rows_for(rows["variety"])
    known = rows[NEEDS[0]].isna() & theirs[NEEDS[0]].notna()
    rows["need_is_own"], own_error = rows[NEEDS[0]].notna(), rows[NEED_ERROR] > 0
    rows.loc[known, NEEDS[0]] = theirs.loc[known, NEEDS[0]]
    rows.loc[known & ~own_error, NEED_ERROR] = theirs.loc[known & ~own_error, NEED_ERROR]
    new = rows[NEEDS[0]].isna()
    usual = _without_records(rows, fitted)
    rows.loc[new & ~own_error, NEED_ERROR] = usual.loc[new & ~own_error, NEED_ERROR]
    guessed = new & rows[NEEDS[1]].isna() & usual[NEEDS[0]].notna()
    rows.loc[guessed, NEEDS[0]] = usual.loc[guessed, NEEDS[0]]
    if len(names := rows["variety"][guessed & (rows["variety"] != "")].unique()):
        table.remark(
            f"the fit has no records of variety {some(names)}, which gets its crop's mean heat "
            "need and a wide error; check the name, or give its days_to_maturity",
            matters=True,
        )


def read_plantings(
    table: Table, spec: Spec, catalogue: Catalogue, *, by_heat: bool = True, optional: bool = False
) -> LotColumns:
    """Each lot's crop, heat need, quantity and cost: its own, or else its variety's.

    optional: also read whether each lot may be left out.
    """
    quantity, varieties, fitted = quantity_column(spec), catalogue.varieties, catalogue.fitted
    if varieties is not None and "varieties" not in table:
        table.require("variety")
    if varieties is None and fitted is None and by_heat and NEEDS[1] not in table:
        table.require(NEEDS[0])
    if "area" not in table:
        table.require(quantity)
    own = (_needs(table) if by_heat else {}) | {
        "crop": _crops(table, spec),
        "area": table.number("area", np.nan),
        "yield": table.number("yield", np.nan),
        "harvest_quantity": table.number(quantity, np.nan),
        "cost_per_area": table.number("cost_per_area", np.nan),
        "planting_cost": table.number("planting_cost", 0, money=True),
    }
    lots, names = _choices(table, catalogue)
    rows = (
        pd.DataFrame(own)
        .iloc[lots]
        .reset_index(drop=True)
        .assign(variety=names, **{NEED_ERROR: 0.0})
    )

    def fault(faulty: pd.Series, message: str) -> None:
        table.fault(np.isin(np.arange(len(table)), lots[faulty]), lambda _: message)

    chooses = np.bincount(lots)[lots] > 1
    if by_heat:
        fault(
            rows[list(NEEDS)].notna().any(axis=1) & chooses,
            "has both a choice of varieties and a heat need of its own; empty one or the other",
        )
    known = (names == "") | (varieties is None)
    if varieties is not None:
        known |= pd.Series(names).isin(varieties.index).to_numpy()
        theirs = varieties.reindex(names).reset_index(drop=True)
        named = theirs["crop"].astype(object).fillna("") != ""
        fault(
            named & (rows["crop"] != "") & (rows["crop"] != theirs["crop"]),
            "its crop is not its variety's; correct one, or empty the lot's crop",
        )
        rows["crop"] = theirs["crop"].where(named, rows["crop"])
        if by_heat:
            bare = rows[list(NEEDS)].isna().all(axis=1)
            rows.loc[bare, [*NEEDS, NEED_ERROR]] = theirs.loc[bare, [*NEEDS, NEED_ERROR]]
        rows = rows.fillna(theirs[["yield", "cost_per_area"]])
    if fitted is not None:
        theirs = fitted.rows_for(names)
        crops = theirs["crop"].astype(object).fillna("")
        fault(
            (crops != "") & (rows["crop"] != "") & (rows["crop"] != crops),
            "its crop is not the one that its variety has in the fit; give both the same name",
        )
        rows["crop"] = rows["crop"].where(rows["crop"] != "", crops)
        rows["crop"] = rows["crop"].replace(
            "", next(iter(spec.crops)) if len(spec.crops) == 1 else ""
        )
        rows = rows.fillna(theirs[["yield"]]).fillna(_without_records(rows, fitted)[["yield"]])
        if by_heat:
            _take_fit(rows, fitted, table)
    rows = rows.fillna(
        {NEED_ERROR: 0, "harvest_quantity": rows["area"] * rows["yield"], "cost_per_area": 0}
    )
    if by_heat:
        rows.loc[rows[NEEDS[0]].notna(), NEEDS[1]] = np.nan
        fault(
            rows[list(NEEDS)].isna().all(axis=1) & known,
            "required_gdus is empty; write a number, or give days_to_maturity or a variety",
        )
    fault(
        rows["harvest_quantity"].isna() & known,
        f"{quantity} has no number; write one, or give the lot an area, and it or its variety a "
        "yield",
    )
    fault(
        rows["area"].isna() & ((rows["cost_per_area"] > 0) | (spec.field.area_per_day is not None)),
        "area has no number, and cost_per_area or field.area_per_day needs it; write a number",
    )
    fault(
        (rows["crop"] == "") & known & (len(spec.crops) > 1),
        f"has no crop; in its row or its variety's, {choose_from('', spec.crops)}",
    )
    rows["crop"] = rows["crop"].replace("", next(iter(spec.crops), ONLY_CROP))
    first = {name: rows[name].to_numpy()[: len(table)] for name in rows}
    if optional:
        first["optional"] = table.truth("optional")
    return LotColumns(first, rows.assign(lot=lots)[len(table) :])


def as_variety(
    rows: pd.DataFrame, names: np.ndarray, spec: Spec, catalogue: Catalogue
) -> pd.DataFrame:
    """Rows of lots, had they been planted with other varieties."""
    yields = (
        pd.Series(np.nan, index=names)
        if catalogue.varieties is None
        else catalogue.varieties["yield"]
    )
    sized = rows["area"].notna().to_numpy() & yields.reindex(names).notna().to_numpy()
    sheet = rows[["area", "planting_cost"]].reset_index(drop=True)
    sheet["variety"] = names
    sheet[quantity_column(spec)] = np.where(sized, np.nan, rows["harvest_quantity"])
    listed = (
        catalogue.varieties is not None
        and (catalogue.varieties["crop"].reindex(names) != "").to_numpy()
    )
    sheet["crop"] = np.where(listed | (not spec.crops), "", rows["crop"])
    table = read_table(sheet, "planted varieties", sheet.columns, spec.tables)
    read = read_plantings(table, spec, catalogue, by_heat=NEEDS[0] in rows).columns
    table.finish()
    return rows.assign(**{name: values for name, values in read.items() if name in rows})


def _needs(table: Table) -> Columns:
    days = table.number("days_to_maturity", np.nan, low=1, days=True)
    table.fault(
        days > MOST_DAYS_TO_MATURITY,
        lambda i: f"days_to_maturity is {days[i]:g}; if that is heat, put it under required_gdus",
    )
    needs = table.number(NEEDS[0], np.nan, large=True)
    if (both := ~np.isnan(needs + days)).any():
        table.remark(
            f"days_to_maturity is not used in row {some(table.rows[both])}, as required_gdus is "
            "given"
        )
    return {NEEDS[0]: needs, NEEDS[1]: days}


def _crops(table: Table, spec: Spec) -> np.ndarray:
    crops = table.names("crop", spec.crops, "") if spec.crops else table.text("crop", "")
    table.fault(
        ~pd.Series(crops).isin([*spec.crops, ""]).to_numpy() & bool(spec.crops),
        lambda i: (
            f"unknown crop {crops[i]!r}; add [crops.{crops[i]}] to the case, or "
            + choose_from(crops[i], spec.crops)
        ),
    )
    return crops


def _choices(table: Table, catalogue: Catalogue) -> tuple[np.ndarray, np.ndarray]:
    """Lots and variety names: first each lot with its original variety, then its others."""
    varieties, fitted = catalogue.varieties, catalogue.fitted
    known = set(catalogue.names)
    original, texts = table.text("variety", ""), table.text("varieties", "")
    if known:
        original = same_names(original, catalogue.names)
    split = {text: _listed(text, catalogue.names) for text in set(texts)}
    lists = [split[text] for text in texts]
    original = np.array([name or next(iter(own), "") for name, own in zip(original, lists)], object)
    if varieties is None and fitted is None:
        table.fault(
            texts != "", lambda _: 'lists varieties; add varieties = "varieties.csv" to the case'
        )
        return np.arange(len(table)), original
    unknown = [
        [n for n in (name, *own) if n and n not in known and varieties is not None]
        for name, own in zip(original, lists)
    ]
    table.fault(
        np.array([bool(names) for names in unknown]),
        lambda i: (
            f"unknown variety {unknown[i][0]!r}; add it to the varieties table, or "
            + choose_from(unknown[i][0], sorted(known))
        ),
    )
    table.fault(
        np.array(
            [
                bool(own) and name not in own and not bad
                for name, own, bad in zip(original, lists, unknown)
            ]
        ),
        lambda i: f"variety {original[i]!r} is not among its varieties ({texts[i]}); add it there",
    )
    others = [(lot, name) for lot, own in enumerate(lists) for name in own if name != original[lot]]
    lots = np.array([*range(len(table)), *(lot for lot, _ in others)])
    return lots, np.array([*original, *(name for _, name in others)], object)


def _listed(text: str, known: list[str]) -> list[str]:
    """Semicolons part names. Other marks do too, unless they are within a known name."""
    parts = same_names((part.strip() for part in text.split(";")), known)
    names = (name for part in parts for name in ([part] if part in known else split_names(part)))
    return list(dict.fromkeys(same_names(names, known)))
