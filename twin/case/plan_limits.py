"""The limits on a plan of dates, stated once as linear rows over its choices.

A *choice* is one way to treat one lot: a variety on a date, or leaving it out. A plan takes one
choice for each lot, and each row bounds a weighted sum of those taken. Every planner of dates reads
these rows, and so does the list of breaches.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.closures import closed_days
from twin.case.decisions import Decisions
from twin.common.days import DAY
from twin.errors import format_names

ROW_TOLERANCE = 1e-9  # the tolerance on a row's bounds, as a share of the row's largest weight
CHANGE_LIMIT = "planner.max_changes"  # the name of the limit on changed lots
_BREACH_TOLERANCE = 100 * ROW_TOLERANCE  # by which a sum must pass its bound to be reported
_TOKEN_AREA_SHARE = 1e-4  # a lot with no area counts as this share of `area_per_day`
_MOST_BREACHES_NAMED = 3  # of one limit, in a message


class Choices(NamedTuple):
    """A list of choices, as parallel arrays that are sorted by lot."""

    lots: np.ndarray  # positions in `Case.lots`
    options: np.ndarray  # rows of `Case.options`
    dates: np.ndarray  # NaT leaves the lot out

    @classmethod
    def of(cls, decided: Decisions) -> "Choices":
        """List the one choice that a plan takes for each lot."""
        return cls(np.arange(len(decided.values)), decided.effective_options, decided.values)

    def differ_from(self, plan: Decisions) -> np.ndarray:
        """Say of each choice whether the plan treats its lot in another way."""
        planned = Decisions(plan.values[self.lots], plan.effective_options[self.lots])
        return Decisions(self.dates, self.options).differs_from(planned)


@dataclass(frozen=True)
class Limit:
    """Some rows under one name, as a sparse matrix.

    `choices`, `rows` and `weights` are parallel: each entry gives one choice its weight in one row.
    """

    name: str  # as messages give it
    choices: np.ndarray  # positions in the `Choices` that the limit was made for
    rows: np.ndarray  # numbered from 0 within this limit
    weights: np.ndarray
    low: float  # the bounds on every row's sum; either may be infinite
    high: float
    describe: Callable[[int, float], str]  # words a breach, from its row and that row's sum
    # True for a stock or capacity, such as seed or a day's planting, of which no more can be had.
    # False for a promise, such as `together`, which an update may break in order to sow a lot.
    physical: bool = True

    def broken_rows(self) -> list[str]:
        """Describe the rows that are out of bounds if all of the limit's choices are taken."""
        sums = np.bincount(self.rows, self.weights, minlength=1)
        slack = _BREACH_TOLERANCE * np.abs(self.weights).max(initial=1)
        broken = np.flatnonzero((sums > self.high + slack) | (sums < self.low - slack))
        return list(dict.fromkeys(self.describe(row, sums[row]) for row in broken.tolist()))


def original_plan(case: Case) -> Decisions:
    """Give the plan that the lots table holds, with its original dates and varieties."""
    return Decisions(case.dates("original_planting_date"), np.arange(len(case.lots)))


def list_breaches(
    case: Case, decided: Decisions, changes: tuple[Decisions, int | None] | None = None
) -> dict[str, list[str]]:
    """Say where and by how much a plan breaks each limit, by the name of the limit.

    changes: a plan, and the most lots that may differ from it (None for any number).
    """
    choices = Choices.of(decided)
    breaches = {}
    for limit in (*_calendar_limits(case, choices), *limits_on(case, choices, changes)):
        broken_rows = limit.broken_rows()
        if broken_rows:
            breaches[limit.name] = broken_rows
    return breaches


def seed_left(case: Case, decided: Decisions) -> pd.DataFrame:
    """Give each variety with a `max_area`, the area that its seed can sow, and what is left."""
    rows = []
    for stated, limit in zip(_stated_limits(case), _table_limits(case, Choices.of(decided))):
        if stated.get("is_seed"):
            rows.append((stated["variety"], limit.high, limit.high - limit.weights.sum()))
    return pd.DataFrame(rows, columns=["variety", "in_stock", "left"])


def describe_breaches(breaches: dict[str, list[str]]) -> list[str]:
    """Word each broken limit as a phrase to follow a plan's name."""
    return [
        f"breaks {name} ({format_names(rows, _MOST_BREACHES_NAMED, between='; ')})"
        for name, rows in breaches.items()
    ]


def is_closed(case: Case, dates: np.ndarray) -> np.ndarray:
    """Say of each date whether it is closed to planting. NaT is not closed."""
    is_dated = ~np.isnat(dates)
    closed = np.zeros(len(dates), bool)
    if case.spec.field.closed and is_dated.any():
        first_date = dates[is_dated].min()
        days = (dates[is_dated] - first_date) // DAY
        closed[is_dated] = closed_days(case.spec.field.closed, first_date, days.max() + 1)[days]
    return closed


def limits_on(
    case: Case, choices: Choices, changes: tuple[Decisions, int | None] | None
) -> list[Limit]:
    """List all the limits on these choices, except the windows and closed days.

    Planners keep those two by never listing a choice that breaks them.

    changes: a plan, and the most lots that may differ from it (None for any number).
    """
    limits = [
        *_planter_limits(case, choices),
        *_table_limits(case, choices),
        *_fixed_lot_limits(case, choices),
        *_together_limits(case, choices),
    ]
    if changes is not None:
        base_plan, max_changes = changes
        if max_changes is not None:
            is_changed = choices.differ_from(base_plan)
            bounds = (-np.inf, max_changes)
            limits.append(
                _one_row(
                    CHANGE_LIMIT,
                    is_changed,
                    weights=1,
                    bounds=bounds,
                    unit="lots changed",
                    physical=False,
                )
            )
    return limits


def _one_row(
    name: str,
    is_counted: np.ndarray,
    weights: np.ndarray | float,
    bounds: tuple[float, float],
    unit: str,
    physical: bool,
) -> Limit:
    """Make a limit on one weighted sum of the counted choices.

    is_counted: by choice.
    weights: by choice, or one for all.
    unit: the words that follow the sum in a message.
    """
    low, high = bounds

    def describe(_: int, total: float) -> str:
        bound = f"at most {high:,.6g}" if total > high else f"at least {low:,.6g}"
        return f"{total:,.6g} {unit}, against {bound}"

    counted = np.flatnonzero(is_counted)
    rows = np.zeros(len(counted), int)
    counted_weights = np.broadcast_to(weights, is_counted.shape)[counted].astype(float)
    return Limit(name, counted, rows, counted_weights, low, high, describe, physical)


def _forbid(case: Case, name: str, choices: Choices, is_forbidden: np.ndarray) -> Limit:
    """Make a limit that allows none of the forbidden choices, with a row for each lot."""
    forbidden = np.flatnonzero(is_forbidden)
    lots, rows = np.unique(choices.lots[forbidden], return_inverse=True)
    lot_names = case.lot_index[lots]
    return Limit(
        name,
        forbidden,
        rows,
        weights=np.ones(len(forbidden)),
        low=-np.inf,
        high=0,
        describe=lambda row, _: lot_names[row],
        physical=False,
    )


def _calendar_limits(case: Case, choices: Choices) -> Iterator[Limit]:
    is_outside = case.outside_window(choices.dates, choices.lots)
    yield _forbid(case, "the planting windows", choices, is_outside)
    yield _forbid(case, "field.closed", choices, is_closed(case, choices.dates))


def _fixed_lot_limits(case: Case, choices: Choices) -> Iterator[Limit]:
    if case.fixed.any():
        is_moved = case.fixed[choices.lots] & choices.differ_from(original_plan(case))
        yield _forbid(case, "the fixed lots", choices, is_moved)


def _planter_limits(case: Case, choices: Choices) -> Iterator[Limit]:
    """Give the limits on a day's planting, with a row for each open day at each site.

    A row's number is day × site_count + site, where day is a position among the open dates. A lot
    that is too large for one day takes up the next too.
    """
    max_lots = case.spec.field.lots_per_day
    max_area = case.spec.field.area_per_day
    sown = np.flatnonzero(~np.isnat(choices.dates))
    if not len(sown) or not (max_lots or max_area):
        return

    areas = case.options["area"].fillna(0).to_numpy()[choices.options[sown]]
    days_needed = np.ceil(areas / (max_area or np.inf) - ROW_TOLERANCE).clip(1).astype(int)
    open_dates = _open_dates(case, choices.dates[sown], days_needed.max())
    site_count = len(case.sites)
    first_days = np.searchsorted(open_dates, choices.dates[sown])
    # `lot_planters` is each lot's site, or 0 for every lot if the sites share one daily limit.
    first_rows = first_days * site_count + case.lot_planters[choices.lots[sown]]

    def daily_limit(
        name: str,
        entries: np.ndarray,
        rows: np.ndarray,
        weights: np.ndarray,
        high: float,
        unit: str,
    ) -> Limit:
        def describe(row: int, total: float) -> str:
            day, site = divmod(row, site_count)
            where = f" at {case.sites[site]}" if case.lot_planters.any() else ""
            date = open_dates[min(day, len(open_dates) - 1)]
            return f"{total:,.6g} {unit} on {date}{where}, against {high:,.6g}"

        return Limit(name, entries, rows, weights, -np.inf, high, describe)

    # Skip a limit that holds even if all of a site's lots are sown on one day.
    if max_lots and max_lots < np.bincount(case.lot_planters).max():
        ones = np.ones(len(sown))
        yield daily_limit("field.lots_per_day", sown, first_rows, ones, max_lots, "lots")

    if max_area:
        # Each sown choice has one entry for each day of work that it needs. `owners` gives each
        # entry's position in `sown`.
        owners = np.repeat(np.arange(len(sown)), days_needed)
        first_entries = days_needed.cumsum() - days_needed
        days_later = np.arange(len(owners)) - np.repeat(first_entries, days_needed)
        rows = first_rows[owners] + days_later * site_count

        # A lot with no area gets a tiny weight, so that it cannot be sown on a day that is full.
        least_weights = np.where(areas[owners] == 0, _TOKEN_AREA_SHARE * max_area, 0.0)
        weights = np.clip(areas[owners] - days_later * max_area, least_weights, max_area)
        yield daily_limit("field.area_per_day", sown[owners], rows, weights, max_area, "in area")


def _open_dates(case: Case, sowing_dates: np.ndarray, most_days_needed: int) -> np.ndarray:
    """List the days open to planting, from the first sowing until well after the last is done."""
    # This allows for only one open day a week, and for a year that is closed.
    spare_days = 7 * most_days_needed + 366
    dates = np.arange(sowing_dates.min(), sowing_dates.max() + spare_days * DAY)
    is_last = dates == dates[-1]  # kept even if closed, so that the list is never empty
    return dates[~is_closed(case, dates) | is_last]


def _table_limits(case: Case, choices: Choices) -> Iterator[Limit]:
    """Give the limits of the varieties table and of the limits table, each of which is one sum."""
    stated_limits = _stated_limits(case)
    if not stated_limits:
        return
    options = case.options
    values_by_filter = {
        "farm": case.lots["farm"].to_numpy()[options["lot"]],
        "station": np.array(case.stations)[case.lot_stations[options["lot"]]],
        "crop": np.array([crop.name for crop in case.crops])[options["crop"]],
        "variety": options["variety"].to_numpy(),
    }
    unit_and_weights_by_measure = {
        "lots": ("lots", np.ones(len(options))),
        "area": ("in area", options["area"].fillna(0).to_numpy()),
        "quantity": (case.spec.unit, options["harvest_quantity"].to_numpy()),
    }

    for stated in stated_limits:
        is_counted = ~np.isnat(choices.dates)
        for name, option_values in values_by_filter.items():
            if stated.get(name):
                is_counted &= (option_values == stated[name])[choices.options]
        if pd.notna(stated.get("from")):
            is_counted &= ~(choices.dates < np.datetime64(stated["from"], "D"))
        if pd.notna(stated.get("to")):
            is_counted &= ~(choices.dates > np.datetime64(stated["to"], "D"))

        low = stated["min"] if pd.notna(stated.get("min")) else -np.inf
        high = stated["max"] if pd.notna(stated.get("max")) else np.inf
        unit, option_weights = unit_and_weights_by_measure[stated["measure"]]
        weights = option_weights[choices.options]
        yield _one_row(
            stated["limit"], is_counted, weights, (low, high), unit, physical=high < np.inf
        )


def _stated_limits(case: Case) -> list[dict[str, Any]]:
    """List the varieties' limits on area, and then the limits table's, each as a dict of cells.

    A variety's `max_area` is the area that its seed in stock can sow, and is marked `is_seed`.
    """
    stated_limits = []
    varieties = case.catalogue.varieties
    for bound in ("max", "min"):
        column = f"{bound}_area"
        if varieties is None or column not in varieties:
            continue
        is_seed = bound == "max"
        # The factor on all lots' areas scales the seed in stock too, but not a promised area.
        factor = case.spec.area_factor if is_seed else 1
        for variety, area in varieties[column].dropna().items():
            name = f"the {column} of {variety}"
            stated_limits.append(
                {
                    "limit": name,
                    "measure": "area",
                    "variety": variety,
                    bound: area * factor,
                    "is_seed": is_seed,
                }
            )

    if case.limits is not None:
        table_limits = case.limits.assign(limit="the limit " + case.limits["limit"])
        stated_limits += table_limits.to_dict("records")
    return stated_limits


class _Row(NamedTuple):
    """One row of a limit, with the words for its breach."""

    choices: np.ndarray  # positions in `Choices`
    weights: np.ndarray  # one for each choice
    breach: str


def _together_limits(case: Case, choices: Choices) -> Iterator[Limit]:
    """Tie the dates and varieties of each pair of lots that share a `together` label.

    A lot that is left out binds no other.
    """
    if "together" not in case.lots:
        return
    pairs = _PairRows(case, choices)
    for label, lots in case.lots.groupby("together").indices.items():
        if not label:
            continue
        date_rows = []
        variety_rows: list[_Row] = []
        for lot, partner in itertools.permutations(lots, 2):
            date_rows.append(pairs.date_row(lot, partner))
            if lot < partner:
                variety_rows += pairs.variety_rows(lot, partner)

        if date_rows:
            most_days = case.spec.field.together_days
            yield _from_rows(f"the dates of the lots {label}", date_rows, most_days)
        if variety_rows:
            yield _from_rows(f"the one variety of the lots {label}", variety_rows, high=1)


class _PairRows:
    """Makes the rows that tie one lot to another."""

    def __init__(self, case: Case, choices: Choices) -> None:
        self.lot_names = case.lot_index
        # By lot, the position of its first choice. A last entry holds the number of choices.
        self.first_choices = np.searchsorted(choices.lots, np.arange(len(case.lot_index) + 1))

        # These are by choice. Days count from 1, as a lot that is left out adds 0 to a sum.
        self.is_sown = ~np.isnat(choices.dates)
        self.varieties = case.options["variety"].to_numpy()[choices.options]
        self.days = np.where(self.is_sown, (choices.dates - case.start).astype(int), 0)
        self.days += 1 - self.days.min()

    def date_row(self, lot: int, partner: int) -> _Row:
        """Make the row whose sum is the days by which a lot is sown after its partner."""
        lot_choices = self._sown_choices_of(lot)
        partner_choices = self._choices_of(partner)
        # A partner that is left out counts as sown on the last day, so no lot is after it.
        partner_days = np.where(
            self.is_sown[partner_choices], self.days[partner_choices], self.days.max()
        )
        return _Row(
            np.append(lot_choices, partner_choices),
            np.append(self.days[lot_choices], -partner_days),
            f"{self.lot_names[lot]} is too long after {self.lot_names[partner]}",
        )

    def variety_rows(self, lot: int, partner: int) -> Iterator[_Row]:
        """Make a row for each variety of a lot, whose sum is 2 if the partner has another."""
        lot_choices = self._sown_choices_of(lot)
        partner_choices = self._sown_choices_of(partner)
        for variety in np.unique(self.varieties[lot_choices]):
            unlike = partner_choices[self.varieties[partner_choices] != variety]
            if len(unlike):
                alike = lot_choices[self.varieties[lot_choices] == variety]
                clashing = np.append(alike, unlike)
                breach = f"{self.lot_names[lot]} and {self.lot_names[partner]} differ in variety"
                yield _Row(clashing, np.ones(len(clashing)), breach)

    def _choices_of(self, lot: int) -> np.ndarray:
        return np.arange(self.first_choices[lot], self.first_choices[lot + 1])

    def _sown_choices_of(self, lot: int) -> np.ndarray:
        choices = self._choices_of(lot)
        return choices[self.is_sown[choices]]


def _from_rows(name: str, rows: list[_Row], high: float) -> Limit:
    breaches = [row.breach for row in rows]
    return Limit(
        name,
        choices=np.concatenate([row.choices for row in rows]),
        rows=np.repeat(np.arange(len(rows)), [len(row.choices) for row in rows]),
        weights=np.concatenate([row.weights for row in rows]).astype(float),
        low=-np.inf,
        high=high,
        describe=lambda row, _: breaches[row],
        physical=False,
    )
