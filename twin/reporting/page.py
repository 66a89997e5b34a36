"""The one page that every report is set in. It needs no network and runs no script."""

from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from twin.analysis.wording import number
from twin.version import __version__

MOST_SITES = 6  # that are drawn
MOST_ROWS = 40  # of a table with a row for each member
_SHARES = ("chance", "share", "share_lost", "_use", "acceptance", "coverage", "rrmse")


@dataclass(frozen=True)
class Cell:
    text: str
    numeric: bool = False
    colour: str | None = None


@dataclass(frozen=True)
class Table:
    headers: list[str]
    rows: list[list[Cell]]
    caption: str = ""


@dataclass
class Section:
    title: str
    sentences: list[str] = field(default_factory=list)
    figures: list[str] = field(default_factory=list)  # SVG, in which matplotlib escaped all text
    tables: list[Table] = field(default_factory=list)


def cell(value: Any, column: str = "") -> Cell:
    if isinstance(value, pd.Timestamp):
        return Cell(f"{value:%Y-%m-%d}")
    if value is pd.NaT or value is None:
        return Cell("–")
    if isinstance(value, bool | np.bool_) or not isinstance(value, int | float | np.number):
        return Cell(str(value))
    if column.endswith("member"):
        return Cell(str(value), numeric=True)
    share = column.endswith(_SHARES) and np.isfinite(value)
    return Cell(f"{100 * value:.3g}%" if share else number(float(value)), numeric=True)


def table_of(frame: pd.DataFrame, caption: str = "") -> Table:
    columns = [str(column) for column in frame.columns]
    rows = [[cell(v, c) for v, c in zip(row, columns)] for row in frame.itertuples(index=False)]
    return Table([heading(column) for column in columns], rows, caption)


def heading(column: str) -> str:
    words = {"p10": "P10", "p50": "P50", "p90": "P90", "cvar": "CVaR", "sd": "SD"}
    return " ".join(words.get(word, word) for word in column.split("_"))


def render(
    title: str, answer: str, notes: list[str], sections: list[Section], attrs: dict[str, Any]
) -> str:
    template = files("twin.reporting").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(
        title=title,
        answer=answer,
        notes=notes,
        sections=sections,
        seed=attrs.get("seed"),
        version=__version__,
    )
