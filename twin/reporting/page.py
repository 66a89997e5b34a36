"""The one page that every report is set in, and the sections and tables that fill it.

The page needs no network, and can be read without its scripts. Its templates are page.html and
parts.html.
"""

import base64
import gzip
import hashlib
import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from twin.chain.metrics import figure_of
from twin.reporting.drawing import Chart, Figure
from twin.runs.wording import format_number, format_percent, format_rough
from twin.version import __version__

PHONE_LETTERS = 46  # the widest row of a table that fits a phone's screen
MOST_SITES = 6  # a section draws charts for only this many sites
MOST_MEMBER_ROWS = 40  # the longest table with a row for each member
MOST_UNSORTABLE_ROWS = 12  # a short table needs no sorting or searching
MEASURED_ROWS = 50  # a table's width is judged from this many of its first rows
COLUMN_GAP_LETTERS = 1.5
SMALL_SHARE = 0.1  # smaller shares are shown to two significant digits
LEAST_ROUNDED = 10_000  # numbers from this size up are shown to three significant digits

# Columns that are shown as percentages, besides the figures whose declared unit is "share".
_SHARE_COLUMNS = {
    "loss_chance", "old_loss_chance", "uncut_chance", "bypass_chance", "full_chance",
    "shortage_chance", "missed_minimum_chance", "share_lost", "error_share", "mean_use",
    "coverage", "rrmse", "site_share", "mean_price_share", "density", "share_met", "first",
    "total", "first_low", "first_high", "total_low", "total_high",
}  # fmt: skip
# The headings of whole columns, and of single words in the names of other columns.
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
_HEADING_WORDS = {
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
    """One cell of a table on the page."""

    text: str
    numeric: bool = False  # whether it is set as a number
    colour: str | None = None  # of the background
    value: float | None = None  # to sort by
    prose: bool = False  # whether the text may run over several lines


@dataclass(frozen=True)
class PageTable:
    """A table that is formatted for the page."""

    headers: list[str]
    rows: list[list[Cell]]
    caption: str = ""
    sortable: bool = False  # whether the reader can sort and search its rows
    plan: str | None = None  # the plan's name, if the table is of one plan
    plan_columns: bool = False  # whether each column but the first is a plan

    @property
    def labels(self) -> str:
        """The headers as CSS variables, if the table is too wide for a phone, and otherwise "".

        A phone shows each row of such a table as a card, and labels its cells with these.
        """
        widths = [self._column_letters(column) for column in range(len(self.headers))]
        if sum(widths) + COLUMN_GAP_LETTERS * len(widths) <= PHONE_LETTERS:
            return ""
        return ";".join(
            f"--h{position}:'{_escape_css(header)}'"
            for position, header in enumerate(self.headers, start=1)
        )

    @property
    def plan_column_index(self) -> int | None:
        """The position of the column that names each row's plan, if there is one."""
        if "plan" not in self.headers or self.plan_columns:
            return None
        return self.headers.index("plan")

    def _column_letters(self, column: int) -> int:
        """Estimate a column's width. Its header can wrap between words, but its cells cannot."""
        header_words = self.headers[column].split()
        cell_texts = [row[column].text for row in self.rows[:MEASURED_ROWS]]
        return max(map(len, header_words + cell_texts), default=0)


def _escape_css(text: str) -> str:
    return re.sub(r"[^\w ]", lambda mark: f"\\{ord(mark[0]):06x} ", text)


@dataclass(frozen=True)
class PlanView:
    """One plan's table and chart, which the reader can fold away."""

    plan: str  # the plan's name; a view that is of no plan has its title here
    table: PageTable
    chart: Chart | None
    title: str = ""  # by default the plan's name


@dataclass(frozen=True)
class Replay:
    """One season under one plan, lot by lot."""

    chart: Chart
    shows: str  # a label such as "robust (held-out)"
    losses: PageTable


@dataclass
class Section:
    """A heading of the page, and all that stands under it."""

    title: str
    paragraphs: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    tables: list[PageTable] = field(default_factory=list)
    views: list[PlanView] = field(default_factory=list)
    replays: list[Replay] = field(default_factory=list)  # of which one is shown at a time
    shows: str = ""  # completes the line "Shows ...", such as "robust (held-out)"
    above_answer: bool = False  # whether the section comes before the page's answer and notes
    search_for: str = "lot, variety or date"  # the hint in the search box

    @property
    def all_charts(self) -> list[Chart]:
        """The section's own charts, followed by those of its views and replays."""
        parts: list[PlanView | Replay] = [*self.views, *self.replays]
        return [*self.charts, *(part.chart for part in parts if part.chart)]


class _Script(NamedTuple):
    code: str
    digest: str  # its SHA-256 in base 64; the page's security policy runs only such listed scripts


def cell(value: Any, column: str = "", *, exact: bool = False) -> Cell:
    """Format a value for the named column of a table. An `exact` number is not rounded off.

    The column's name decides whether a number is a share, which is shown as a percentage.
    """
    if isinstance(value, pd.Timestamp):
        return Cell(f"{value:%Y-%m-%d}")
    if value is pd.NaT or value is None:
        return Cell("–")
    if isinstance(value, bool | np.bool_):
        return Cell("yes" if value else "no")
    if not isinstance(value, int | float | np.number):
        return Cell(str(value))
    if column.endswith("member"):  # a member's label may be a year, so it gets no thousands comma
        return Cell(str(value), numeric=True)

    value = float(value)
    sort_value = value if np.isfinite(value) else None
    return Cell(_number_text(value, column, exact), numeric=True, value=sort_value)


def _number_text(value: float, column: str, exact: bool) -> str:
    is_share = column in _SHARE_COLUMNS or figure_of(column).unit == "share"
    if is_share and np.isfinite(value):
        return format_percent(value) if abs(value) >= SMALL_SHARE else f"{100 * value:.2g}%"
    if exact or abs(value) < LEAST_ROUNDED:
        return format_number(value)
    return format_rough(value)


def table_of(
    frame: pd.DataFrame, caption: str = "", *, exact: Collection[str] | bool = (), **fields: Any
) -> PageTable:
    """Format a data frame, without its index. Other keywords are fields of the `PageTable`.

    Large numbers are rounded, except in the `exact` columns; True means all of them.
    """
    columns = [str(column) for column in frame.columns]
    if isinstance(exact, bool):
        exact_columns = set(columns) if exact else set()
    else:
        exact_columns = {column for column in columns if column in exact}

    rows = [
        [cell(value, column, exact=column in exact_columns) for value, column in zip(row, columns)]
        for row in frame.itertuples(index=False)
    ]
    return PageTable([_heading(column) for column in columns], rows, caption, **fields)


def _heading(column: str) -> str:
    if "." in column:  # a key of the case is shown as the user wrote it
        return column
    if column in _HEADINGS:
        return _HEADINGS[column]
    return " ".join(_HEADING_WORDS.get(word, word) for word in column.split("_"))


def render(
    title: str,
    answer: str,
    notes: list[str],
    sections: list[Section],
    attrs: Mapping[Any, Any],
    plans: Collection[str] = (),
) -> str:
    """Give the page's HTML.

    answer, notes: the sentences with which the page opens, and the caveats below them.
    attrs: the results' attributes, of which the page gives only the seed.
    plans: the plans' names. If there are several, the reader can switch each off.
    """
    scripts = [_script("twin.reporting", "page.js")]
    if any(section.all_charts for section in sections):
        scripts.insert(0, _script("plotly", "package_data/plotly.min.js"))
    return template("page.html").render(
        title=title,
        answer=answer,
        notes=notes,
        sections=[_with_plans_apart(section) for section in sections],
        plans=plans if len(plans) > 1 else (),
        scripts=scripts,
        seed=attrs.get("seed"),
        version=__version__,
    )


@cache
def template(name: str) -> jinja2.Template:
    """Load one of this folder's HTML templates."""
    loader = jinja2.PackageLoader("twin.reporting", ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["packed"] = _pack_figure
    return environment.get_template(name)


@cache
def _script(package: str, name: str) -> _Script:
    code = files(package).joinpath(name).read_text(encoding="utf-8")
    digest = hashlib.sha256(code.encode()).digest()
    return _Script(code, base64.b64encode(digest).decode())


def _pack_figure(figure: Figure) -> str:
    """Compress a figure into text for an HTML attribute, which page.js unpacks."""
    content = json.dumps(figure, separators=(",", ":"), allow_nan=False)
    # With a fixed mtime, the same figure always gives the same bytes.
    compressed = gzip.compress(content.encode(), compresslevel=6, mtime=0)
    return base64.b64encode(compressed).decode()


def _with_plans_apart(section: Section) -> Section:
    """Give each plan a chart of its own where the plans' bands would hide one another."""
    charts = []
    for chart in section.charts:
        if chart.by_plan:
            charts += _split_by_plan(chart)
        else:
            charts.append(chart)
    return replace(section, charts=charts)


def _split_by_plan(chart: Chart) -> list[Chart]:
    """Make a chart for each plan, on the same scale. Traces of no plan appear in all of them."""
    figure = chart.draw()
    traces = figure["data"]
    owners = [trace.get("meta", {}).get("plan") for trace in traces]

    def draw_only(plan: str) -> Figure:
        kept = [trace for trace, owner in zip(traces, owners) if owner in (plan, None)]
        return figure | {"data": kept}

    plans = [plan for plan in dict.fromkeys(owners) if plan is not None]
    return [
        Chart(chart.name, f"{chart.title}: {plan}", partial(draw_only, plan), plan=plan)
        for plan in plans
    ]


def site_chart_name(name: str, results: xr.Dataset, site: str) -> str:
    """Add the site to a chart's name, if the results have several sites."""
    return name if results.sizes["site"] == 1 else f"{name}/{site}"
