"""A plan: what is decided before the season."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.lots import LOT_ALIASES
from twin.case.policy import Policy
from twin.case.tables import TableLike, read_table
from twin.errors import warn
from twin.files import PathLike, Source
from twin.outputs import write_file
from twin.parts import ShownInNotebooks, load_part


@dataclass(frozen=True)
class Context:
    """What a workbook or a calendar needs besides the plan's table."""

    case: Case
    policy: Policy | None = None
    lots: pd.DataFrame | None = None  # an update's forecast for each
    facts: pd.DataFrame | None = None  # and what it was told


@dataclass(frozen=True, eq=False, repr=False)
class Plan(ShownInNotebooks):
    """A table of decisions, and what its planner knows about it.

    table: `lot` and `planting_date`, with `area` or `harvest_date` where those are decided.
    status: "optimal" only if proved; "feasible" otherwise; "given" if no planner made it.
    objective: what the planner aimed at, as the chain measures it on the members planned on.
    bound: what no plan can beat there; None where none is proved.
    promised: the case's headline figure on the weather that the plan was made for.
    train: the calendar years whose weather the planner saw, where that is known.
    """

    table: pd.DataFrame
    status: str = "given"
    objective: float | None = None
    bound: float | None = None
    promised: float | None = None
    train: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    front: pd.DataFrame | None = None
    alternatives: Mapping[str, "Plan"] = field(default_factory=dict, compare=False)
    file: Path | None = field(default=None, compare=False)  # that it was read from
    assumes: tuple[str, ...] = field(default=(), compare=False)  # for the report of a front
    made_from: tuple[Path, ...] = field(default=(), compare=False)
    context: Context | None = field(default=None, compare=False)

    @property
    def gap(self) -> float | None:
        """How far the objective may be from the best, as a share of the objective."""
        if self.objective is None or self.bound is None:
            return None
        return abs(self.objective - self.bound) / max(abs(self.objective), 1e-9)

    def save(self, path: PathLike) -> None:
        """As a workbook if the name ends in .xlsx, a calendar if in .ics, and otherwise CSV."""
        write_file(path, load_part("reporting.handover.plan_bytes")(self, path), self.made_from)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"context": None}  # a whole case is too much to send with each plan

    def __repr__(self) -> str:
        return f"<Plan: {len(self.table):,} lots, {self.status}, objective {self.objective}>"


PlanLike: TypeAlias = Plan | pd.DataFrame | PathLike


def load_plan(case: Case, plan: PlanLike) -> Plan:
    """Read a plan from a file or a DataFrame, and check it against the case."""
    context = Context(case)
    if isinstance(plan, Plan):
        context = plan.context if plan.context and plan.context.case is case else context
        return (
            replace(plan, table=_read(case, plan.table), context=context) if case.has_lots else plan
        )
    if isinstance(plan, pd.DataFrame):
        return Plan(_read(case, plan), made_from=case.inputs, context=context)
    source = Source.read(plan)
    return Plan(_read(case, source), file=source.path, made_from=case.inputs, context=context)


def plan_table(case: Case, decided: Decisions | np.ndarray) -> pd.DataFrame:
    decided = decided if isinstance(decided, Decisions) else Decisions(decided)
    return kind_of(case).plan_table(case, decided)


def decisions(case: Case, plan: Plan) -> Decisions:
    """Of a plan that `load_plan` has checked."""
    return kind_of(case).decisions(case, plan.table)


def _read(case: Case, source: TableLike) -> pd.DataFrame:
    kind = kind_of(case)
    columns = ["lot", kind.column, *kind.plan_columns]
    table = read_table(source, "plan", columns, case.dialect, {"lot": LOT_ALIASES})
    decided = kind.read_plan(case, table)
    # A workbook carries the lots' own columns, and those for the crew.
    carried = table.headers if {"planted", "harvested"} <= set(table.headers) else ()
    for doubt in table.doubts(harmless=carried):
        if doubt.matters:
            warn(doubt.text)
    return kind.plan_table(case, decided)
