"""The plans that keep a case's limits: their choices, and the limits as one matrix."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan_limits import (
    CHANGES,
    SLACK,
    Choices,
    Limit,
    is_closed,
    limits_on,
    original_plan,
)
from twin.case.policy import Policy
from twin.common.days import DAY, NO_DATE
from twin.errors import InputError, some


@dataclass(frozen=True)
class FeasibleSet:
    """Each row is scaled so that its largest weight is 1."""

    case: Case
    baseline: Decisions  # from which changes are counted
    choices: Choices
    limits: list[Limit]
    matrix: sparse.csc_array  # (row, choice)
    low: np.ndarray
    high: np.ndarray
    limit_of_row: np.ndarray
    scale: np.ndarray  # by row: what its weights and bounds were divided by

    @classmethod
    def of(cls, case: Case, policy: Policy) -> "FeasibleSet":
        """Before the season."""

        def work_out() -> FeasibleSet:
            choices = choices_within(case, *case.windows, case.optional)
            if len(none := np.setdiff1d(np.arange(len(case.lots)), choices.lots)):
                raise InputError(
                    f"{case.origin}: field.closed covers the whole planting window of "
                    f"{some(case.lot_index[none])}; widen the window, or open a day"
                )
            if (shut := case.fixed & is_closed(case, original_plan(case).values)).any():
                raise InputError(
                    f"{case.origin}: field.closed covers the fixed date of "
                    f"{some(case.lot_index[shut])}; change the date, or open the day"
                )
            return cls.over(case, choices, original_plan(case), policy.max_changes)

        return case.remembered(f"feasible set {policy.max_changes}", work_out)

    @classmethod
    def over(
        cls, case: Case, choices: Choices, baseline: Decisions, max_changes: int | None
    ) -> "FeasibleSet":
        return cls._of_limits(
            case, choices, baseline, limits_on(case, choices, (baseline, max_changes))
        )

    def with_limits(self, more: list[Limit]) -> "FeasibleSet":
        """They go first, as the limit on changes must stay the last."""
        return self._of_limits(self.case, self.choices, self.baseline, [*more, *self.limits])

    @classmethod
    def _of_limits(
        cls, case: Case, choices: Choices, baseline: Decisions, limits: list[Limit]
    ) -> "FeasibleSet":
        count = len(choices.lots)
        blocks = [
            sparse.csr_array(
                (own.weights, (own.rows, own.choices)), (own.rows.max(initial=0) + 1, count)
            )
            for own in limits
        ]
        owners = np.repeat(np.arange(len(limits)), [block.shape[0] for block in blocks]).astype(int)
        matrix = sparse.vstack(blocks, "csr") if blocks else sparse.csr_array((0, count))
        largest = abs(matrix).max(axis=1).toarray().ravel() if blocks else np.zeros(0)
        scale = np.where(largest > 0, largest, 1)
        low, high = (
            np.array([getattr(own, end) for own in limits])[owners] / scale
            for end in ("low", "high")
        )
        matrix = sparse.csc_array(matrix.multiply(1 / scale[:, None]))
        return cls(
            case, baseline, choices, limits, matrix, low - SLACK, high + SLACK, owners, scale
        )

    @cached_property
    def table(self) -> np.ndarray:
        """(option, day from `first_date`): the choice, or -1. The last column is for none."""
        lots, options, dates = self.choices
        sown, days = ~np.isnat(dates), (dates - self.first_date).astype(int)
        table = np.full((len(self.case.options), days[sown].max(initial=0) + 2), -1, np.int32)
        table[options[sown], days[sown]] = np.flatnonzero(sown)
        left_out = np.full(len(self.case.lots), -1)
        left_out[lots[~sown]] = np.flatnonzero(~sown)
        table[:, -1] = left_out[self.case.options["lot"]]
        return table

    @cached_property
    def first_date(self) -> np.datetime64:
        return self.choices.dates[~np.isnat(self.choices.dates)].min(initial=self.case.start)

    @property
    def windows(self) -> tuple[np.ndarray, np.ndarray]:
        """Each lot's first and last date among its choices."""
        dates = pd.Series(self.choices.dates).groupby(self.choices.lots)
        return dates.min().to_numpy("M8[D]"), dates.max().to_numpy("M8[D]")

    @property
    def is_physical(self) -> np.ndarray:
        return np.array([limit.physical for limit in self.limits], bool)[self.limit_of_row]

    @property
    def changes_row(self) -> int:
        """That of `max_changes`, or -1."""
        names = np.array([limit.name for limit in self.limits], object)[self.limit_of_row]
        return int(np.flatnonzero(names == CHANGES).max(initial=-1))

    def taken_by(self, decided: Decisions) -> np.ndarray:
        """Each lot's choice, or -1 where the plan does what is not among them."""
        _, options, dates = Choices.of(decided)
        days, last = (dates - self.first_date).astype(int), self.table.shape[1] - 1
        inside = np.isnat(dates) | ((days >= 0) & (days < last))
        return np.where(
            inside, self.table[options, np.where(np.isnat(dates) | ~inside, last, days)], -1
        )

    def plan_of(self, taken: np.ndarray, like: Decisions) -> Decisions:
        return replace(like, values=self.choices.dates[taken], options=self.choices.options[taken])

    def sums(self, taken: np.ndarray) -> np.ndarray:
        return self.matrix @ np.bincount(taken[taken >= 0], minlength=self.matrix.shape[1])

    def excess(self, decided: Decisions) -> float:
        """How far a plan is from keeping the limits, in about whole lots."""
        sums = self.sums(taken := self.taken_by(decided))
        return float(
            np.maximum(np.maximum(sums - self.high, self.low - sums), 0).sum() + (taken < 0).sum()
        )

    def keeps(self, decided: Decisions) -> bool:
        return self.excess(decided) <= 100 * SLACK

    def eased_for(self, decided: Decisions) -> "FeasibleSet":
        """With each row widened as far as this plan needs."""
        sums = self.sums(self.taken_by(decided))
        return replace(
            self, low=np.minimum(self.low, sums - SLACK), high=np.maximum(self.high, sums + SLACK)
        )


def choices_within(
    case: Case,
    first: np.ndarray,
    last: np.ndarray,
    may_leave_out: np.ndarray,
    also: tuple[Decisions, np.ndarray] | None = None,
) -> Choices:
    """Every variety on every open day of each lot's window. `also` adds a plan's, for some lots."""
    owners = case.options["lot"].to_numpy()
    last = last if case.season_end is None else np.minimum(last, case.season_end)
    lengths = np.maximum((last - first) // DAY + 1, 0)[owners]
    options = np.repeat(np.arange(len(owners)), lengths)
    dates = (
        first[owners][options]
        + (np.arange(len(options)) - np.repeat(lengths.cumsum() - lengths, lengths)) * DAY
    )
    is_open, out = ~is_closed(case, dates), np.flatnonzero(may_leave_out)
    parts = [(options[is_open], dates[is_open]), (out, np.full(len(out), NO_DATE))]
    if also is not None:
        lots, own, dates = (values[also[1]] for values in Choices.of(also[0]))
        parts.append((np.where(np.isnat(dates), lots, own), dates))
    options, dates = (np.concatenate(column) for column in zip(*parts))
    order = np.lexsort((dates.astype(int), options, owners[options]))
    options, days = options[order], dates[order].astype(int)
    new = np.append(True, (options[1:] != options[:-1]) | (days[1:] != days[:-1]))[: len(order)]
    return Choices(owners[options[new]], options[new], dates[order][new])
