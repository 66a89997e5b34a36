"""What a unit of area yields, by cutting day and grade: from a table, or from heat and spacing."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.schema import YieldCurve
from twin.chain.calendar import Calendar
from twin.errors import InputError, some
from twin.weather.heat import accumulate

HALF_WEIGHT_MATURITY = 0.8
RECENT_DAYS = 14


def cutting_days(case: Case, calendar: Calendar) -> np.ndarray:
    if case.yields is not None:
        days = np.unique(calendar.day(case.yields["date"].to_numpy()))
    else:
        first = int(calendar.day(np.datetime64(case.spec.harvest.first_date)))
        days = np.arange(first, calendar.days, 7)
    return days[(days >= 0) & (days < calendar.days)]


def outcomes_of(case: Case, weather: xr.Dataset) -> np.ndarray:
    """Each member's place in the yields table. `outcome` lets several members share one."""
    assert case.yields is not None
    names = [str(name) for name in weather["outcome" if "outcome" in weather else "member"].values]
    places = pd.Index(case.yields["member"].unique()).get_indexer(names)
    if (places < 0).any():
        raise InputError(
            f"the yields table has no member {some(np.array(names)[places < 0])}; "
            "use twin.sample(case), which gives the table's own members"
        )
    return places


def curve_yields(
    curve: YieldCurve, maturity: np.ndarray, spacing: np.ndarray, usual: np.ndarray
) -> np.ndarray:
    """Yield an area by grade, as a new last axis. docs/model.md gives the curve."""
    room = (spacing / curve.spacing) ** 2  # for each plant, against the usual
    filled = 1 + np.exp(np.minimum((HALF_WEIGHT_MATURITY - maturity) / curve.rise, 50))
    weight = usual * 2 / (1 + room) * np.exp(-curve.decline * np.maximum(maturity - 1, 0)) / filled
    median_mm = curve.size_mm * maturity * np.cbrt(2 * room / (1 + room))
    power = math.pi / math.sqrt(3) / curve.size_spread  # sizes are log-logistic
    odds = np.minimum(median_mm / curve.size_mm, 1e3) ** min(power, 100)
    weight = np.where(maturity > 0, weight, 0)
    graded, smaller = np.empty((*maturity.shape, len(curve.grades))), 0.0
    for grade, largest_mm in enumerate(curve.grades.values()):
        up_to = weight / (1 + odds * (curve.size_mm / largest_mm) ** min(power, 100))
        graded[..., grade], smaller = up_to - smaller, up_to
    return graded


@dataclass(frozen=True)
class TableYields:
    table: np.ndarray  # (outcome, lot, cutting day, grade)
    outcomes: np.ndarray  # by member

    def __len__(self) -> int:
        return len(self.outcomes)

    def first(self, members: int) -> "TableYields":
        return replace(self, outcomes=self.outcomes[:members])

    def averaged(self) -> "TableYields":
        return TableYields(self.table[self.outcomes].mean(axis=0, keepdims=True), np.zeros(1, int))

    def of(self, lots: np.ndarray) -> np.ndarray:
        """(member, lot, cutting day, grade)"""
        return self.table[np.ix_(self.outcomes, lots)]

    def expected(self, lots: np.ndarray, today: int) -> np.ndarray:
        """For the first member: what it shows up to today, and the table's mean after that."""
        seen = self.table[self.outcomes[0], lots, : today + 1]
        return np.concatenate([seen, self.table[:, lots, today + 1 :].mean(axis=0)], axis=1)


@dataclass(frozen=True)
class CurveYields:
    case: Case
    heat: np.ndarray  # accumulated before each day (member, day)
    sown: np.ndarray
    days: np.ndarray

    def __len__(self) -> int:
        return len(self.heat)

    def first(self, members: int) -> "CurveYields":
        return replace(self, heat=self.heat[:members])

    def of(self, lots: np.ndarray) -> np.ndarray:
        return self._from_heat(self.heat, lots)

    def expected(self, lots: np.ndarray, today: int) -> np.ndarray:
        """For the first member, if days to come bring the heat of the last fortnight."""
        known = self.heat[0, : self.days[today] + 2]
        daily = np.diff(known)[-RECENT_DAYS:].mean()
        coming = known[-1] + daily * np.arange(1, self.heat.shape[1] - len(known) + 1)
        return self._from_heat(np.append(known, coming)[None], lots)[0]

    def _from_heat(self, heat: np.ndarray, lots: np.ndarray) -> np.ndarray:
        table, curve = self.case.lots, self.case.spec.yield_curve
        assert curve is not None
        required, spacing, usual = (
            table[name].to_numpy()[lots, None] for name in ("required_gdus", "spacing", "yield")
        )
        since = heat[:, None, self.days + 1] - heat[:, self.sown[lots], None]
        return curve_yields(curve, np.maximum(since, 0) / required, spacing, usual)


Yields = TableYields | CurveYields


def make_yields(
    case: Case, calendar: Calendar, gdu: np.ndarray | None, outcomes: np.ndarray | None
) -> Yields:
    """From the site's heat (member, day), or from members' places in the yields table."""
    days = cutting_days(case, calendar)
    if outcomes is None:
        assert gdu is not None
        sown = case.remembered("sown", lambda: case.dates("planting_date"))
        return CurveYields(case, accumulate(gdu), calendar.day(sown), days)
    return TableYields(
        case.remembered("yield table", lambda: _table(case, calendar, days)), outcomes
    )


def _table(case: Case, calendar: Calendar, days: np.ndarray) -> np.ndarray:
    rows = case.yields
    assert rows is not None
    axes = [
        (rows["member"].unique(), rows["member"]),
        (case.lots["lot"], rows["lot"]),
        (days, calendar.day(rows["date"].to_numpy())),
        (case.grades, rows["grade"]),
    ]
    places = np.array([pd.Index(labels).get_indexer(column) for labels, column in axes])
    table, inside = np.zeros([len(labels) for labels, _ in axes]), (places >= 0).all(axis=0)
    table[tuple(places[:, inside])] = rows["yield"].to_numpy()[inside]
    return table
