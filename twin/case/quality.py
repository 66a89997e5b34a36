"""Quality curves: how a crop gains weight and loses price as it gathers heat."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.case.schema import Spec
from twin.errors import choose_from
from twin.tables import Table, TableLike, read_table
from twin.tables.remarks import Remark

SHARES = ("yield_share", "price_share")  # factors on a lot's quantity and on its price
COLUMNS = ("crop", "heat_past_ripe", *SHARES, "reading")
LARGEST_SHARE = 5  # a larger share must be a percentage or a price, written by mistake
_ALIASES = {
    "heat_past_ripe": [f"{heat} past ripe" for heat in ("gdu", "gdus", "gdd", "heat units")],
    "yield_share": ["yield", "relative yield"],
    "price_share": ["price", "relative price"],
}


@dataclass(frozen=True, eq=False)
class Curve:
    """One crop's rows of the quality table, joined by straight lines."""

    heat: np.ndarray  # GDU past ripe, rising; the other arrays have a value for each
    yield_share: np.ndarray  # the factor on a lot's quantity
    price_share: np.ndarray  # the factor on the crop's price
    # What an instrument, such as a moisture meter, shows. It keeps rising or keeps falling.
    reading: np.ndarray | None = None

    def at(self, column: str, heat: Any) -> Any:
        """Give a column's value at some heat past ripe. The curve is level beyond its ends.

        A curve without readings gives NaN for them.
        """
        values = getattr(self, column)
        if values is None:
            values = np.full(len(self.heat), np.nan)
        return np.interp(heat, self.heat, values)

    def heat_at(self, reading: Any) -> Any:
        """Give the heat past ripe that a reading shows, or NaN if it is off the curve."""
        if self.reading is None:
            return np.full(np.shape(reading), np.nan)
        order = np.argsort(self.reading)
        return np.interp(reading, self.reading[order], self.heat[order], left=np.nan, right=np.nan)


def read_quality(
    source: TableLike, spec: Spec, grown: list[str]
) -> tuple[dict[str, Curve], list[Remark]]:
    """Read the curves, by crop. A case that grows one crop needs no column `crop`.

    grown: the crops that some lot may grow.
    """
    table = read_table(source, "quality", COLUMNS, spec.dialect, _ALIASES)
    if len(grown) == 1:
        default_crop = grown[0]
        table.require("heat_past_ripe", *SHARES)
    else:
        default_crop = None
        table.require("crop", "heat_past_ripe", *SHARES)

    valid_crops = list(dict.fromkeys([*grown, *spec.crops]))
    crops = table.names("crop", valid_crops, default_crop)
    table.fault(
        ~np.isin(crops, [*valid_crops, ""]),
        lambda i: (
            f"unknown crop {crops[i]!r}; give the lots a column crop, or "
            + choose_from(crops[i], valid_crops)
        ),
        column="crop",
    )
    heat = table.number("heat_past_ripe", low=-np.inf)
    readings = table.number("reading", default=np.nan, low=-np.inf, percent=1)  # 76% reads as 76
    yield_shares = _read_shares(table, "yield_share")
    price_shares = _read_shares(table, "price_share")
    table.fault(
        yield_shares == 0,
        lambda _: "yield_share is 0; start the curve where there is a crop",
        column="yield_share",
    )
    table.raise_faults()

    curves = {}
    for crop in dict.fromkeys(crops):
        rows = np.flatnonzero(crops == crop)
        _check_curve(table, crop, rows, heat[rows], readings[rows])
        crop_readings = None if np.isnan(readings[rows]).all() else readings[rows]
        curves[crop] = Curve(heat[rows], yield_shares[rows], price_shares[rows], crop_readings)
        if crop not in grown:
            table.remark(f"the curve of {crop} has no effect, as no lot grows that crop")
    table.raise_faults()
    return curves, table.remarks(COLUMNS)


def _read_shares(table: Table, column: str) -> np.ndarray:
    """Read a column of shares, written as 0.86, as 86%, or as 86 under a header with a % sign."""
    shares = table.number(column, percent=0.01)  # `percent` is what "1%" counts as
    # A spreadsheet stores 86% as 0.86, so divide by 100 only if the numbers are large too.
    if "%" in table.header_of[column] and (shares > LARGEST_SHARE).any():
        shares = table.number(column, percent=1) / 100
    table.fault(
        shares > LARGEST_SHARE,
        lambda i: f"{column} is {shares[i]:g}; write a share of that at ripeness, such as 95%",
        column=column,
    )
    return shares


def _check_curve(
    table: Table, crop: str, rows: np.ndarray, heat: np.ndarray, readings: np.ndarray
) -> None:
    """Record the first fault of one crop's curve, given its rows and their heat and readings."""

    def fault(faulty_rows: np.ndarray, message: str, column: str = "heat_past_ripe") -> None:
        table.fault(
            np.isin(np.arange(len(table)), faulty_rows[:1]), lambda _: message, column=column
        )

    out_of_order = 1 + np.flatnonzero(np.diff(heat) <= 0)
    lacks_reading = np.isnan(readings)
    if len(rows) < 2:
        fault(rows, f"the curve of {crop} has one row; give at least two, with 0 between them")
    elif len(out_of_order):
        fault(
            rows[out_of_order],
            f"the curve of {crop} is out of order: heat_past_ripe {heat[out_of_order[0]]:g} is not "
            "above the row before; list its rows from the least heat to the most",
        )
    elif heat[0] > 0 or heat[-1] < 0:
        fault(
            rows,
            f"the curve of {crop} runs from {heat[0]:g} to {heat[-1]:g}, and does not span 0, "
            "where the crop is ripe; count heat_past_ripe from ripeness, or add a row at 0",
        )
    elif lacks_reading.any() and not lacks_reading.all():
        fault(
            rows[lacks_reading],
            f"reading is empty; give one in every row of {crop}, or in none",
            column="reading",
        )
    elif not lacks_reading.any():
        steps = np.diff(readings)
        is_flat_or_turns = steps * steps[0] <= 0
        fault(
            rows[1:][is_flat_or_turns],
            f"the readings of {crop} must keep rising or keep falling, so that each has one place "
            "on the curve; correct this one",
            column="reading",
        )
