"""Rows of totals, which people keep under or among the rows of a table."""

import re
from collections.abc import Container, Iterator
from typing import Any

import numpy as np

from twin.tables import dates, numbers
from twin.tables.grid import is_blank

# "Total", "Grand total (t)", "Subtotal:" or "Summe"
_TOTAL_LABEL = re.compile(r"\W*((.+ |sub-?)?totals?\b.*|sum|summe|gesamt|totaal|totale)\W*", re.I)
_SUM_TOLERANCE = 1e-3  # a share of the sum, to allow for rounding


def total_rows(body: list[list[Any]], lot_names: Container[str]) -> list[int]:
    """List the indices of the rows of `body`, the rows under the header, that hold totals.

    A label such as Total is not enough, as a variety or a lot may have that name. A total is not
    the first row, has no date, and does not start with one of `lot_names`. If the first row has no
    date either, a total must also hold a sum of rows above it.
    """
    totals: list[int] = []
    for index in _candidate_rows(body):
        row = body[index]
        if index == 0 or _has_date(row) or str(_first_filled(row)) in lot_names:
            continue
        if _has_date(body[0]) or _is_subtotal_or_total(body, index, totals):
            totals.append(index)
    return totals


def _candidate_rows(body: list[list[Any]]) -> list[int]:
    """List the rows with a label such as Total, and a last row that holds nothing but sums."""
    labels = (row[0] or _first_filled(row) for row in body)
    candidates = [
        index
        for index, label in enumerate(labels)
        if isinstance(label, str) and _TOTAL_LABEL.fullmatch(label)
    ]
    # A last row without a label may still sum the rows above, if there are at least two.
    last = len(body) - 1
    if last >= 2 and last not in candidates and is_blank(body[last][0]):
        if all(_matches_sums(body[last], body[:last])):
            candidates.append(last)
    return candidates


def _is_subtotal_or_total(body: list[list[Any]], index: int, earlier_totals: list[int]) -> bool:
    """Say whether a cell of a row sums the rows since the last total, or all the rows above."""
    section_start = earlier_totals[-1] + 1 if earlier_totals else 0
    if any(_matches_sums(body[index], body[section_start:index])):
        return True
    above = [row for i, row in enumerate(body[:index]) if i not in earlier_totals]
    return any(_matches_sums(body[index], above))


def _matches_sums(row: list[Any], above: list[list[Any]]) -> Iterator[bool]:
    """Say for each cell of a row whether it is the sum of its column in `above`.

    Cells that are empty, only white space, or the number 0 are skipped.
    """
    for place, cell in enumerate(row):
        if cell and not is_blank(cell):
            column = [_number(other[place]) for other in above if place < len(other)]
            yield bool(np.isclose(_number(cell), np.nansum(column), rtol=_SUM_TOLERANCE))


def _first_filled(row: list[Any]) -> Any:
    """Give the first cell that is not None, "" or 0. If there is none, give ""."""
    return next(filter(None, row), "")


def _has_date(row: list[Any]) -> bool:
    # A sum such as 46510 could also pass for a spreadsheet's date.
    return any(dates.is_date(cell) and np.isnan(_number(cell)) for cell in row if cell)


def _number(cell: Any) -> float:
    """Read a number with either decimal mark."""
    value = numbers.parse_number(cell, ".")
    return numbers.parse_number(cell, ",") if np.isnan(value) else value
