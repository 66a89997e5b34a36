"""A weather column's cells as numbers: traces, codes for missing values, and quality flags.

A *trace* is too little rain to measure. A *place* is a column's index, and its *title* is its cell
in the header's main row. The *preamble* is the text above the header.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from twin.tables import numbers
from twin.weather.formats.headers import simplified, without_brackets, word_kinds
from twin.weather.formats.layout import Layout
from twin.weather.formats.words import BAD_FLAGS, MISSING, TRACE

_MISSING_SIGNS = "-*/.?_–— "  # a cell of nothing but these, such as "---", has no value

# "72 °F", "3.5mm", or a number with a flag of one character, such as "12.1*" or "0.4E"
_NUMBER_WITH_SUFFIX = re.compile(
    r"(?P<number>[-+−]?[\d.,]*\d)\s*(?P<suffix>°\s?[CF]|mm|in|[*#]|[A-Za-z])"
)
_BELOW_DETECTION = re.compile(r"<\s?0[.,]\d+")  # "<0.1"
_WORD = re.compile(r"[a-z0-9]+")  # "tmax" and "flag" in "tmax flag"
_FLAG_DEFINITION = re.compile(r"(\w+)\s*=\s*'?(\w+)")  # "9=missing" or "1 = 'suspect'"
# NOAA's attributes are a measurement flag, a quality flag and a source, as in ",i,7". Any quality
# flag means a failed check.
_NOAA_QUALITY_FLAG = r"[^,]*,[a-z],"


@dataclass(frozen=True)
class NumericColumn:
    """A column's cells as numbers, with one item for each row."""

    values: np.ndarray  # NaN where a row has none
    unread: np.ndarray  # whether a row has neither a number nor a known code
    unit: str  # if the cells themselves carry one, as in "72 °F"


def read_numbers(cells: list[Any], decimal: str | None, *, rain: bool) -> NumericColumn:
    """Read a column as numbers. In a column of rain, a trace counts as zero.

    decimal: the decimal mark that the user has stated, if any.
    """
    # Each distinct cell is parsed once. `codes` gives each row's index among them.
    codes, distinct = pd.factorize(np.array(cells, object), use_na_sentinel=False)
    bare_cells, units = _strip_suffixes(distinct)
    mark = _decimal_mark(bare_cells, decimal)
    values = np.array([numbers.parse_number(cell, mark) for cell in bare_cells], float)

    words = [str(cell).lower() for cell in bare_cells]
    if rain:
        is_trace = [word in TRACE or bool(_BELOW_DETECTION.fullmatch(word)) for word in words]
        values[is_trace] = 0
    is_missing = [word in MISSING or not word.strip(_MISSING_SIGNS) for word in words]
    unread = np.isnan(values) & ~np.array(is_missing, bool)
    return NumericColumn(values[codes], unread[codes], " ".join(sorted(units)))


def failed_checks(layout: Layout, place: int) -> tuple[np.ndarray, list[int]]:
    """Find the rows in which a flag rejects a column's value, and the places of its flags.

    A column of flags has the same header as the values, plus a word such as "flag" or "quality".
    """
    value_words = _WORD.findall(without_brackets(simplified(layout.titles[place])))
    failed = np.zeros(len(layout.rows), bool)
    flag_places = []
    for flag_place, title in enumerate(layout.titles):
        if not word_kinds(title)["flag"]:
            continue
        words = _WORD.findall(simplified(title))
        if [word for word in words if not word_kinds(word)["flag"]] == value_words:
            failed |= _has_bad_flag(layout, flag_place)
            flag_places.append(flag_place)
    return failed, flag_places


def _strip_suffixes(cells: np.ndarray) -> tuple[list[Any], set[str]]:
    """Give the cells without any unit or flag after their numbers, and the set of those units."""
    bare_cells = []
    units = set()
    for cell in cells:
        if isinstance(cell, str):
            bare = cell.strip().lstrip("'")  # a spreadsheet's mark for a number stored as text
            if match := _NUMBER_WITH_SUFFIX.fullmatch(bare):
                bare = match["number"]
                if len(match["suffix"]) > 1:  # a single character is a flag
                    units.add(match["suffix"])
            bare_cells.append(bare)
        else:
            bare_cells.append("" if pd.isna(cell) else cell)
    return bare_cells, units


def _decimal_mark(cells: list[Any], stated_mark: str | None) -> str:
    """Choose the decimal mark: the one that the cells show, or else the user's, or else a guess."""
    if mark := numbers.evident_decimal_mark(cells):
        return mark
    if stated_mark:
        return stated_mark
    # No weather reaches a thousand, so a lone comma is a decimal mark.
    has_commas = any("," in cell for cell in cells if isinstance(cell, str))
    return "," if has_commas else "."


def _has_bad_flag(layout: Layout, flag_place: int) -> np.ndarray:
    """Say for each row whether its flag is bad, by a usual word or a code that the file defines."""
    title = layout.titles[flag_place]
    legend = " ".join(line for line in layout.preamble if title in line).lower()
    bad_codes = {code for code, word in _FLAG_DEFINITION.findall(legend) if word in BAD_FLAGS}

    cells = pd.Series(layout.column(flag_place), dtype=object)
    flags = cells.fillna("").astype(str).str.strip().str.lower()
    is_bad = flags.isin(BAD_FLAGS | bad_codes) | flags.str.match(_NOAA_QUALITY_FLAG)
    return is_bad.to_numpy(bool)
