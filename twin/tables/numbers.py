"""Numbers as people and spreadsheets write them.

The decimal mark is "." or ",", and the other of the two may group thousands.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

_MAX_VOTING_CELLS = 5000  # how many cells are looked at, to decide a column's decimal mark
_THOUSANDS_MARKS = {".": ",", ",": "."}  # by decimal mark

# The space in "1 250", or the apostrophe in "1'250"
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[\s'’](?=\d{3}(\D|$))")
# By decimal mark. For ".": "1250", "-1,250.5", "12,34,567" as in India, or "1.2e3"
_NUMBER_FORMS = {
    point: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})?"
        rf"(\{point}\d*)?([eE][+-]?\d+)?"
    )
    for point, group in _THOUSANDS_MARKS.items()
}
# "58", "58 days", "55-60" or "55 to 60 d"
_DAYS = re.compile(r"(?P<low>\d+)(?:\s*(?:[-–—]|to)\s*(?P<high>\d+))?\s*(d|days?)?", re.I)


def parse_number(cell: Any, decimal: str) -> float:
    """Read a cell with `decimal` as the decimal mark. Return NaN if it is not a finite number."""
    if isinstance(cell, bool):
        return math.nan
    if isinstance(cell, str):
        # Most cells are like "12.5", and can skip the slow cleaning.
        is_simple = decimal == "." and cell.replace(".", "", 1).isdecimal()
        if not is_simple:
            text = unicodedata.normalize("NFKC", cell).strip().strip("$€£¥ ")
            text = _THOUSANDS_SPACE.sub("", text.replace("−", "-"))
            if not _NUMBER_FORMS[decimal].fullmatch(text):
                return math.nan
            cell = text.replace(_THOUSANDS_MARKS[decimal], "").replace(",", ".")
    try:
        value = float(cell)
    except (TypeError, ValueError):
        return math.nan
    return value if math.isfinite(value) else math.nan


def parse_days(cell: Any, decimal: str) -> float:
    """Read days as seed catalogues write them: a number, "58 days", or the middle of "55-60"."""
    match = _DAYS.fullmatch(str(cell).strip())
    if not match:
        return parse_number(cell, decimal)
    low = int(match["low"])
    high = int(match["high"]) if match["high"] else low
    return (low + high) / 2


def parse_percent(cell: Any, decimal: str, one_percent: float) -> float:
    """Read a number as it is, and "5%" as 5 × `one_percent`. Anything else gives NaN."""
    if not (isinstance(cell, str) and cell.rstrip().endswith("%")):
        return parse_number(cell, decimal)
    points = cell.rstrip()[:-1].replace(",", ".")  # no percentage has thousands
    return parse_number(points, ".") * one_percent


def cells_with_marks(cells: Iterable[Any]) -> list[str]:
    """List the cells of text that hold a point or a comma."""
    return [cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)]


def evident_decimal_mark(cells: Iterable[Any]) -> str | None:
    """Find the decimal mark, by a vote of the cells that can be read in only one way, such as 12,5.

    The result is None if there is no such cell.
    """
    votes = {".": 0, ",": 0}
    for cell in cells_with_marks(cells)[:_MAX_VOTING_CELLS]:
        possible_marks = [mark for mark in votes if not math.isnan(parse_number(cell, mark))]
        if len(possible_marks) == 1:
            votes[possible_marks[0]] += 1
    if not any(votes.values()):
        return None
    return max(votes, key=lambda mark: votes[mark])


def implied_decimal_mark(cells: list[Any], large: bool) -> str | None:
    """Infer the decimal mark of a column whose cells, like 1.250, could be 1.25 or 1250.

    The mark in the cells is taken to group thousands, so the other mark is returned, if either:

    - `large` is true, which means that the column cannot hold a number as small as 1.25; or
    - 1.250 stands beside a bare 489. A format that writes 1.25 as 1.250 would write 489.000.

    Otherwise the result is None.
    """
    marked = [cell.strip() for cell in cells_with_marks(cells)]
    marks = {"." if "." in cell else "," for cell in marked}
    if len(marks) != 1:
        return None

    bare = [cell.strip() for cell in cells if isinstance(cell, str) and cell.strip().isdigit()]
    has_only_small_bare = bool(bare) and all(len(cell) <= 3 for cell in bare)
    has_trailing_zero = any(cell.endswith("0") for cell in marked)
    if large or (has_only_small_bare and has_trailing_zero):
        return "," if marks == {"."} else "."
    return None
