"""Cases, plans, checks and studies as a notebook shows them: the answer, and the main table."""

from collections.abc import Sequence
from functools import singledispatch
from typing import NamedTuple

import pandas as pd

from twin.case.case import Case
from twin.case.plan import Plan
from twin.chain.metrics import figure_name
from twin.common.study_result import StudyResult
from twin.errors import counted
from twin.reporting.page import PageTable, table_of, template
from twin.runs.wording import format_rough
from twin.setup.findings import Findings

MOST_ROWS = 12


class _NotebookView(NamedTuple):
    """What a notebook shows of one object."""

    answer: str  # the opening sentences, in bold
    notes: Sequence[str]
    table: pd.DataFrame | None = None
    outline: str = ""  # indented text, shown as it is


def as_html(subject: object) -> str:
    """Give the HTML by which a notebook shows a case, a plan, a check's findings or a study."""
    view = _view_of(subject)
    return template("notebook.html").render(
        answer=view.answer,
        notes=[note for note in view.notes if note],
        table=_first_rows(view.table),
        outline=view.outline,
    )


def _first_rows(table: pd.DataFrame | None) -> PageTable | None:
    if table is None or not len(table):
        return None
    if table.index.name:
        table = table.reset_index()
    caption = ""
    if len(table) > MOST_ROWS:
        caption = f"The first {MOST_ROWS} of {len(table):,} rows"
    return table_of(table[:MOST_ROWS], caption)


@singledispatch
def _view_of(subject: object) -> _NotebookView:
    """Choose what to show of a subject, by its type."""
    return _NotebookView(str(subject), notes=[])


@_view_of.register
def _view_of_study(study: StudyResult) -> _NotebookView:
    answer = str(study)
    notes_not_in_answer = study.notes_beyond(answer)
    return _NotebookView(answer, notes_not_in_answer, study.main_table)


@_view_of.register
def _view_of_case(case: Case) -> _NotebookView:
    size = f"{counted(len(case.lots), 'lot')} at {counted(len(case.sites), 'site')}"
    answer = f"{case.name}: {size}, judged by {figure_name(case.judged_by)}."
    filled_columns = case.lots.replace("", None).dropna(axis=1, how="all")
    return _NotebookView(answer, [case.spec.note], filled_columns)


@_view_of.register
def _view_of_plan(plan: Plan) -> _NotebookView:
    answer = f"A plan for {counted(len(plan.table), 'lot')}: {plan.status}"
    if plan.promised is not None:
        answer += f", promising {format_rough(plan.promised)}"
    return _NotebookView(f"{answer}.", plan.notes, plan.table)


@_view_of.register
def _view_of_findings(findings: Findings) -> _NotebookView:
    answer = "What looks wrong:" if findings.problems else "Nothing looks wrong."
    return _NotebookView(answer, [*findings.problems, *findings.notes], outline=findings.outline)
