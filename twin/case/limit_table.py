"""The limits table: sums over the planted lots that a plan must keep within bounds."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.errors import choose_from, some
from twin.tables import Table, TableLike, read_table
from twin.tables.header_units import bound_factors
from twin.tables.remarks import Remark

MEASURES = ("lots", "area", "quantity")
NAMED_FILTERS = ("farm", "station", "crop", "variety")
_COLUMNS = ["limit", "measure", "min", "max", *NAMED_FILTERS, "from", "to"]


class _AnyName:
    """A limit may well be called "total", and is then no row of totals."""

    def __contains__(self, name: object) -> bool:
        return True


def read_limits(source: TableLike, case: Case) -> tuple[pd.DataFrame, list[Remark]]:
    """An empty cell is no bound, or no filter."""
    dialect = replace(case.spec.dialect, lot_names=_AnyName())
    table = read_table(source, "limits", _COLUMNS, dialect)
    table.require("limit", "measure")
    choices = _choices(case)
    known = {name: [n for n in choices[name].unique() if n] for name in NAMED_FILTERS}
    known["variety"] = case.catalogue.names or known["variety"]
    known["crop"] = list(dict.fromkeys([*known["crop"], *case.spec.crops]))
    known["station"] = list(dict.fromkeys([*known["station"], *case.spec.stations]))
    measures = _names(table, "measure", list(MEASURES), None)
    low, high = (_bound(table, name, measures, case) for name in ("min", "max"))
    first, last = (table.date(name, required=False) for name in ("from", "to"))
    columns = {"limit": table.text("limit"), "measure": measures, "min": low, "max": high}
    columns |= {name: _names(table, name, known[name], "") for name in NAMED_FILTERS}
    limits = pd.DataFrame(columns | {"from": first, "to": last})
    unbounded = table.empty("min") & table.empty("max")
    table.fault(low > high, lambda i: f"min {low[i]:g} is above max {high[i]:g}; swap them")
    table.fault(first > last, lambda i: f"from {first[i]} is after to {last[i]}; swap them")
    table.fault(unbounded, lambda i: "has neither min nor max; give one")
    table.finish()
    _check_what_is_counted(table, limits, choices)
    # An unused column may be meant as a filter, without which the limit is another.
    notes = re.compile(r"column '(notes?|comments?|remarks?|why|reason)' is not", re.I)
    return limits, [Remark(r.text, not notes.search(r.text)) for r in table.remarks(_COLUMNS)]


def _choices(case: Case) -> pd.DataFrame:
    """Each way to plant a lot, with what the filters ask of it."""
    options = case.options
    lots, (first, last) = options["lot"].to_numpy(), case.windows
    return options[["variety", "area"]].assign(
        lot=case.lot_index[lots],
        farm=case.lots["farm"].to_numpy()[lots],
        station=np.array(case.stations)[case.lot_stations[lots]],
        crop=np.array([crop.name for crop in case.crops])[options["crop"]],
        first=first[lots],
        last=last[lots],
    )


def _names(table: Table, column: str, known: list[str], default: str | None) -> np.ndarray:
    cells = table.names(column, known, default)

    def unknown(i: int) -> str:
        fix = choose_from(cells[i], known) if known else f"give the lots a column {column}"
        return f"unknown {column} {cells[i]!r}; {fix}"

    table.fault((cells != "") & ~np.isin(cells, known), unknown)
    return cells


def _bound(table: Table, column: str, measures: np.ndarray, case: Case) -> np.ndarray:
    values, title = table.number(column, np.nan), table.titles.get(column, "")
    area_unit = case.lots["area_unit"].iloc[0] if "area_unit" in case.lots else None
    factors = bound_factors(table.name, title, case.spec.unit, area_unit)
    other = [measure for measure in MEASURES[1:] if factors and measure not in factors]
    table.fault(
        np.isin(measures, other) & ~np.isnan(values),
        lambda i: (
            f"{title!r} has no unit of {measures[i]}; take the unit out of the header, and use "
            "the case's own units"
        ),
    )
    return values * [factors.get(measure, 1) for measure in measures]


def _check_what_is_counted(table: Table, limits: pd.DataFrame, choices: pd.DataFrame) -> None:
    alike = {name: choices.groupby(name).indices for name in NAMED_FILTERS}
    first, last, area = (choices[name].to_numpy() for name in ("first", "last", "area"))
    bare = {}
    for i, limit in enumerate(limits.to_dict("records")):
        rows = np.arange(len(choices))
        for name in filter(limit.get, NAMED_FILTERS):
            rows = np.intersect1d(rows, alike[name].get(limit[name], rows[:0]), True)
        opens, closes = (limit[name].to_datetime64() for name in ("from", "to"))
        rows = rows[~((last[rows] < opens) | (first[rows] > closes))]
        if not len(rows):
            so = "no plan can keep it" if limit["min"] > 0 else "it has no effect"
            table.remark(
                f"row {table.rows[i]}: no lot can match all the filters of {limit['limit']!r}, so "
                f"{so}; check its filters and dates"
            )
        if limit["measure"] == "area" and len(rows := rows[np.isnan(area[rows])]):
            bare[i] = some(choices["lot"].iloc[rows].unique())
    table.fault(
        np.isin(np.arange(len(table)), list(bare)),
        lambda i: f"it counts area, but lot {bare[i]} has none; give each lot an area",
    )
    table.finish()
