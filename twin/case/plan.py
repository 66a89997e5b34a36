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
from twin.case.tables import TableLike, read_table, write_table
from twin.errors import warn
from twin.files import PathLike, Source


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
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

    @property
    def gap(self) -> float | None:
        """How far the objective may be from the best, as a share of the objective."""
        if self.objective is None or self.bound is None:
            return None
        return abs(self.objective - self.bound) / max(abs(self.objective), 1e-9)

    def save(self, path: PathLike) -> None:
        """As CSV, or as a workbook if the name ends in .xlsx."""
        write_table(self.table, path, self.made_from)

    def __repr__(self) -> str:
        return f"<Plan: {len(self.table):,} lots, {self.status}, objective {self.objective}>"


PlanLike: TypeAlias = Plan | pd.DataFrame | PathLike


def load_plan(case: Case, plan: PlanLike) -> Plan:
    """Read a plan from a file or a DataFrame, and check it against the case."""
    if isinstance(plan, Plan):
        return replace(plan, table=_read(case, plan.table)) if case.has_lots else plan
    if isinstance(plan, pd.DataFrame):
        return Plan(_read(case, plan), made_from=case.inputs)
    source = Source.read(plan)
    return Plan(_read(case, source), file=source.path, made_from=case.inputs)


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
    for doubt in table.doubts():
        if doubt.matters:
            warn(doubt.text)
    return kind.plan_table(case, decided)
