"""A weather column's cells as numbers: traces, codes for missing values, and quality flags."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from twin.tables import numbers
from twin.weather.formats.headers import kinds_in, plain
from twin.weather.formats.layout import Layout
from twin.weather.formats.words import BAD_FLAGS, MISSING, TRACE

_MARKED = re.compile(r"([-+−]?[\d.,]*\d)\s*(°\s?[CF]|mm|in|[*#]|[A-Za-z])")


@dataclass(frozen=True)
class Cells:
    values: np.ndarray
    unread: np.ndarray  # neither a number nor a known code
    unit: str  # where the cells themselves carry one, as in "72 °F"


def read_cells(cells: list[Any], decimal: str | None, *, rain: bool) -> Cells:
    codes, distinct = pd.factorize(np.array(cells, object), use_na_sentinel=False)
    texts, units = [], set()
    for cell in distinct:
        text = "" if pd.isna(cell) else cell.strip().lstrip("'") if isinstance(cell, str) else cell
        if isinstance(text, str) and (found := _MARKED.fullmatch(text)):
            text = found[1]
            units |= {found[2]} if len(found[2]) > 1 else set()
        texts.append(text)
    # No weather reaches a thousand, so a lone comma is a decimal mark.
    commas = any("," in text for text in texts if isinstance(text, str))
    mark = numbers.shown_decimal(texts) or decimal or ("," if commas else ".")
    values = np.array([numbers.parse_number(text, mark) for text in texts], float)
    words = [str(text).lower() for text in texts]
    if rain:
        values[[word in TRACE or bool(re.fullmatch(r"<\s?0[.,]\d+", word)) for word in words]] = 0
    absent = np.array([word in MISSING or not word.strip("-*/.?_–— ") for word in words], bool)
    return Cells(values[codes], (np.isnan(values) & ~absent)[codes], " ".join(sorted(units)))


def failed_checks(layout: Layout, place: int) -> tuple[np.ndarray, list[int]]:
    """The rows whose flag rejects this column's value, and the places of its flags."""
    own = re.findall(r"[a-z0-9]+", re.sub(r"[(\[].*", "", plain(layout.titles[place])))
    failed, places = np.zeros(len(layout.rows), bool), []
    for other, title in enumerate(layout.titles):
        words = re.findall(r"[a-z0-9]+", plain(title))
        if not kinds_in(title)["flag"] or [w for w in words if not kinds_in(w)["flag"]] != own:
            continue
        legend = " ".join(line for line in layout.preamble if title in line).lower()
        bad = BAD_FLAGS | {
            code for code, word in re.findall(r"(\w+)\s*=\s*'?(\w+)", legend) if word in BAD_FLAGS
        }
        flags = (
            pd.Series(layout.column(other), dtype=object)
            .fillna("")
            .astype(str)
            .str.strip()
            .str.lower()
        )
        # NOAA's attributes are a measurement flag, a quality flag and a source.
        failed |= (flags.isin(bad) | flags.str.match(r"[^,]*,[a-z],")).to_numpy(bool)
        places.append(other)
    return failed, places
