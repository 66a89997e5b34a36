"""Cases, plans, checks and studies as a notebook shows them: the answer, and the main table."""

from typing import Any

import pandas as pd

from twin.case.case import Case
from twin.case.plan import Plan
from twin.chain.metrics import figure_name
from twin.errors import counted
from twin.reporting.page import table_of, template
from twin.runs.wording import format_rough
from twin.setup.findings import Findings

ROWS = 12
_MAIN_TABLES = ("next_ready", "headlines", "varieties", "sizes")


def as_html(subject: Any) -> str:
    said, notes, outline = str(subject), list(getattr(subject, "notes", ())), ""
    frame = next((getattr(subject, name) for name in _MAIN_TABLES if hasattr(subject, name)), None)
    if isinstance(subject, Case):
        size = f"{counted(len(subject.lots), 'lot')} at {counted(len(subject.sites), 'site')}"
        said = f"{subject.name}: {size}, judged by {figure_name(subject.judged_by)}."
        frame, notes = subject.lots.replace("", None).dropna(axis=1, how="all"), [subject.spec.note]
    elif isinstance(subject, Plan):
        promised = (
            "" if subject.promised is None else f", promising {format_rough(subject.promised)}"
        )
        said = f"A plan for {counted(len(subject.table), 'lot')}: {subject.status}{promised}."
        frame = subject.table
    elif isinstance(subject, Findings):
        said = "What looks wrong:" if subject.problems else "Nothing looks wrong."
        notes, outline = [*subject.problems, *notes], subject.outline
    table = None
    if isinstance(frame, pd.DataFrame) and len(frame):
        frame = frame.reset_index() if frame.index.name else frame
        caption = f"The first {ROWS} of {len(frame):,} rows" if len(frame) > ROWS else ""
        table = table_of(frame[:ROWS], caption)
    return template("notebook.html").render(
        said=said, notes=[n for n in notes if n and n not in said], table=table, outline=outline
    )
