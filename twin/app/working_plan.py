"""The plan on the board: plan.csv with its pins, its earlier states, and proposed changes to it."""

import io
import json
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

import twin
from twin.app.workspace import PLAN, Workspace
from twin.case.plan import decisions, plan_table
from twin.case.plan_limits import original_plan
from twin.errors import InputError, collected_warnings
from twin.tables import read_table, table_bytes
from twin.tables.writer import unescape

HISTORY, PROPOSAL = "plan-history", "proposal.csv"
LISTED = f"{HISTORY}/list.csv"  # the list's own plan, as the board last saw it
MOST_STEPS_BACK = 200


@dataclass(frozen=True)
class WorkingPlan:
    space: Workspace
    case: twin.Case
    table: pd.DataFrame  # by lot, in the case's order
    pinned: np.ndarray

    @classmethod
    def of(cls, space: Workspace) -> "WorkingPlan":
        """Until it is first changed, it is the user's own plan."""
        case = space.case()
        if case.decides != "dates":
            raise InputError(f"The app plans planting dates, and this case plans {case.decides}.")
        if not space.has(PLAN):
            return cls(space, case, own_plan(case), np.zeros(len(case.lots), bool))
        with space.lock:
            _follow_list(space)
        source = space.source(PLAN) if (rows := refitted(space, PLAN)) is None else rows
        with collected_warnings():
            table = twin.load_plan(case, space.path(PLAN) if rows is None else rows).table
            pins = read_table(source, "plan", ["lot", "pinned"], case.dialect)
        named = pins.names("lot", case.lot_index)[pins.truth("pinned")]
        return cls(space, case, table, case.lot_index.isin(named))

    @property
    def varieties(self) -> np.ndarray:
        return self.case.option_column("variety")[
            decisions(self.case, twin.Plan(self.table)).chosen
        ]

    def place_of(self, lot: str) -> int:
        if lot not in self.case.lot_index:
            raise InputError(f"There is no field {lot!r}.")
        return int(self.case.lot_index.get_loc(lot))

    def save(self, table: pd.DataFrame, pinned: np.ndarray) -> None:
        with collected_warnings():
            table = twin.load_plan(self.case, table).table
        before = self.space.source(PLAN).data if self.space.has(PLAN) else self.as_file()
        _write(self.space, WorkingPlan(self.space, self.case, table, pinned).as_file(), before)

    def as_file(self) -> bytes:
        pins = {"pinned": np.where(self.pinned, "yes", "")} if self.pinned.any() else {}
        return table_bytes(self.table.assign(**pins))

    def on_disk(self) -> str:
        """Its file's name, for a command."""
        if not self.space.has(PLAN):
            self.space.write({PLAN: self.as_file(), LISTED: _listed(self.case)})
        elif refitted(self.space, PLAN) is not None:
            self.save(self.table, self.pinned)
        return PLAN

    def as_lots(self) -> bytes:
        """The case's lots with this as their original plan, so that changes count from it."""
        # Windows from window_days would otherwise follow the new dates.
        derived = ["derived_early_planting_date", "derived_late_planting_date"]
        lots = self.case.lots.drop(columns=derived, errors="ignore").assign(
            original_planting_date=self.table["planting_date"].to_numpy(),
            fixed=np.where(self.pinned | self.case.fixed, "yes", ""),
        )
        lots = lots.assign(variety=self.varieties) if "variety" in self.table else lots
        return in_plain_numbers(lots)

    def as_original(self, name: str) -> list[str]:
        """Write those lots to a file, and give the words by which a command takes it."""
        dates, (first, last) = self.table["planting_date"].to_numpy("M8[D]"), self.case.windows
        if (outside := (self.pinned | self.case.fixed) & ((dates < first) | (dates > last))).any():
            raise InputError(
                f"{self.case.lot_index[outside][0]} is pinned outside its window; move it, unpin "
                "it, or widen its window in the set-up."
            )
        self.space.write({name: self.as_lots()})
        words, ignored = ["--set", f"lots={name}"], self.case.spec.tables.ignore
        kept = [header for header in ignored if header.strip().lower() != "fixed"]
        if len(kept) < len(ignored):  # that column now holds the pins
            words += ["--set", f"tables.ignore={json.dumps(kept, ensure_ascii=False)}"]
        return words

    def proposed(self) -> pd.DataFrame:
        """The proposal's changes, with their reasons, that still start from this plan."""
        file = f"{PROPOSAL.removesuffix('.csv')}-report/changes.csv"
        if not (self.space.has(PROPOSAL) and self.space.has(file)):
            return pd.DataFrame()
        rows = read_output(self.space, file, dates=["old_date", "new_date"], numbers=["worth"])
        rows = rows[rows["lot"].isin(self.case.lot_index)]
        places = self.case.lot_index.get_indexer(rows["lot"])
        now = self.table["planting_date"].to_numpy("M8[D]")[places]
        same = now.astype(int) == rows["old_date"].to_numpy("M8[D]").astype(int)
        if "old_variety" in rows:
            same &= rows["old_variety"].to_numpy() == self.varieties[places]
        rows = rows[same & ~self.pinned[places]]
        # A change that must be undone with another cannot be taken without it.
        undone = dict(zip(rows["lot"], rows["undo_with"]))
        needs = [[lot for lot in undone if f"; {own}; " in f"; {undone[lot]}; "] for own in undone]
        return rows.assign(needs=needs)


def own_plan(case: twin.Case) -> pd.DataFrame:
    """A field with no date of its own starts at the opening of its window."""
    own = original_plan(case)
    undated = np.isnat(own.values) & ~case.optional
    own.values[undated] = case.windows[0][undated]
    return plan_table(case, own)


def _listed(case: twin.Case) -> bytes:
    return table_bytes(own_plan(case))


def _write(space: Workspace, plan: bytes, before: bytes) -> None:
    """What it replaces goes into the history, in the same step."""
    steps = history(space)
    number = int(steps[-1][-10:-4]) + 1 if steps else 1
    files = {f"{HISTORY}/{number:06}.csv": before, PLAN: plan, LISTED: _listed(space.case())}
    space.write(files, tuple(steps[:-MOST_STEPS_BACK]))


def _follow_list(space: Workspace) -> None:
    """A field that stood as the list had it takes the list's new date and variety.

    This works on the files' text, since the old plan may no longer fit the case.
    """
    listed = _listed(space.case())
    seen = space.source(LISTED).data if space.has(LISTED) else None
    if seen == listed:
        return
    if seen and (rows := _rows(space.source(PLAN).data)) is not None:
        old, new = (_texts(data).set_index("lot").reindex(rows["lot"]) for data in (seen, listed))
        columns = [name for name in ("planting_date", "variety") if name in rows]
        cells = rows[columns].to_numpy()
        was, now = (own.reindex(columns=columns, fill_value="").to_numpy() for own in (old, new))
        follows = (cells == was).all(axis=1) & (cells != now).any(axis=1) & pd.notna(now[:, 0])
        follows &= np.asarray(rows.get("pinned", "") == "")
        if follows.any():
            rows.loc[follows, columns] = now[follows]
            plan = table_bytes(rows.drop(columns="heat_mark", errors="ignore"))
            return _write(space, plan, space.source(PLAN).data)
    space.write({LISTED: listed})


def plain_number(cell: object) -> object:
    """Never with three decimals: a case with decimal commas would read 1.255 back as 1255."""
    if not isinstance(cell, float) or np.isnan(cell):
        return cell
    return re.sub(r"\.\d{3}$", r"\g<0>0", f"{cell:.15g}")


def in_plain_numbers(table: pd.DataFrame) -> bytes:
    return table_bytes(table.assign(**table.select_dtypes(float).map(plain_number)))


def refitted(space: Workspace, name: str) -> pd.DataFrame | None:
    """A plan's rows, if the list has gained or lost fields since. New ones are as in the list."""
    case = space.case()
    if (rows := _rows(space.source(name).data)) is None:
        return None
    known, named = case.lot_index.str.casefold(), rows["lot"].str.strip().str.casefold()
    if set(named) == set(known):
        return None
    new = own_plan(case)[~known.isin(named)]
    new = new.assign(planting_date=new["planting_date"].dt.strftime("%Y-%m-%d"))
    rows = pd.concat([rows, new], ignore_index=True)
    clock = rows.filter(["follow_heat", "heat_years"]).ffill()  # a plan has one of each
    return rows.assign(**clock).drop(index=named.index[~named.isin(known)]).fillna("")


def _rows(plan: bytes) -> pd.DataFrame | None:
    """None if it is not as the app writes it."""
    try:
        rows = _texts(plan)
    except ValueError:
        return None
    return rows if {"lot", "planting_date"} <= set(rows) else None


def _texts(content: bytes) -> pd.DataFrame:
    return pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False).map(unescape)


def history(space: Workspace) -> list[str]:
    return sorted(f"{HISTORY}/{p.name}" for p in space.path(HISTORY).glob(f"{'[0-9]' * 6}.csv"))


def undo(space: Workspace) -> None:
    if not (steps := history(space)):
        raise InputError("There is nothing to undo.")
    space.write({PLAN: space.source(steps[-1]).data})
    space.write({}, (steps[-1],))


def read_output(space: Workspace, name: str, dates: list[str], numbers: list[str]) -> pd.DataFrame:
    """A table that a command wrote. Names stay text, whatever they look like."""
    table = _texts(space.source(name).data)
    for columns, read in ((dates, pd.to_datetime), (numbers, pd.to_numeric)):
        table = table.assign(**{c: read(table[c], errors="coerce") for c in columns if c in table})
    return table
