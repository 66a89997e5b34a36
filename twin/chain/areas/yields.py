"""What a unit of area yields, by cutting day and grade: from a table, or from heat and spacing."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.schema import YieldCurve
from twin.chain.calendar import Calendar
from twin.errors import InputError, format_names
from twin.weather.heat import accumulate

HALF_WEIGHT_MATURITY = 0.8  # the share of its heat need at which a crop has half its weight
RECENT_DAYS = 14  # each day ahead is expected to have the mean heat of this many past days

# These keep the curve's exponentials and powers from overflowing.
MOST_EXPONENT = 50
MOST_SIZE_RATIO = 1e3
MOST_POWER = 100


def cutting_days(case: Case, calendar: Calendar) -> np.ndarray:
    """List the days on which areas may be cut: those of the yields table, or else one a week."""
    if case.yields is not None:
        days = np.unique(calendar.day(case.yields["date"].to_numpy()))
    else:
        first_day = int(calendar.day(np.datetime64(case.spec.harvest.first_date)))
        days = np.arange(first_day, calendar.days, 7)
    return days[(days >= 0) & (days < calendar.days)]


def outcomes_of(case: Case, weather: xr.Dataset) -> np.ndarray:
    """Give each member's *outcome*: its index among the members that the yields table lists.

    An ensemble with the variable `outcome` lets several members share one.
    """
    assert case.yields is not None
    labels = weather["outcome" if "outcome" in weather else "member"]
    names = [str(name) for name in labels.values]
    outcomes = pd.Index(case.yields["member"].unique()).get_indexer(names)
    if (outcomes < 0).any():
        raise InputError(
            f"the yields table has no member {format_names(np.array(names)[outcomes < 0])}",
            fix="use twin.sample(case), which gives the table's own members",
        )
    return outcomes


def curve_yields(
    curve: YieldCurve, maturity: np.ndarray, spacing: np.ndarray, stated_yield: np.ndarray
) -> np.ndarray:
    """Give the yield of a unit of area by grade, as a new last axis. docs/model.md has the curve.

    `maturity` is the heat since sowing, as a share of the need. `spacing` is the distance between
    plants, in the unit of `curve.spacing`. `stated_yield` is the column `yield` of the lots.
    """
    plant_area = (spacing / curve.spacing) ** 2  # each plant's ground, relative to the curve's
    immaturity = np.exp(np.minimum((HALF_WEIGHT_MATURITY - maturity) / curve.rise, MOST_EXPONENT))
    decline = np.exp(-curve.decline * np.maximum(maturity - 1, 0))
    # Wider spacing yields less for the area: 2 / (1 + plant_area) is 1 at the curve's own spacing.
    weight = stated_yield * 2 / (1 + plant_area) * decline / (1 + immaturity)
    weight = np.where(maturity > 0, weight, 0)

    # Sizes are log-logistic about their median.
    median_mm = curve.size_mm * maturity * np.cbrt(2 * plant_area / (1 + plant_area))
    power = min(math.pi / math.sqrt(3) / curve.size_spread, MOST_POWER)
    odds_over_usual_size = np.minimum(median_mm / curve.size_mm, MOST_SIZE_RATIO) ** power

    by_grade = np.empty((*maturity.shape, len(curve.grades)))
    in_smaller_grades = 0.0
    for grade, largest_mm in enumerate(curve.grades.values()):
        odds_over_grade = odds_over_usual_size * (curve.size_mm / largest_mm) ** power
        up_to_grade = weight / (1 + odds_over_grade)
        by_grade[..., grade] = up_to_grade - in_smaller_grades
        in_smaller_grades = up_to_grade
    return by_grade


@dataclass(frozen=True)
class TableYields:
    """The yields of some members, looked up in the case's yields table."""

    table: np.ndarray  # (outcome, lot, cutting day, grade)
    outcomes: np.ndarray  # each member's index on the table's first axis

    def __len__(self) -> int:
        return len(self.outcomes)

    def first(self, members: int) -> "TableYields":
        """Keep only the first so many members."""
        return replace(self, outcomes=self.outcomes[:members])

    def averaged(self) -> "TableYields":
        """Make a single member that has the mean yields of all the members."""
        return TableYields(self.table[self.outcomes].mean(axis=0, keepdims=True), np.zeros(1, int))

    def of(self, lots: np.ndarray) -> np.ndarray:
        """Give some lots' yields, as (member, lot, cutting day, grade)."""
        return self.table[np.ix_(self.outcomes, lots)]

    def expected(self, lots: np.ndarray, today: int) -> np.ndarray:
        """Give the first member's yields as expected on the cutting day of index `today`.

        Later days are given the table's mean. The result is (lot, cutting day, grade).
        """
        so_far = self.table[self.outcomes[0], lots, : today + 1]
        to_come = self.table[:, lots, today + 1 :].mean(axis=0)
        return np.concatenate([so_far, to_come], axis=1)


@dataclass(frozen=True)
class CurveYields:
    """The yields of some members, worked out from their heat by the case's yield curve."""

    case: Case
    heat: np.ndarray  # (member, day): the GDU summed before that day
    sown: np.ndarray  # each lot's day of sowing
    days: np.ndarray  # the cutting days

    def __len__(self) -> int:
        return len(self.heat)

    def first(self, members: int) -> "CurveYields":
        """Keep only the first so many members."""
        return replace(self, heat=self.heat[:members])

    def of(self, lots: np.ndarray) -> np.ndarray:
        """Give some lots' yields, as (member, lot, cutting day, grade)."""
        return self._from_heat(self.heat, lots)

    def expected(self, lots: np.ndarray, today: int) -> np.ndarray:
        """Give the first member's yields as expected on the cutting day of index `today`.

        Later days are given the mean heat of the recent ones. The result is (lot, cutting day,
        grade).
        """
        # The sum to the end of day d is at index d + 1.
        heat_so_far = self.heat[0, : self.days[today] + 2]
        daily_heat = np.diff(heat_so_far)[-RECENT_DAYS:].mean()
        days_ahead = np.arange(1, self.heat.shape[1] - len(heat_so_far) + 1)
        heat_to_come = heat_so_far[-1] + daily_heat * days_ahead
        return self._from_heat(np.append(heat_so_far, heat_to_come)[None], lots)[0]

    def _from_heat(self, heat: np.ndarray, lots: np.ndarray) -> np.ndarray:
        """Give yields (member, lot, cutting day, grade) from accumulated heat (member, day)."""
        curve = self.case.spec.yield_curve
        assert curve is not None

        def column(name: str) -> np.ndarray:
            return self.case.lots[name].to_numpy()[lots, None]

        since_sowing = heat[:, None, self.days + 1] - heat[:, self.sown[lots], None]
        maturity = np.maximum(since_sowing, 0) / column("required_gdus")
        return curve_yields(curve, maturity, column("spacing"), column("yield"))


Yields = TableYields | CurveYields


def make_yields(
    case: Case, calendar: Calendar, gdu: np.ndarray | None, outcomes: np.ndarray | None
) -> Yields:
    """Make members' yields from their `outcomes` in the yields table, or else from their heat.

    `gdu` is each day's heat, as (member, day).
    """
    days = cutting_days(case, calendar)
    if outcomes is not None:
        table = case.remembered("yield table", lambda: _yield_array(case, calendar, days))
        return TableYields(table, outcomes)
    assert gdu is not None
    sowing_dates = case.remembered("sown", lambda: case.dates("planting_date"))
    return CurveYields(case, accumulate(gdu), calendar.day(sowing_dates), days)


def _yield_array(case: Case, calendar: Calendar, days: np.ndarray) -> np.ndarray:
    """Lay out the yields table as (outcome, lot, cutting day, grade). A missing row gives 0."""
    rows = case.yields
    assert rows is not None

    # Each axis has its labels, and the column in which the table's rows name them.
    axes = [
        (rows["member"].unique(), rows["member"]),
        (case.lots["lot"], rows["lot"]),
        (days, calendar.day(rows["date"].to_numpy())),
        (case.grades, rows["grade"]),
    ]
    indices = np.array([pd.Index(labels).get_indexer(column) for labels, column in axes])
    is_on_axes = (indices >= 0).all(axis=0)

    array = np.zeros([len(labels) for labels, _ in axes])
    array[tuple(indices[:, is_on_axes])] = rows["yield"].to_numpy()[is_on_axes]
    return array
