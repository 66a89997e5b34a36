"""`twin.plot`, which gives the charts of an HTML report as Plotly figures."""

from typing import Any, overload

import plotly.graph_objects as go

from twin.errors import InputError, choose_from
from twin.reporting.contents import contents_of
from twin.reporting.drawing import Chart, escape

TITLE_PIXELS = 50  # the height that is added to a chart for its title


class Charts(dict[str, go.Figure]):
    """Figures by name. A notebook shows them all."""

    def _ipython_display_(self) -> None:
        for figure in self.values():
            figure.show()


@overload
def plot(
    subject: Any, name: None = None, *, plan: str | None = None, member: object = None
) -> Charts: ...
@overload
def plot(
    subject: Any, name: str, *, plan: str | None = None, member: object = None
) -> go.Figure: ...
def plot(
    subject: Any, name: str | None = None, *, plan: str | None = None, member: object = None
) -> Charts | go.Figure:
    """Give one chart of a subject's report as a Plotly figure, or all of them by name.

    subject: the results of a run, a study, an update, a fit, a review, or a plan with a front.
    name: the chart that is wanted, such as "spread". None gives them all.
    plan: a plan's name, for the charts that show one plan. By default it is the best plan.
    member: a season's label, such as 2012, for the charts that show one season. By default it is
        the plan's worst season.
    """
    charts = [chart for section in contents_of(subject).sections for chart in section.all_charts]
    if plan is not None:
        charts = _select(charts, "plan", plan)
    if member is not None:
        charts = _select(charts, "member", member)

    # The report puts the best plan first, and that plan's worst season.
    first_by_name: dict[str, Chart] = {}
    for chart in charts:
        first_by_name.setdefault(chart.name, chart)

    if name is None:
        return Charts({chart.name: _plotly_figure(chart) for chart in first_by_name.values()})
    if name not in first_by_name:
        raise InputError(f"there is no chart {name!r}", fix=choose_from(name, first_by_name))
    return _plotly_figure(first_by_name[name])


def _select(charts: list[Chart], field: str, wanted: object) -> list[Chart]:
    """Keep the charts of the wanted plan or member, and those that are of none in particular.

    field: "plan" or "member".
    """
    values = [getattr(chart, field) for chart in charts]
    choices = [value for value in dict.fromkeys(values) if value is not None]
    if str(wanted) not in choices:
        advice = choose_from(str(wanted), choices) if choices else "leave it out"
        raise InputError(f"no chart is of {field} {wanted!r}", fix=advice)
    return [chart for chart, value in zip(charts, values) if value in (None, str(wanted))]


def _plotly_figure(chart: Chart) -> go.Figure:
    """Draw a chart, with the title that is its caption in the report."""
    figure = go.Figure(chart.draw(), layout_template="none")
    title = chart.title if chart.member is None else f"{chart.plan}, {chart.title}"
    return figure.update_layout(
        title={"text": escape(title), "x": 0, "y": 1, "yanchor": "top", "pad": {"t": 8}},
        margin_t=70,
        height=figure.layout.height + TITLE_PIXELS,
    )
