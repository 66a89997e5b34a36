"""Quality curves: how a crop gains weight and loses price as it gathers heat."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.case.schema import Spec
from twin.errors import choose_from
from twin.tables import Table, TableLike, read_table
from twin.tables.remarks import Remark

SHARES = ("yield_share", "price_share")
COLUMNS = ("crop", "heat_past_ripe", *SHARES, "reading")
LARGEST_SHARE = 5  # anything above it is a percentage or a price
_ALIASES = {
    "heat_past_ripe": [f"{heat} past ripe" for heat in ("gdu", "gdus", "gdd", "heat units")],
    **{f"{name}_share": [name, f"relative {name}"] for name in ("yield", "price")},
}


@dataclass(frozen=True, eq=False)
class Curve:
    """By row, with straight lines between the rows."""

    heat: np.ndarray  # GDU past ripe, rising
    yield_share: np.ndarray
    price_share: np.ndarray
    reading: np.ndarray | None = None  # of an instrument; it may rise or fall

    def at(self, column: str, heat: Any) -> Any:
        """Level beyond the ends; NaN for a reading that the curve lacks."""
        values = getattr(self, column)
        return np.interp(heat, self.heat, self.heat * np.nan if values is None else values)

    def heat_at(self, reading: Any) -> Any:
        """NaN where the reading is off the curve."""
        if self.reading is None:
            return np.full(np.shape(reading), np.nan)
        order = np.argsort(self.reading)
        return np.interp(reading, self.reading[order], self.heat[order], np.nan, np.nan)


def read_quality(
    source: TableLike, spec: Spec, grown: list[str]
) -> tuple[dict[str, Curve], list[Remark]]:
    """By crop. A case of one crop needs no column for it."""
    table = read_table(source, "quality", COLUMNS, spec.dialect, _ALIASES)
    table.require(*COLUMNS[len(grown) == 1 : -1])
    known = list(dict.fromkeys([*grown, *spec.crops]))
    crops = table.names("crop", known, grown[0] if len(grown) == 1 else None)
    table.fault(
        ~np.isin(crops, [*known, ""]),
        lambda i: (
            f"unknown crop {crops[i]!r}; give the lots a column crop, or "
            + choose_from(crops[i], known)
        ),
    )
    heat, reading = (
        table.number("heat_past_ripe", low=-np.inf),
        table.number("reading", np.nan, low=-np.inf, percent=1),
    )
    weight, price = (_shares(table, column) for column in SHARES)
    table.fault(weight == 0, lambda _: "yield_share is 0; start the curve where there is a crop")
    table.finish()
    curves = {}
    for crop in dict.fromkeys(crops):
        rows = np.flatnonzero(crops == crop)
        _check_curve(table, crop, rows, heat, reading)
        read = None if np.isnan(reading[rows]).all() else reading[rows]
        curves[crop] = Curve(heat[rows], weight[rows], price[rows], read)
        if crop not in grown:
            table.remark(f"the curve of {crop} has no effect, as no lot grows that crop")
    table.finish()
    return curves, table.remarks(COLUMNS)


def _shares(table: Table, column: str) -> np.ndarray:
    shares = table.number(column, percent=0.01)
    # A spreadsheet stores 86% as 0.86, so the header alone does not tell.
    if "%" in table.titles[column] and (shares > LARGEST_SHARE).any():
        shares = table.number(column, percent=1) / 100
    table.fault(
        shares > LARGEST_SHARE,
        lambda i: f"{column} is {shares[i]:g}; write a share of that at ripeness, such as 95%",
    )
    return shares


def _check_curve(
    table: Table, crop: str, rows: np.ndarray, heat: np.ndarray, reading: np.ndarray
) -> None:
    def fault(at: np.ndarray, message: str) -> None:
        table.fault(np.isin(np.arange(len(table)), at[:1]), lambda _: message)

    first, last, steps = heat[rows[0]], heat[rows[-1]], np.diff(reading[rows])
    if len(rows) < 2:
        fault(rows, f"the curve of {crop} has one row; give at least two, with 0 between them")
    elif len(back := rows[1:][np.diff(heat[rows]) <= 0]):
        fault(
            back,
            f"the curve of {crop} is out of order: heat_past_ripe {heat[back[0]]:g} is not above "
            "the row before; list its rows from the least heat to the most",
        )
    elif first > 0 or last < 0:
        fault(
            rows,
            f"the curve of {crop} runs from {first:g} to {last:g}, and does not span 0, where the "
            "crop is ripe; count heat_past_ripe from ripeness, or add a row at 0",
        )
    elif 0 < len(empty := rows[np.isnan(reading[rows])]) < len(rows):
        fault(empty, f"reading is empty; give one in every row of {crop}, or in none")
    elif not len(empty):
        fault(
            rows[1:][steps * steps[0] <= 0],
            f"the readings of {crop} must keep rising or keep falling, so that each has one place "
            "on the curve; correct this one",
        )
