"""Florentino et al.'s harvest problem: a month near ripeness for each plot, feeding the mill."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan, plan_table
from twin.case.schema import Amount, Share
from twin.chain.calendar import Calendar, ripe_by_months
from twin.errors import InputError, refuse, some
from twin.planners.protocol import OneSeason, status_of
from twin.weather.heat import accumulate, ripe_days


class GoalSettings(OneSeason):
    objective: Literal["mix", "sum", "max", "farms"] = "mix"
    alpha: Share = 0.5
    margin: Amount = 0  # a share added to each month's demand

    @property
    def weights(self) -> tuple[float, float, float]:
        """On the sum of deviations, the largest, and the visits to farms."""
        single = {"sum": (1.0, 0.0, 0.0), "max": (0.0, 1.0, 0.0), "farms": (0.0, 0.0, 1.0)}
        return single.get(self.objective, (self.alpha, 1 - self.alpha, 0.0))


@dataclass(frozen=True)
class HarvestProblem:
    """A *schedule* is a month, by its place in `dates`, for each plot."""

    case: Case
    dates: np.ndarray  # the day in each month on which cutting starts
    demand: np.ndarray
    deviation: np.ndarray  # (plot, month), in months
    tonnes: np.ndarray  # (plot, month)
    allowed: np.ndarray  # (plot, month): it has been planted by then
    farm: np.ndarray
    max_farms: int
    weights: tuple[float, float, float]

    @classmethod
    def of(cls, case: Case, season: xr.Dataset, settings: GoalSettings) -> "HarvestProblem":
        dates, demand = _months(case)
        ripe, planted = _ripe_dates(case, season)[:, None], case.dates("planting_date")[:, None]
        if (stranded := ~(dates >= planted).any(axis=1)).any():
            raise InputError(
                f"{case.origin} is infeasible: lot {some(case.lots['lot'][stranded])} is planted "
                "after the last contract opens; remove it or add a later contract"
            )
        kept = (1 - case.spec.harvest.value_loss_per_day) ** np.abs((dates - ripe).astype(int))
        farm = case.lots["farm"].factorize()[0]
        max_farms = case.spec.harvest.max_farms or farm.max() + 1
        if farm.max() + 1 > max_farms * len(dates):
            raise InputError(
                f"{case.origin} is infeasible: {farm.max() + 1} farms cannot all be cut in "
                f"{len(dates)} months at harvest.max_farms = {max_farms}; raise it"
            )
        return cls(
            case,
            dates,
            demand * (1 + settings.margin),
            np.abs((dates.astype("datetime64[M]") - ripe.astype("datetime64[M]")).astype(int)),
            case.lots["harvest_quantity"].to_numpy()[:, None] * kept,
            dates >= planted,
            farm,
            int(max_farms),
            settings.weights,
        )

    def shortfall(self, schedule: np.ndarray) -> np.ndarray:
        cut = np.bincount(
            schedule, self.tonnes[np.arange(len(schedule)), schedule], len(self.dates)
        )
        return np.where(cut < self.demand * (1 - 1e-9), self.demand - cut, 0)

    def farms(self, schedule: np.ndarray) -> np.ndarray:
        """Visited in each month."""
        visits = np.unique(self.farm * len(self.dates) + schedule)
        return np.bincount(visits % len(self.dates), minlength=len(self.dates))

    def figures(self, schedule: np.ndarray) -> tuple[int, int, int]:
        deviation = self.deviation[np.arange(len(schedule)), schedule]
        return int(deviation.sum()), int(deviation.max()), int(self.farms(schedule).sum())

    def value(self, schedule: np.ndarray) -> float:
        return float(np.dot(self.weights, self.figures(schedule)))

    def feasible(self, schedule: np.ndarray) -> bool:
        return not self.shortfall(schedule).any() and self.farms(schedule).max() <= self.max_farms

    def plan(self, schedule: np.ndarray, bound: float | None) -> Plan:
        assert self.feasible(schedule)
        value, figures = self.value(schedule), self.figures(schedule)
        return Plan(
            plan_table(self.case, self.dates[schedule]),
            status_of(value, bound),
            value,
            None if bound is None else min(bound, value),
            promised=figures[0],
            details=dict(zip(("total_deviation", "max_deviation", "farm_visits"), figures)),
        )


def _months(case: Case) -> tuple[np.ndarray, np.ndarray]:
    contracts = case.contracts
    assert contracts is not None
    month = contracts["from"].dt.to_period("M")
    hard = contracts.assign(quantity=contracts["quantity"] * contracts["minimum"])
    months = hard.groupby(month).agg({"from": "max", "to": "min", "quantity": "sum"})
    spanning = contracts["row"][month != contracts["to"].dt.to_period("M")]
    refuse(
        str(case.spec.market and case.spec.market.contracts),
        [
            f"row {row}: harvests are planned by month; give each month a row of its own"
            for row in spanning
        ]
        + [
            f"the contracts of {name} share no day; give them the same dates"
            for name in months.index[months["from"] > months["to"]]
        ],
    )
    return months["from"].to_numpy().astype("datetime64[D]"), months["quantity"].to_numpy()


def _ripe_dates(case: Case, season: xr.Dataset) -> np.ndarray:
    if "required_gdus" not in case.lots:
        return ripe_by_months(case)
    calendar, ripe = Calendar.of(case, season), np.empty(len(case.lots), dtype=int)
    planted, required = (
        calendar.day(case.dates("planting_date")),
        case.lots["required_gdus"].to_numpy(),
    )
    for site, heat in enumerate(accumulate(season["gdu"].values[0])):
        here = case.lot_sites == site
        ripe[here] = ripe_days(heat, planted[here], required[here], case.spec.crop.max_days)
    return calendar.start + ripe
