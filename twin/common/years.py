"""Sets of calendar years, as users write them."""

import re
from collections.abc import Iterable

import numpy as np

from twin.errors import InputError

Years = Iterable[int] | int | str


def parse_years(years: Years) -> list[int]:
    """Years from a range, a list, or text such as "1989-2012,2015"."""
    if isinstance(years, int | np.integer):
        return [int(years)]
    if isinstance(years, str):
        parts = [re.fullmatch(r"\s*(\d{4})\s*(?:[-–]\s*(\d{4})\s*)?", p) for p in years.split(",")]
        ranges = [range(int(p[1]), int(p[2] or p[1]) + 1) for p in parts if p]
        if len(ranges) < len(parts) or not all(ranges):
            raise InputError(f"years {years!r} cannot be read; write 1989-2012, or 1990,1995-2000")
        years = [year for span in ranges for year in span]
    listed = sorted({int(year) for year in years})
    if not listed:
        raise InputError("no years were given; name at least one")
    return listed


def spans(years: Iterable[int]) -> str:
    """Years as users write them: 1989-2012, 2015."""
    ordered = np.unique(list(years))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{r[0]}-{r[-1]}" if len(r) > 1 else str(r[0]) for r in runs if len(r))
