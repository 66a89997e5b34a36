"""A plan: what is decided before the season."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.crew_sheet import crew_cells, lots_with_unused_entries
from twin.case.decisions import Decisions
from twin.case.handover import Handover
from twin.case.kinds import kind_of
from twin.common.notebooks import ShownInNotebooks
from twin.errors import format_names, warn
from twin.storage.files import PathLike, Source
from twin.storage.outputs import check_writable, write_file
from twin.tables import TableLike, read_table

# In a front's table, the column "in_sample:waste" holds the waste on the members planned on.
IN_SAMPLE_PREFIX = "in_sample:"
_LEAST_DIVISOR = 1e-9  # keeps the gap finite when the objective is zero


@dataclass(frozen=True, eq=False, repr=False)
class Plan(ShownInNotebooks):
    """A table of decisions, and what its planner knows about it.

    table: `lot` and `planting_date`, with `area` or `harvest_date` where those are decided.
    status: "optimal" only if proved; "feasible" otherwise; "given" if no planner made it.
    objective: what the planner aimed at, as the chain measures it on the members planned on.
    bound: a value of that objective which no plan can beat; None where none is proved.
    promised: the mean profit, cost or other ranking figure that the planner expects. Unlike
        `objective`, it puts no weight on risk, and it may be measured on fresh members.
    train: the calendar years whose weather the planner saw, where that is known.
    notes: sentences from the planner, for the user.
    details: further figures from the planner, by name.
    front, alternatives: from a planner with several objectives, the table and plans of its front.
    file: the file that the plan was read from, if any.
    assumes: caveats, such as "This case assumes no error in heat needs". A front's report takes
        them from here, as it is made from the plan and not from a run's results.
    made_from: the input files behind the plan, which `save` refuses to overwrite.
    saves_with: what `save` puts into a workbook or a calendar besides the plan. It has no other
        use: code that needs a case or a forecast takes it as an argument.
    warnings: the warnings that were given while the plan was made or read.
    crew_entries: if the plan was read from a workbook that a crew fills in, its cells by lot.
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
    file: Path | None = field(default=None, compare=False)
    assumes: tuple[str, ...] = field(default=(), compare=False)
    made_from: tuple[Path, ...] = field(default=(), compare=False)
    saves_with: Handover | None = field(default=None, compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    crew_entries: pd.DataFrame | None = field(default=None, compare=False)

    @property
    def gap(self) -> float | None:
        """How far the objective may be from the best, as a share of the objective."""
        if self.objective is None or self.bound is None:
            return None
        return abs(self.objective - self.bound) / max(abs(self.objective), _LEAST_DIVISOR)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write a workbook if the name ends in .xlsx, a calendar if in .ics, and otherwise CSV.

        force: overwrite a workbook even if someone has changed it.
        """
        check_writable(path, folder=False, inputs=self.made_from, force=force)
        # Imported here, because the reporting package imports this module.
        from twin.reporting.handover import plan_bytes

        write_file(path, plan_bytes(self, self.saves_with, path), self.made_from, force=force)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"saves_with": None}  # a whole case is too much to send with each plan

    def __copy__(self) -> "Plan":
        return replace(self)  # the default copy would lose `saves_with` through `__getstate__`

    def __deepcopy__(self, memo: dict[int, Any]) -> "Plan":
        copied = Plan(**deepcopy(self.__getstate__(), memo))
        return replace(copied, saves_with=self.saves_with)

    def __repr__(self) -> str:
        return f"<Plan: {len(self.table):,} lots, {self.status}, objective {self.objective}>"


PlanLike: TypeAlias = Plan | pd.DataFrame | PathLike


def load_plan(case: Case, plan: PlanLike) -> Plan:
    """Read a plan from a file or a DataFrame, and check it against the case."""
    loaded = read_plan(case, plan)
    is_newly_read = not isinstance(plan, Plan)
    if is_newly_read:
        warn_of_unused_entries(loaded)
    return loaded


def read_plan(case: Case, plan: PlanLike) -> Plan:
    """Do what `load_plan` does, but give no warning about the crew's entries."""
    if isinstance(plan, Plan):
        if not case.has_lots:
            return plan
        if plan.saves_with is None or plan.saves_with.case is not case:
            plan = replace(plan, saves_with=Handover(case))
        table, _ = _read(case, plan.table)
        return replace(plan, table=table)

    source = plan if isinstance(plan, pd.DataFrame) else Source.read(plan)
    table, crew_entries = _read(case, source)
    file = source.path if isinstance(source, Source) else None
    return Plan(
        table,
        file=file,
        made_from=case.inputs,
        saves_with=Handover(case),
        crew_entries=crew_entries,
    )


def warn_of_unused_entries(plan: Plan, used: pd.DataFrame | None = None) -> None:
    """Warn of what the crew entered in a plan's workbook, if it is going to be ignored.

    used: in an update, the table of facts by lot. What that table holds needs no warning.
    """
    unused = lots_with_unused_entries(plan.crew_entries, used)
    if unused:
        warn(
            f"{plan.file or 'the plan table'}: what the crew entered for {format_names(unused)} "
            "is not used",
            fix="to use it, give this sheet to `twin update` as --actuals",
        )


def plan_table(case: Case, decided: Decisions | np.ndarray) -> pd.DataFrame:
    """Make a plan's table from its decisions, or from each lot's date or area."""
    if not isinstance(decided, Decisions):
        decided = Decisions(decided)
    return kind_of(case).plan_table(case, decided)


def decisions(case: Case, plan: Plan) -> Decisions:
    """Give the decisions of a plan that `load_plan` has checked, as arrays."""
    return kind_of(case).decisions(case, plan.table)


def _read(case: Case, source: TableLike) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Read and check a plan's table. Also give the crew's sheet, if the table is one."""
    kind = kind_of(case)
    optional_columns = kind.plan_columns
    columns = ["lot", kind.column, *optional_columns]  # `kind.column` holds the decision
    table = read_table(
        source,
        "plan",
        columns,
        case.dialect,
        case.lot_aliases,
        # Unless the headers that match exactly are enough, others are matched by their words.
        enough=lambda present: "lot" in present and kind.column in present,
    )
    decided = kind.read_plan(case, table)

    # A crew's sheet has many columns besides the plan's, so those need no warning.
    sheet = crew_cells(table)
    table.warn(harmless=() if sheet is None else table.headers)
    return kind.plan_table(case, decided), sheet
