"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

_SPACES = re.compile(r"(?<=\d)[\s'’](?=\d{3}(\D|$))")
_SHAPES = {
    point: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})?(\{point}\d*)?([eE][+-]?\d+)?"
    )
    for point, group in (".,", ",.")
}


def parse_number(cell: Any, decimal: str) -> float:
    """The cell's value with `decimal` as the decimal mark, or NaN if it is not a number."""
    try:
        if isinstance(cell, str) and not (decimal == "." and cell.replace(".", "", 1).isdecimal()):
            text = unicodedata.normalize("NFKC", cell).strip().strip("$€£¥ ")
            text = _SPACES.sub("", text.replace("−", "-"))
            if not _SHAPES[decimal].fullmatch(text):
                return math.nan
            cell = text.replace("," if decimal == "." else ".", "").replace(",", ".")
        value = math.nan if isinstance(cell, bool) else float(cell)
    except (TypeError, ValueError):
        return math.nan
    return value if math.isfinite(value) else math.nan


def parse_days(cell: Any, decimal: str) -> float:
    """A number, 58 days, or the middle of 55-60, as seed catalogues write them."""
    found = re.fullmatch(r"(\d+)(?:\s*(?:[-–—]|to)\s*(\d+))?\s*(d|days?)?", str(cell).strip(), re.I)
    return (int(found[1]) + int(found[2] or found[1])) / 2 if found else parse_number(cell, decimal)


def parse_percent(cell: Any, decimal: str, worth: float) -> float:
    """A number, or a percentage, of which each point is `worth` so much."""
    if not (isinstance(cell, str) and cell.rstrip().endswith("%")):
        return parse_number(cell, decimal)
    return parse_number(cell.rstrip()[:-1].replace(",", "."), ".") * worth  # none has thousands


def marked(cells: Iterable[Any]) -> list[str]:
    return [cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)]


def shown_decimal(cells: Iterable[Any]) -> str | None:
    """The decimal mark, if cells such as 12,5 or 1,234,567 can only be read one way."""
    votes = {".": 0, ",": 0}
    for cell in marked(cells)[:5000]:
        fits = [mark for mark in votes if not math.isnan(parse_number(cell, mark))]
        if len(fits) == 1:
            votes[fits[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def implied_decimal(cells: list[Any], large: bool) -> str | None:
    """The decimal mark of a column in which each marked cell, like 1.250, reads both ways.

    The mark groups thousands if the column cannot be as small as 1.25 (`large`), or if
    1.250 stands beside a bare 489: no number format pads the one and not the other.
    """
    doubtful = [cell.strip() for cell in marked(cells)]
    marks = {"." if "." in cell else "," for cell in doubtful}
    bare = [cell.strip() for cell in cells if isinstance(cell, str) and cell.strip().isdigit()]
    padded = any(cell.endswith("0") for cell in doubtful)
    grouped = bool(bare) and all(len(cell) <= 3 for cell in bare) and padded
    if len(marks) == 1 and (large or grouped):
        return "," if marks == {"."} else "."
    return None
