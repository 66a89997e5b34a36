"""The plan on the board: plan.csv with its pins, its earlier states, and proposed changes to it.

The board is the screen on which the user moves lots between planting days. A pin is the user's
mark that planners must not move a lot. A proposal is a better plan that a planner has found.

The plan starts as the original plan, which is the dates in the user's list of lots. Each save
puts the file that it replaces into the history, from which `undo` brings it back. The user may
edit the list afterwards: a lot that the board has not changed then follows the list, and lots
that the list gains or loses are added to the plan or dropped from it.
"""

import json
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

import twin
from twin.app.plain_csv import in_plain_numbers, read_as_text, read_output
from twin.app.workspace import PLAN, Workspace
from twin.case.plan import decisions, plan_table
from twin.case.plan_limits import original_plan
from twin.errors import InputError, collected_warnings
from twin.tables import TableLike, read_table, table_bytes

PROPOSAL = "proposal.csv"
PROPOSED_CHANGES = "proposal-report/changes.csv"  # written together with the proposal
HISTORY = "plan-history"  # a folder of earlier plans, from 000001.csv on
LAST_SEEN_ORIGINAL = f"{HISTORY}/list.csv"  # the original plan, as the board last saw it
MOST_UNDO_STEPS = 200
_STEP_DIGITS = 6  # in the name of a file in the history


@dataclass(frozen=True)
class WorkingPlan:
    """The plan that the board shows and edits."""

    workspace: Workspace
    case: twin.Case
    # The columns of plan.csv except `pinned`, with a row for each lot in the case's order.
    table: pd.DataFrame
    pinned: np.ndarray  # by lot: whether the user has forbidden planners to move it

    @classmethod
    def load(cls, workspace: Workspace) -> "WorkingPlan":
        """Load the workspace's plan. Until plan.csv is first written, that is the original plan."""
        case = workspace.case()
        if case.decides != "dates":
            raise InputError(f"The app plans planting dates, and this case plans {case.decides}.")
        if not workspace.has(PLAN):
            return cls(workspace, case, original_table(case), pinned=np.zeros(len(case.lots), bool))

        with workspace.lock:
            _follow_edits_of_list(workspace)

        refitted_rows = refit_to_list(workspace, PLAN)
        with collected_warnings():
            if refitted_rows is None:
                table = twin.load_plan(case, workspace.path(PLAN)).table
                pinned = _read_pins(case, workspace.source(PLAN))
            else:
                table = twin.load_plan(case, refitted_rows).table
                pinned = _read_pins(case, refitted_rows)
        return cls(workspace, case, table, pinned)

    @property
    def varieties(self) -> np.ndarray:
        """The name of each lot's variety in this plan."""
        chosen_options = decisions(self.case, twin.Plan(self.table)).effective_options
        return self.case.option_column("variety")[chosen_options]

    def place_of(self, lot: str) -> int:
        """Give a lot's row number, or raise an InputError if there is no such lot."""
        if lot not in self.case.lot_index:
            raise InputError(f"There is no field {lot!r}.")
        return int(self.case.lot_index.get_loc(lot))

    def save(self, table: pd.DataFrame, pinned: np.ndarray) -> None:
        """Check a new plan against the case, and write it in place of this one."""
        with collected_warnings():
            table = twin.load_plan(self.case, table).table
        if self.workspace.has(PLAN):
            old_content = self.workspace.source(PLAN).data
        else:
            old_content = self.as_file()
        new_plan = replace(self, table=table, pinned=pinned)
        _replace_plan(self.workspace, new_plan.as_file(), old_content)

    def as_file(self) -> bytes:
        """Give the content of plan.csv. It has the column `pinned` only if a lot is pinned."""
        table = self.table
        if self.pinned.any():
            table = table.assign(pinned=np.where(self.pinned, "yes", ""))
        return table_bytes(table)

    def ensure_saved(self) -> str:
        """Make sure that plan.csv exists and fits the case, and give its name for a command."""
        if not self.workspace.has(PLAN):
            original = _original_as_file(self.case)
            self.workspace.write({PLAN: self.as_file(), LAST_SEEN_ORIGINAL: original})
        elif refit_to_list(self.workspace, PLAN) is not None:
            self.save(self.table, self.pinned)  # `load` has already fitted these to the list
        return PLAN

    def as_lots(self) -> bytes:
        """Give the list of lots as CSV, with this plan's dates, and with pinned lots as `fixed`."""
        # These columns mark windows that were derived from `window_days`. They are dropped so
        # that the windows stay where they are, and are not derived again from the new dates.
        derived_columns = ["derived_early_planting_date", "derived_late_planting_date"]
        lots = self.case.lots.drop(columns=derived_columns, errors="ignore").assign(
            original_planting_date=self.table["planting_date"].to_numpy(),
            fixed=np.where(self.pinned | self.case.fixed, "yes", ""),
        )
        if "variety" in self.table:
            lots = lots.assign(variety=self.varieties)
        return in_plain_numbers(lots)

    def write_as_original(self, name: str) -> list[str]:
        """Write `as_lots` to a file, and give the arguments that make a command use that file.

        The command then counts its changes from this plan, and leaves the pinned lots alone.
        """
        self._check_pins_within_windows()
        self.workspace.write({name: self.as_lots()})
        arguments = ["--set", f"lots={name}"]

        # The column `fixed` now holds the pins, so it must be read even if the case ignores it.
        ignored = self.case.spec.tables.ignore
        still_ignored = [header for header in ignored if header.strip().lower() != "fixed"]
        if len(still_ignored) < len(ignored):
            arguments += ["--set", f"tables.ignore={json.dumps(still_ignored, ensure_ascii=False)}"]
        return arguments

    def _check_pins_within_windows(self) -> None:
        dates = self.table["planting_date"].to_numpy("M8[D]")
        window_opens, window_closes = self.case.windows
        is_outside = (dates < window_opens) | (dates > window_closes)
        # `case.fixed` marks the lots that the user's own list forbids planners to move.
        is_stuck = (self.pinned | self.case.fixed) & is_outside
        if is_stuck.any():
            raise InputError(
                f"{self.case.lot_index[is_stuck][0]} is pinned outside its window",
                fix="move it, unpin it, or widen its window in the set-up.",
            )

    def proposed_changes(self) -> pd.DataFrame:
        """Give the proposed changes, with their reasons, that still apply to this plan.

        A change applies if its lot is unpinned, and still has the change's old date and variety.
        The column `needs` lists the lots whose changes must be taken together with each row's.
        """
        if not (self.workspace.has(PROPOSAL) and self.workspace.has(PROPOSED_CHANGES)):
            return pd.DataFrame()
        changes = read_output(
            self.workspace, PROPOSED_CHANGES, dates=["old_date", "new_date"], numbers=["worth"]
        )
        changes = changes[changes["lot"].isin(self.case.lot_index)]
        lot_rows = self.case.lot_index.get_indexer(changes["lot"])

        # Dates are compared as integers, so that NaT, for a lot that is left out, equals NaT.
        current_dates = self.table["planting_date"].to_numpy("M8[D]")[lot_rows].astype(int)
        still_applies = current_dates == changes["old_date"].to_numpy("M8[D]").astype(int)
        if "old_variety" in changes:
            still_applies &= changes["old_variety"].to_numpy() == self.varieties[lot_rows]

        changes = changes[still_applies & ~self.pinned[lot_rows]]
        return changes.assign(needs=_list_needed_changes(changes))


def _read_pins(case: twin.Case, plan: TableLike) -> np.ndarray:
    """Say for each of the case's lots whether a plan's column `pinned` marks it."""
    table = read_table(plan, "plan", ["lot", "pinned"], case.dialect)
    pinned_lots = table.names("lot", case.lot_index)[table.yes_or_no("pinned")]
    return case.lot_index.isin(pinned_lots)


def _list_needed_changes(changes: pd.DataFrame) -> list[list[str]]:
    """List, for each change, the lots whose changes it cannot be taken without.

    If undoing A's change means undoing B's too, then B's change needs A's.
    """
    # By lot: the lots whose changes must be undone along with its own, joined by "; ".
    undo_with = dict(zip(changes["lot"], changes["undo_with"]))
    needs = []
    for lot in undo_with:
        needs.append(
            [other for other, names in undo_with.items() if f"; {lot}; " in f"; {names}; "]
        )
    return needs


def original_table(case: twin.Case) -> pd.DataFrame:
    """Give the original plan. A required lot with no date is planted when its window opens."""
    original = original_plan(case)
    window_opens, _ = case.windows
    lacks_date = np.isnat(original.values) & ~case.optional
    original.values[lacks_date] = window_opens[lacks_date]
    return plan_table(case, original)


def _original_as_file(case: twin.Case) -> bytes:
    return table_bytes(original_table(case))


def history(workspace: Workspace) -> list[str]:
    """List the files of the earlier plans, the oldest first."""
    paths = workspace.path(HISTORY).glob("[0-9]" * _STEP_DIGITS + ".csv")
    return sorted(f"{HISTORY}/{path.name}" for path in paths)


def _replace_plan(workspace: Workspace, new_content: bytes, old_content: bytes) -> None:
    """Write plan.csv, and in the same step add its old content to the history."""
    steps = history(workspace)
    last_number = int(PurePosixPath(steps[-1]).stem) if steps else 0
    files = {
        f"{HISTORY}/{last_number + 1:0{_STEP_DIGITS}}.csv": old_content,
        PLAN: new_content,
        LAST_SEEN_ORIGINAL: _original_as_file(workspace.case()),
    }
    workspace.write(files, remove=tuple(steps[:-MOST_UNDO_STEPS]))


def undo(workspace: Workspace) -> None:
    """Bring back the latest plan in the history."""
    steps = history(workspace)
    if not steps:
        raise InputError("There is nothing to undo.")
    workspace.write({PLAN: workspace.source(steps[-1]).data})
    workspace.write({}, remove=(steps[-1],))


def _follow_edits_of_list(workspace: Workspace) -> None:
    """If the list's dates or varieties were edited since the board last saw it, update plan.csv."""
    new_original = _original_as_file(workspace.case())
    old_original = None
    if workspace.has(LAST_SEEN_ORIGINAL):
        old_original = workspace.source(LAST_SEEN_ORIGINAL).data
    if old_original == new_original:
        return

    if old_original:
        old_plan = workspace.source(PLAN).data
        new_plan = _carry_over_edits(old_plan, old_original, new_original)
        if new_plan is not None:
            _replace_plan(workspace, new_plan, old_plan)
            return
    workspace.write({LAST_SEEN_ORIGINAL: new_original})


def _carry_over_edits(plan: bytes, old_original: bytes, new_original: bytes) -> bytes | None:
    """Copy edits of the list's dates and varieties into a plan. All three arguments are CSV.

    A lot takes the edit only if it is unpinned, and still has the old original's date and variety.
    Return the new content of the plan, or None if it does not change. This works on the files'
    text, since the plan may no longer fit the case.
    """
    rows = _read_plan_rows(plan)
    if rows is None:
        return None
    columns = [name for name in ("planting_date", "variety") if name in rows]

    def cells_in(original: bytes) -> np.ndarray:
        """Give an original's cells for the plan's lots and columns. A missing lot has NaN."""
        table = read_as_text(original).set_index("lot").reindex(rows["lot"])
        return table.reindex(columns=columns, fill_value="").to_numpy()

    plan_cells = rows[columns].to_numpy()
    old_cells = cells_in(old_original)
    new_cells = cells_in(new_original)

    is_as_old_original = (plan_cells == old_cells).all(axis=1)
    was_edited = (plan_cells != new_cells).any(axis=1)
    is_still_listed = pd.notna(new_cells[:, 0])
    is_unpinned = np.asarray(rows.get("pinned", "") == "")
    follows = is_as_old_original & was_edited & is_still_listed & is_unpinned
    if not follows.any():
        return None

    rows.loc[follows, columns] = new_cells[follows]
    # A `heat_mark` is the heat at which a lot is planted, worked out for the old dates.
    return table_bytes(rows.drop(columns="heat_mark", errors="ignore"))


def refit_to_list(workspace: Workspace, name: str) -> pd.DataFrame | None:
    """Read a plan's file as text, and fit its rows to a list that has gained or lost lots.

    A new lot gets its row of the original plan, and a lot that is no longer listed is dropped.
    Return None if the plan already has just the list's lots, or is not as the app writes it.
    """
    case = workspace.case()
    rows = _read_plan_rows(workspace.source(name).data)
    if rows is None:
        return None
    listed_lots = case.lot_index.str.casefold()
    planned_lots = rows["lot"].str.strip().str.casefold()
    if set(planned_lots) == set(listed_lots):
        return None

    new_rows = original_table(case)[~listed_lots.isin(planned_lots)]
    new_rows = new_rows.assign(planting_date=new_rows["planting_date"].dt.strftime("%Y-%m-%d"))
    rows = pd.concat([rows, new_rows], ignore_index=True)

    # The settings of the heat clock are the same in every row of a plan.
    clock_settings = rows.filter(["follow_heat", "heat_years"]).ffill()
    unlisted_rows = planned_lots.index[~planned_lots.isin(listed_lots)]
    return rows.assign(**clock_settings).drop(index=unlisted_rows).fillna("")


def _read_plan_rows(content: bytes) -> pd.DataFrame | None:
    """Read a plan's cells as text, or give None if the file is not as the app writes it."""
    try:
        rows = read_as_text(content)
    except ValueError:
        return None
    return rows if {"lot", "planting_date"} <= set(rows) else None
