"""Sets of calendar years, as users write them."""

import re
from collections.abc import Iterable

import numpy as np

from twin.errors import InputError

Years = Iterable[int] | int | str  # such as range(1989, 2013), 2015 or "1989-2012,2015"

# "2015" or "1989-2012"
_YEAR_OR_SPAN = re.compile(r"\s*(?P<first>\d{4})\s*(?:[-–]\s*(?P<last>\d{4})\s*)?")


def parse_years(years: Years) -> list[int]:
    """List the years in a range, a list, or text such as "1989-2012,2015", once each and sorted."""
    if isinstance(years, int | np.integer):
        return [int(years)]
    if isinstance(years, str):
        years = _years_in_text(years)
    ordered = sorted({int(year) for year in years})
    if not ordered:
        raise InputError("no years were given", fix="name at least one")
    return ordered


def format_years(years: Iterable[int]) -> str:
    """Write years as users do: 1989-2012, 2015."""
    ordered = np.unique(list(years))
    run_starts = np.flatnonzero(np.diff(ordered) > 1) + 1
    runs = [run for run in np.split(ordered, run_starts) if len(run)]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _years_in_text(text: str) -> list[int]:
    years: list[int] = []
    for part in text.split(","):
        span = _parse_span(part)
        if not span:
            raise InputError(
                f"years {text!r} cannot be read", fix="write 1989-2012, or 1990,1995-2000"
            )
        years.extend(span)
    return years


def _parse_span(text: str) -> range:
    """Read a year or a span of years. The result is empty if it is neither, or runs backwards."""
    match = _YEAR_OR_SPAN.fullmatch(text)
    if not match:
        return range(0)
    last = match["last"] or match["first"]
    return range(int(match["first"]), int(last) + 1)
