"""The plans that keep a case's limits: their choices, and the limits as one matrix."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan_limits import (
    CHANGE_LIMIT,
    ROW_TOLERANCE,
    Choices,
    Limit,
    is_closed,
    limits_on,
    original_plan,
)
from twin.case.policy import Policy
from twin.common.days import DAY, NO_DATE
from twin.errors import InputError, format_names

# A plan that is no further than this beyond the limits still keeps them.
EXCESS_TOLERANCE = 100 * ROW_TOLERANCE


@dataclass(frozen=True)
class FeasibleSet:
    """The choices that each lot has, and the limits on a plan as the rows of a matrix.

    A plan takes one choice for each lot. It keeps the limits if, in every row, the weights of its
    choices sum to between `low` and `high`. Each row is scaled so that its largest weight is 1.
    """

    case: Case
    baseline: Decisions  # the plan from which changes are counted
    choices: Choices
    limits: list[Limit]
    matrix: sparse.csc_array  # (row, choice)
    low: np.ndarray  # by row; both bounds are widened by ROW_TOLERANCE, to allow for rounding
    high: np.ndarray  # by row
    limit_of_row: np.ndarray  # by row: the index of its limit in `limits`
    scale: np.ndarray  # by row: what its weights and bounds were divided by

    @classmethod
    def of(cls, case: Case, policy: Policy) -> "FeasibleSet":
        """Give the plans that are possible before the season. The result is cached on the case."""

        def build() -> FeasibleSet:
            choices = choices_within(case, *case.windows, may_leave_out=case.optional)
            _check_closed_days(case, choices)
            return cls.over(case, choices, original_plan(case), policy.max_changes)

        return case.remembered(f"feasible set {policy.max_changes}", build)

    @classmethod
    def over(
        cls, case: Case, choices: Choices, baseline: Decisions, max_changes: int | None
    ) -> "FeasibleSet":
        """Put the case's limits, and any limit on changes from the baseline, on these choices."""
        limits = limits_on(case, choices, (baseline, max_changes))
        return cls._from_limits(case, choices, baseline, limits)

    def with_limits(self, added: list[Limit]) -> "FeasibleSet":
        """Add further limits. They go first, as repair.py expects any limit on changes last."""
        return self._from_limits(self.case, self.choices, self.baseline, [*added, *self.limits])

    @classmethod
    def _from_limits(
        cls, case: Case, choices: Choices, baseline: Decisions, limits: list[Limit]
    ) -> "FeasibleSet":
        """Stack the rows of the limits into one matrix, and scale them."""
        choice_count = len(choices.lots)
        blocks = [_limit_matrix(limit, choice_count) for limit in limits]
        row_counts = [block.shape[0] for block in blocks]
        limit_of_row = np.repeat(np.arange(len(limits)), row_counts).astype(int)
        if blocks:
            unscaled = sparse.vstack(blocks, format="csr")
            largest_weights = abs(unscaled).max(axis=1).toarray().ravel()
        else:
            unscaled = sparse.csr_array((0, choice_count))
            largest_weights = np.zeros(0)

        scale = np.where(largest_weights > 0, largest_weights, 1)
        low = np.array([limit.low for limit in limits])[limit_of_row] / scale
        high = np.array([limit.high for limit in limits])[limit_of_row] / scale
        matrix = sparse.csc_array(unscaled.multiply(1 / scale[:, None]))
        return cls(
            case,
            baseline,
            choices,
            limits,
            matrix,
            low - ROW_TOLERANCE,
            high + ROW_TOLERANCE,
            limit_of_row,
            scale,
        )

    @cached_property
    def table(self) -> np.ndarray:
        """The index of each choice, by option and by day from `first_date`; -1 where there is none.

        The last column holds the choice that leaves the option's lot out.
        """
        lots, options, dates = self.choices
        is_sown = ~np.isnat(dates)
        days = (dates - self.first_date).astype(int)
        column_count = days[is_sown].max(initial=0) + 2  # days from 0, and one for leaving out
        table = np.full((len(self.case.options), column_count), -1, np.int32)
        table[options[is_sown], days[is_sown]] = np.flatnonzero(is_sown)

        choice_to_leave_out = np.full(len(self.case.lots), -1)
        choice_to_leave_out[lots[~is_sown]] = np.flatnonzero(~is_sown)
        table[:, -1] = choice_to_leave_out[self.case.options["lot"]]
        return table

    @cached_property
    def first_date(self) -> np.datetime64:
        """The earliest date of any choice, or the case's start if that is earlier."""
        return self.choices.dates[~np.isnat(self.choices.dates)].min(initial=self.case.start)

    @property
    def windows(self) -> tuple[np.ndarray, np.ndarray]:
        """Each lot's first and last date among its choices."""
        dates = pd.Series(self.choices.dates).groupby(self.choices.lots)
        return dates.min().to_numpy("M8[D]"), dates.max().to_numpy("M8[D]")

    @property
    def is_physical(self) -> np.ndarray:
        """For each row, whether it bounds something of which no more can be had, such as seed."""
        return np.array([limit.physical for limit in self.limits], bool)[self.limit_of_row]

    @property
    def changes_row(self) -> int:
        """The row that limits the number of changed lots, or -1 if there is no such limit."""
        names = np.array([limit.name for limit in self.limits], object)[self.limit_of_row]
        return int(np.flatnonzero(names == CHANGE_LIMIT).max(initial=-1))

    def taken_by(self, decided: Decisions) -> np.ndarray:
        """Give the index of each lot's choice in a plan, or -1 if that is not among the choices."""
        _, options, dates = Choices.of(decided)
        days = (dates - self.first_date).astype(int)
        left_out_column = self.table.shape[1] - 1
        is_left_out = np.isnat(dates)
        is_in_table = is_left_out | ((days >= 0) & (days < left_out_column))
        columns = np.where(is_left_out | ~is_in_table, left_out_column, days)
        return np.where(is_in_table, self.table[options, columns], -1)

    def plan_of(self, taken: np.ndarray, like: Decisions) -> Decisions:
        """Copy the plan `like`, with the dates and options of the choices `taken`, one a lot."""
        planting_dates = self.choices.dates[taken]
        return replace(like, values=planting_dates, options=self.choices.options[taken])

    def sums(self, taken: np.ndarray) -> np.ndarray:
        """Sum each row over the choices taken. A choice of -1 counts for nothing."""
        return self.matrix @ np.bincount(taken[taken >= 0], minlength=self.matrix.shape[1])

    def excess(self, decided: Decisions) -> float:
        """Sum how far a plan is beyond the bounds of the rows.

        As the rows are scaled, passing a bound by one lot adds about 1. Each lot whose date and
        option are not among its choices also adds 1.
        """
        taken = self.taken_by(decided)
        sums = self.sums(taken)
        beyond_bounds = np.maximum(np.maximum(sums - self.high, self.low - sums), 0)
        lots_without_a_choice = (taken < 0).sum()
        return float(beyond_bounds.sum() + lots_without_a_choice)

    def keeps(self, decided: Decisions) -> bool:
        """Say whether a plan keeps every limit, but for rounding."""
        return self.excess(decided) <= EXCESS_TOLERANCE

    def eased_for(self, decided: Decisions) -> "FeasibleSet":
        """Widen the bounds of each row as far as a plan needs."""
        sums = self.sums(self.taken_by(decided))
        return replace(
            self,
            low=np.minimum(self.low, sums - ROW_TOLERANCE),
            high=np.maximum(self.high, sums + ROW_TOLERANCE),
        )


def _limit_matrix(limit: Limit, choice_count: int) -> sparse.csr_array:
    """Give one limit's weights, by (row, choice)."""
    shape = (limit.rows.max(initial=0) + 1, choice_count)
    return sparse.csr_array((limit.weights, (limit.rows, limit.choices)), shape)


def _check_closed_days(case: Case, choices: Choices) -> None:
    """Refuse a case in which the days closed to planting leave some lot no date."""
    lots_without_a_choice = np.setdiff1d(np.arange(len(case.lots)), choices.lots)
    if len(lots_without_a_choice):
        raise InputError(
            "field.closed covers the whole planting window of "
            f"{format_names(case.lot_index[lots_without_a_choice])}",
            file=case.origin,
            fix="widen the window, or open a day",
        )
    # A fixed lot must keep its original date.
    original_dates = original_plan(case).values
    is_fixed_on_a_closed_day = case.fixed & is_closed(case, original_dates)
    if is_fixed_on_a_closed_day.any():
        raise InputError(
            "field.closed covers the fixed date of "
            f"{format_names(case.lot_index[is_fixed_on_a_closed_day])}",
            file=case.origin,
            fix="change the date, or open the day",
        )


def choices_within(
    case: Case,
    first: np.ndarray,
    last: np.ndarray,
    may_leave_out: np.ndarray,
    current_plan: Decisions | None = None,
    may_stay: np.ndarray | None = None,
) -> Choices:
    """List every variety of each lot on every open day from its `first` date to its `last`.

    All arrays are by lot. A lot marked in `may_leave_out` also gets the choice not to be sown. A
    lot marked in `may_stay` also gets the choice that it has in `current_plan`, whatever its date.
    """
    lot_of_option = case.options["lot"].to_numpy()
    if case.season_end is not None:
        last = np.minimum(last, case.season_end)
    window_days = np.maximum((last - first) // DAY + 1, 0)[lot_of_option]
    options = np.repeat(np.arange(len(lot_of_option)), window_days)
    first_indices = np.repeat(window_days.cumsum() - window_days, window_days)
    days_into_window = np.arange(len(options)) - first_indices
    dates = first[lot_of_option][options] + days_into_window * DAY

    is_open = ~is_closed(case, dates)
    # A lot that is left out is listed under its original variety. For lot i, that is option i.
    left_out_lots = np.flatnonzero(may_leave_out)
    option_parts = [options[is_open], left_out_lots]
    date_parts = [dates[is_open], np.full(len(left_out_lots), NO_DATE)]
    if current_plan is not None and may_stay is not None:
        plan_lots, plan_options, plan_dates = (
            column[may_stay] for column in Choices.of(current_plan)
        )
        option_parts.append(np.where(np.isnat(plan_dates), plan_lots, plan_options))
        date_parts.append(plan_dates)
    return _distinct_choices(
        lot_of_option, np.concatenate(option_parts), np.concatenate(date_parts)
    )


def _distinct_choices(lot_of_option: np.ndarray, options: np.ndarray, dates: np.ndarray) -> Choices:
    """Sort choices by lot, option and date, and drop any that are repeated."""
    order = np.lexsort((dates.astype(int), options, lot_of_option[options]))
    options = options[order]
    dates = dates[order]

    days = dates.astype(int)  # unlike dates, these are equal where both are NaT
    is_new = np.ones(len(order), bool)
    is_new[1:] = (options[1:] != options[:-1]) | (days[1:] != days[:-1])
    return Choices(lot_of_option[options[is_new]], options[is_new], dates[is_new])
