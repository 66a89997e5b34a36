"""Which changes must be undone together, for a plan to go on keeping its limits."""

from dataclasses import replace

import numpy as np

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan_limits import SLACK, Choices, is_closed
from twin.planners.dates.limits.feasible import FeasibleSet

MOST_TOGETHER = 40


class Undoing:
    """A row that the plan breaks already may stay broken, but by no more."""

    def __init__(self, case: Case, old: Decisions, new: Decisions) -> None:
        self.old, self.new = old, new
        both = (np.stack(pair, axis=1).ravel() for pair in zip(Choices.of(new), Choices.of(old)))
        rows = FeasibleSet.over(case, Choices(*both), old, None)
        self.names = np.array([limit.name for limit in rows.limits], object)[rows.limit_of_row]
        self.steps = (rows.matrix[:, 1::2] - rows.matrix[:, ::2]).tocsc()  # (row, lot)
        sums, old_sums = (rows.matrix[:, first::2].sum(axis=1) for first in (0, 1))
        self.least, self.most = np.minimum(rows.low - sums, 0), np.maximum(rows.high - sums, 0)
        self.was_over = (old_sums > rows.high + 100 * SLACK) * 1 - (
            old_sums < rows.low - 100 * SLACK
        )
        self.barred = np.select(
            [case.outside_window(old.values), is_closed(case, old.values)],
            ["its planting window", "field.closed"],
            "",
        )

    def without(self, lots: list[int]) -> Decisions:
        back = np.isin(np.arange(len(self.old.values)), lots)
        return replace(
            self.new,
            values=np.where(back, self.old.values, self.new.values),
            options=np.where(back, self.old.chosen, self.new.chosen),
        )

    def forbidding(self, lot: int) -> list[str]:
        """The limits that undoing this change alone would break."""
        return self._named(lot, self._excess(self._step([lot])) != 0)

    def mended(self, lot: int) -> list[str]:
        """The limits that the original plan breaks, and that this change helps to keep."""
        return self._named(lot, self._step([lot]) * self.was_over > 0)

    def group(self, lot: int) -> list[int] | None:
        """The lot, and then a few others that make room for it. None if none are found."""
        group = [lot]
        while (excess := self._excess(step := self._step(group))).any():
            helps = (self.steps.T @ np.sign(excess) < 0) & (self.barred == "")
            helps[group] = False
            if not helps.any() or len(group) > MOST_TOGETHER:
                return None
            left = self._excess(step + self.steps[:, helps].toarray().T)
            group.append(int(np.flatnonzero(helps)[np.abs(left).sum(axis=1).argmin()]))
        for other in group[1:]:
            if not self._excess(self._step(fewer := [n for n in group if n != other])).any():
                group = fewer
        return None if self.barred[lot] else group

    def _step(self, lots: list[int]) -> np.ndarray:
        step: np.ndarray = self.steps @ np.bincount(lots, minlength=self.steps.shape[1])
        return step

    def _excess(self, step: np.ndarray) -> np.ndarray:
        excess = step - np.clip(step, self.least, self.most)
        return np.where(np.abs(excess) > 100 * SLACK, excess, 0)

    def _named(self, lot: int, rows: np.ndarray) -> list[str]:
        return [str(name) for name in dict.fromkeys([self.barred[lot], *self.names[rows]]) if name]
