"""The one page that every report is set in. It needs no network, and reads without its scripts."""

import base64
import gzip
import hashlib
import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from twin.chain.metrics import figure_of
from twin.reporting.drawing import Chart, Figure
from twin.runs.wording import number, percent, rough
from twin.version import __version__

PHONE_LETTERS = 46  # in a row of a table
MOST_SITES = 6  # that are drawn
MOST_ROWS = 40  # of a table with a row for each member
# Columns that hold shares, besides the figures that `figure_of` knows.
_SHARES = {
    "loss_chance", "old_loss_chance", "uncut_chance", "bypass_chance", "full_chance",
    "shortage_chance", "missed_minimum_chance", "share_lost", "error_share", "mean_use",
    "coverage", "rrmse", "site_share", "mean_price_share", "density", "share_met", "first",
    "total", "first_low", "first_high", "total_low", "total_high",
}  # fmt: skip
_HEADINGS = {
    "cvar": "worst tenth (CVaR)",
    "loss_chance": "chance of loss",
    "full_chance": "chance of a full day",
    "share_met": "points that meet the limit",
    "wins": "seasons won",
    "site_share": "share sent there",
    "mean_heat_past_ripe": "mean GDU past ripe",
    "mean_price_share": "mean share of the list price",
}
_WORDS = {
    "cvar": "CVaR",
    "p10": "P10",
    "p50": "P50",
    "p90": "P90",
    "sd": "SD",
    "member": "season",
    "members": "seasons",
    "gdus": "GDU",
    "max": "largest",
    "abandoned": "bypassed",
}


@dataclass(frozen=True)
class Cell:
    text: str
    numeric: bool = False
    colour: str | None = None
    value: float | None = None  # to sort by
    prose: bool = False  # it may run over several lines


@dataclass(frozen=True)
class Table:
    headers: list[str]
    rows: list[list[Cell]]
    caption: str = ""
    sortable: bool = False  # and searchable
    plan: str | None = None  # if it is of one plan
    plan_columns: bool = False  # each column but the first is a plan

    @property
    def labels(self) -> str:
        """For a table too wide for a phone: its headers as CSS, to label each row's cells."""
        widths = [
            max(*map(len, header.split() or [""]), *(len(row[i].text) for row in self.rows[:50]))
            for i, header in enumerate(self.headers)
        ]
        if sum(widths) + 1.5 * len(widths) <= PHONE_LETTERS:
            return ""
        escaped = (
            re.sub(r"[^\w ]", lambda mark: f"\\{ord(mark[0]):06x} ", h) for h in self.headers
        )
        return ";".join(f"--h{i}:'{header}'" for i, header in enumerate(escaped, 1))

    @property
    def plan_place(self) -> int | None:
        by_row = "plan" in self.headers and not self.plan_columns
        return self.headers.index("plan") if by_row else None


@dataclass(frozen=True)
class PlanView:
    plan: str
    table: Table
    chart: Chart | None
    title: str = ""  # by default the plan's name


@dataclass(frozen=True)
class Replay:
    chart: Chart
    shows: str
    losses: Table


@dataclass
class Section:
    title: str
    sentences: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    views: list[PlanView] = field(default_factory=list)
    replays: list[Replay] = field(default_factory=list)  # of which one is shown at a time
    shows: str = ""  # which plans, and whether they are held-out
    opens: bool = False  # it comes before the page's answer and notes
    search_for: str = "lot, variety or date"

    @property
    def all_charts(self) -> list[Chart]:
        parts: list[PlanView | Replay] = [*self.views, *self.replays]
        return [*self.charts, *(part.chart for part in parts if part.chart)]


def cell(value: Any, column: str = "", *, exact: bool = False) -> Cell:
    if isinstance(value, pd.Timestamp):
        return Cell(f"{value:%Y-%m-%d}")
    if value is pd.NaT or value is None:
        return Cell("–")
    if isinstance(value, bool | np.bool_):
        return Cell("yes" if value else "no")
    if not isinstance(value, int | float | np.number):
        return Cell(str(value))
    if column.endswith("member"):
        return Cell(str(value), numeric=True)
    value = float(value)
    if (column in _SHARES or figure_of(column).unit == "share") and np.isfinite(value):
        words = percent(value) if abs(value) >= 0.1 else f"{100 * value:.2g}%"
    else:
        words = number(value) if exact or abs(value) < 10_000 else rough(value)
    return Cell(words, numeric=True, value=value if np.isfinite(value) else None)


def table_of(
    frame: pd.DataFrame, caption: str = "", *, exact: Collection[str] | bool = (), **more: Any
) -> Table:
    """Large figures are rounded, except in the `exact` columns."""
    columns = [str(column) for column in frame.columns]
    kept = [exact if isinstance(exact, bool) else column in exact for column in columns]
    rows = [
        [cell(v, c, exact=k) for v, c, k in zip(row, columns, kept)]
        for row in frame.itertuples(index=False)
    ]
    return Table([c if "." in c else heading(c) for c in columns], rows, caption, **more)


def heading(column: str) -> str:
    return _HEADINGS.get(column) or " ".join(_WORDS.get(word, word) for word in column.split("_"))


def render(
    title: str,
    answer: str,
    notes: list[str],
    sections: list[Section],
    attrs: dict[str, Any],
    plans: Collection[str] = (),
) -> str:
    scripts = [_script("twin.reporting", "page.js")]
    if any(section.all_charts for section in sections):
        scripts.insert(0, _script("plotly", "package_data/plotly.min.js"))
    return template("page.html").render(
        title=title,
        answer=answer,
        notes=notes,
        sections=[
            replace(s, charts=[own for chart in s.charts for own in _apart(chart)])
            for s in sections
        ],
        plans=plans if len(plans) > 1 else (),
        scripts=scripts,
        seed=attrs.get("seed"),
        version=__version__,
    )


@cache
def template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("twin.reporting", ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["packed"] = _packed
    return environment.get_template(name)


@cache
def _script(package: str, name: str) -> tuple[str, str]:
    """Its code, and the hash by which the page allows it and no other."""
    code = files(package).joinpath(name).read_text(encoding="utf-8")
    return code, base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()


def _packed(figure: Figure) -> str:
    content = json.dumps(figure, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(content.encode(), 6, mtime=0)).decode()


def _apart(chart: Chart) -> list[Chart]:
    """Bands hide one another, so each plan gets a chart of its own, on the same scale."""
    if not chart.by_plan:
        return [chart]
    whole = chart.draw()
    owners = [trace.get("meta", {}).get("plan") for trace in whole["data"]]

    def only(plan: str) -> Figure:
        return whole | {"data": [t for t, own in zip(whole["data"], owners) if own in (plan, None)]}

    plans = [plan for plan in dict.fromkeys(owners) if plan is not None]
    return [
        Chart(chart.name, f"{chart.title}: {plan}", partial(only, plan), plan) for plan in plans
    ]


def per_site(name: str, results: xr.Dataset, site: str) -> str:
    """A chart's name, which has its site where there are several."""
    return name if results.sizes["site"] == 1 else f"{name}/{site}"
