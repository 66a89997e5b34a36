"""The page's charts, for scripts and notebooks."""

from typing import Any, overload

import plotly.graph_objects as go

from twin.errors import InputError, choose_from
from twin.reporting.contents import contents_of
from twin.reporting.drawing import Chart, text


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
    """One chart of the report as a Plotly figure, or without a name all of them, by name.

    subject: whatever `report` takes.
    plan, member: for charts of one plan or season; by default the best plan, and its worst season.
    """
    charts = [chart for section in contents_of(subject).sections for chart in section.all_charts]
    for key, wanted in (("plan", plan), ("member", member)):
        known = list(dict.fromkeys(getattr(c, key) for c in charts if getattr(c, key) is not None))
        if wanted is not None and str(wanted) not in known:
            raise InputError(
                f"no chart is of {key} {wanted!r}; "
                f"{choose_from(str(wanted), known) if known else 'leave it out'}"
            )
        charts = [c for c in charts if wanted is None or getattr(c, key) in (None, str(wanted))]
    first: dict[str, Chart] = {}
    for chart in charts:
        first.setdefault(chart.name, chart)
    if name is None:
        return Charts({key: _figure(chart) for key, chart in first.items()})
    if name not in first:
        raise InputError(f"there is no chart {name!r}; {choose_from(name, first)}")
    return _figure(first[name])


def _figure(chart: Chart) -> go.Figure:
    figure = go.Figure(chart.draw(), layout_template="none")
    title = chart.title if chart.member is None else f"{chart.plan}, {chart.title}"
    return figure.update_layout(
        title={"text": text(title), "x": 0, "y": 1, "yanchor": "top", "pad": {"t": 8}},
        margin_t=70,
        height=figure.layout.height + 50,
    )
