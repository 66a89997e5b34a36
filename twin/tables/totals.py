"""Rows of totals, which people keep under or among the rows of a table."""

import re
from collections.abc import Container
from typing import Any

import numpy as np

from twin.tables import dates, numbers
from twin.tables.grid import is_blank

_LABEL = re.compile(r"\W*((.+ |sub-?)?totals?\b.*|sum|summe|gesamt|totaal|totale)\W*", re.I)


def total_rows(body: list[list[Any]], lots: Container[str]) -> list[int]:
    """A name alone will not do, as a variety or one of the `lots` may be called Total."""
    firsts = (row[0] or next(filter(None, row), "") for row in body)
    labelled = [i for i, c in enumerate(firsts) if isinstance(c, str) and _LABEL.fullmatch(c)]
    if len(body) > 2 and is_blank(body[-1][0]) and _adds_up(body[:-1], body[-1], every=True):
        labelled.append(len(body) - 1)
    found: list[int] = []
    for i in dict.fromkeys(labelled):
        if i == 0 or _is_dated(body[i]) or str(next(filter(None, body[i]), "")) in lots:
            continue
        if (
            _is_dated(body[0])
            or _adds_up(body[found[-1] + 1 if found else 0 : i], body[i])
            or _adds_up([row for j, row in enumerate(body[:i]) if j not in found], body[i])
        ):
            found.append(i)
    return found


def _is_dated(row: list[Any]) -> bool:
    return any(dates.is_date(cell) and np.isnan(_number(cell)) for cell in row if cell)


def _adds_up(above: list[list[Any]], row: list[Any], every: bool = False) -> bool:
    sums = (
        np.isclose(_number(cell), np.nansum([_number(r[i]) for r in above if i < len(r)]), 1e-3)
        for i, cell in enumerate(row)
        if cell and not is_blank(cell)
    )
    return all(sums) if every else any(sums)


def _number(cell: Any) -> float:
    value = numbers.parse_number(cell, ".")
    return numbers.parse_number(cell, ",") if np.isnan(value) else value
