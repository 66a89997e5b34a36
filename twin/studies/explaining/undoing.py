"""Which changes must be undone together, for a plan to go on keeping its limits.

Each limit is a set of rows, whose sums over the lots must lie between two bounds. Undoing one lot's
change shifts those sums. If that breaks a row, further changes are undone one by one, each time the
one that leaves the least excess. Any that then prove needless are put back.
"""

from dataclasses import replace

import numpy as np

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan_limits import ROW_TOLERANCE, Choices, is_closed
from twin.planners.dates.limits.feasible import FeasibleSet

MOST_TOGETHER = 40  # other lots, whose changes may be undone with that of one lot
ROUNDING = 100 * ROW_TOLERANCE  # a smaller excess is no breach


class Undoing:
    """Works out what undoing some of a new plan's changes does to the limits.

    A row that the new plan already breaks may stay broken, but may not get worse.
    """

    def __init__(self, case: Case, old: Decisions, new: Decisions) -> None:
        self.old = old
        self.new = new

        # Each lot gets two choices, side by side: its new one and then its old one.
        pairs = zip(Choices.of(new), Choices.of(old))
        choices = Choices(*(np.stack(pair, axis=1).ravel() for pair in pairs))
        feasible = FeasibleSet.over(case, choices, old, max_changes=None)
        # The matrix has what each choice adds to each row's sum, by row and choice.
        new_weights = feasible.matrix[:, ::2]
        old_weights = feasible.matrix[:, 1::2]
        limit_names = np.array([limit.name for limit in feasible.limits], object)
        self.name_of_row = limit_names[feasible.limit_of_row]
        # By row and lot: the change in the row's sum, if that lot's change is undone.
        self.shifts = (old_weights - new_weights).tocsc()

        new_sums = new_weights.sum(axis=1)
        # By row: how far its sum may fall or rise.
        self.lowest_shift = np.minimum(feasible.low - new_sums, 0)
        self.highest_shift = np.maximum(feasible.high - new_sums, 0)

        # By row: 1 if the old plan was over the limit, and -1 if it fell short.
        old_sums = old_weights.sum(axis=1)
        was_over = old_sums > feasible.high + ROUNDING
        was_short = old_sums < feasible.low - ROUNDING
        self.old_breach = was_over.astype(int) - was_short.astype(int)

        # By lot: what forbids its old date, if anything does.
        self.barred_by = np.select(
            [case.outside_window(old.values), is_closed(case, old.values)],
            ["its planting window", "field.closed"],
            "",
        )

    def without(self, lots: list[int]) -> Decisions:
        """Give the new plan with these lots' changes undone."""
        is_undone = np.isin(np.arange(len(self.old.values)), lots)
        return replace(
            self.new,
            values=np.where(is_undone, self.old.values, self.new.values),
            options=np.where(is_undone, self.old.effective_options, self.new.effective_options),
        )

    def limits_broken_by_undoing(self, lot: int) -> list[str]:
        """Name the limits that undoing this lot's change alone would break."""
        return self._limit_names(lot, self._excess(self._shift([lot])) != 0)

    def limits_mended_by(self, lot: int) -> list[str]:
        """Name the limits that the old plan breaks, and that this lot's change helps to keep."""
        return self._limit_names(lot, self._shift([lot]) * self.old_breach > 0)

    def lots_to_undo_together(self, lot: int) -> list[int] | None:
        """List the lot, and then the others that must be undone with it to keep the limits.

        Give None if no such lots are found.
        """
        if self.barred_by[lot]:
            return None

        group = [lot]
        while self._breaks_a_limit(group):
            helper = self._most_helpful_lot(group)
            if helper is None or len(group) > MOST_TOGETHER:
                return None
            group.append(helper)

        for helper in group[1:]:
            without_helper = [other for other in group if other != helper]
            if not self._breaks_a_limit(without_helper):
                group = without_helper
        return group

    def _most_helpful_lot(self, group: list[int]) -> int | None:
        """Find the lot whose undoing, with that of the group, leaves the least excess."""
        shift = self._shift(group)
        # By lot: whether undoing it moves the broken rows back towards their bounds, on balance.
        pushes_back = self.shifts.T @ np.sign(self._excess(shift)) < 0
        helps = pushes_back & (self.barred_by == "")
        helps[group] = False
        if not helps.any():
            return None
        excess_by_helper = self._excess(shift + self.shifts[:, helps].toarray().T)
        best = np.abs(excess_by_helper).sum(axis=1).argmin()
        return int(np.flatnonzero(helps)[best])

    def _breaks_a_limit(self, lots: list[int]) -> bool:
        return bool(self._excess(self._shift(lots)).any())

    def _shift(self, lots: list[int]) -> np.ndarray:
        """Give the change in each row's sum, if these lots' changes are undone."""
        shift: np.ndarray = self.shifts @ np.bincount(lots, minlength=self.shifts.shape[1])
        return shift

    def _excess(self, shift: np.ndarray) -> np.ndarray:
        """Give how far a shift takes each row above its bounds, or below them if negative."""
        excess = shift - np.clip(shift, self.lowest_shift, self.highest_shift)
        return np.where(np.abs(excess) > ROUNDING, excess, 0)

    def _limit_names(self, lot: int, rows: np.ndarray) -> list[str]:
        """Name whatever bars the lot's old date, and then the limits of these rows."""
        names = dict.fromkeys([self.barred_by[lot], *self.name_of_row[rows]])
        return [str(name) for name in names if name]
