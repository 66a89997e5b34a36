"""Florentino et al.'s harvest problem: cut each plot near ripeness, and keep the mill supplied.

As in their paper, a lot is called a *plot* here, and quantities of crop are *tonnes*, whatever the
case's unit. A farm has one *visit* for each month in which any of its plots is cut.

Variables: a *schedule*, which gives each plot one of the months that have contracts.

Constraints: no plot is cut before it is planted. Each month's tonnes meet its hard minimum, with a
plot losing value for each day away from ripeness. No month visits more than so many farms.

Objective: the least weighted sum of three figures: the plots' total deviation from ripeness in
months, their largest deviation, and the visits to farms.

`goal.py` solves the problem exactly, and `genetic.py` by the paper's genetic algorithm.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan, plan_table
from twin.case.policy import Policy
from twin.case.schema import Amount, Share
from twin.chain.calendar import Calendar, ripe_by_months
from twin.chain.results import total
from twin.chain.support import unsupported
from twin.common.days import DAY
from twin.errors import InputError, format_names, refuse
from twin.planners.claims import Scope
from twin.planners.protocol import OneSeasonPlanner
from twin.weather.ensemble import dates_of, fields_of
from twin.weather.heat import accumulate
from twin.weather.ripening import HeatNeeds, crop_heat

DEMAND_TOLERANCE = 1e-9  # a month that lacks only this share of its demand is not short

# The parts of a case that the problem covers or is unaffected by, as `chain/support.py` names them.
SUPPORTED = {
    "the market",
    "the nursery",
    "planting costs",
    "planting by heat",
    "your rule for the next lot",
    "your rule for holding",
    "your rule for renting",
}


class GoalFigures(NamedTuple):
    """The three figures of the objective, or a weight on each. The chain has the same names."""

    total_deviation: float = 0.0  # months between ripeness and cutting, summed over the plots
    max_deviation: float = 0.0  # the most such months of any plot
    farm_visits: float = 0.0


class GoalSettings(OneSeasonPlanner):
    """The settings and scope that both planners of harvest months have."""

    # What to minimise: the sum of the plots' deviations, their max, a mix of the two, or the visits
    # to farms.
    objective: Literal["mix", "sum", "max", "farms"] = "mix"
    alpha: Share = 0.5  # the mix is alpha × sum + (1 − alpha) × max
    margin: Amount = 0  # a share added to each month's demand

    @property
    def weights(self) -> GoalFigures:
        """The objective's weight on each figure."""
        if self.objective == "sum":
            return GoalFigures(total_deviation=1.0)
        if self.objective == "max":
            return GoalFigures(max_deviation=1.0)
        if self.objective == "farms":
            return GoalFigures(farm_visits=1.0)
        return GoalFigures(total_deviation=self.alpha, max_deviation=1 - self.alpha)

    def scope(self, case: Case, policy: Policy) -> Scope:
        blind_to = unsupported(case, policy, SUPPORTED)
        assert case.contracts is not None
        if case.season_end is not None and (case.contracts["from"] > case.season_end).any():
            blind_to.append("the season's end")

        # The chain can beat the model in three cases. If value is lost by the day, a date within
        # the month may be better than its first. A margin raises the demand. With several sites,
        # the chain limits the farms at each site, and the model limits them all together.
        is_stricter_than_chain = (
            any(crop.value_loss_per_day for crop in case.crops)
            or self.margin
            or len(case.sites) > 1
        )
        # Capacity only takes plans away, so the bound holds without it.
        bound_holds = set(blind_to) <= {"weekly capacity"} and not is_stricter_than_chain
        return Scope(blind_to, bound_holds, custom_objective=self._value_in_chain)

    def _value_in_chain(self, results: xr.Dataset) -> float:
        figures = [total(results, name).mean() for name in GoalFigures._fields]
        return float(np.dot(self.weights, figures))


@dataclass(frozen=True)
class HarvestProblem:
    """The data of the problem. A *schedule* has each plot's month, as an index into `dates`."""

    case: Case
    dates: np.ndarray  # the day in each month on which cutting starts
    last_dates: np.ndarray  # the last day that all of each month's contracts share
    demand: np.ndarray  # by month: the tonnes of its hard minimums, with any margin
    deviation: np.ndarray  # (plot, month): months from the plot's ripe month, early or late
    tonnes: np.ndarray  # (plot, month): what the plot yields if it is cut then
    allowed: np.ndarray  # (plot, month): whether the plot has been planted by then
    farm: np.ndarray  # each plot's, as a number
    max_farms: int  # in one month
    weights: GoalFigures

    @classmethod
    def of(cls, case: Case, season: xr.Dataset, settings: GoalSettings) -> "HarvestProblem":
        """Set up the problem for plots that ripen as they would in this season."""
        return cls.ripe_on(case, _ripe_dates(case, season), settings)

    @classmethod
    def ripe_on(
        cls, case: Case, ripe_dates: np.ndarray, settings: GoalSettings
    ) -> "HarvestProblem":
        """Set up the problem for plots that are ripe on these dates."""
        months = _contract_months(case)
        dates = months.first_dates
        allowed = dates >= case.dates("planting_date")[:, None]
        has_no_month = ~allowed.any(axis=1)
        if has_no_month.any():
            names = format_names(case.lots["lot"][has_no_month])
            raise InputError(
                f"{case.origin} is infeasible: lot {names} is planted after the last contract "
                "opens",
                file=case.origin,
                fix="remove it or add a later contract",
            )

        loss_by_crop = np.array([crop.value_loss_per_day for crop in case.crops])
        crop_of_plot = case.as_planted(None)["crop"]  # None takes each plot's original variety
        daily_loss = loss_by_crop[crop_of_plot]
        days_from_ripe = np.abs((dates - ripe_dates[:, None]).astype(int))
        kept_share = (1 - daily_loss[:, None]) ** days_from_ripe
        months_past_ripe = dates.astype("M8[M]") - ripe_dates[:, None].astype("M8[M]")

        farm = case.lots["farm"].factorize()[0]
        farm_count = farm.max() + 1
        max_farms = case.spec.harvest.max_farms
        if max_farms is None:
            max_farms = farm_count
        if farm_count > max_farms * len(dates):
            raise InputError(
                f"{case.origin} is infeasible: {farm_count} farms cannot all be cut in "
                f"{len(dates)} months at harvest.max_farms = {max_farms}",
                file=case.origin,
                fix="raise it",
            )

        return cls(
            case=case,
            dates=dates,
            last_dates=months.last_dates,
            demand=months.demand * (1 + settings.margin),
            deviation=np.abs(months_past_ripe.astype(int)),
            # `scaled_lots` has the quantities times the case's `area_factor`.
            tonnes=case.scaled_lots["harvest_quantity"].to_numpy()[:, None] * kept_share,
            allowed=allowed,
            farm=farm,
            max_farms=int(max_farms),
            weights=settings.weights,
        )

    def shortfall(self, schedule: np.ndarray) -> np.ndarray:
        """Give the tonnes by which each month misses its demand."""
        supply = np.bincount(schedule, _as_scheduled(self.tonnes, schedule), len(self.dates))
        return np.where(supply < self.demand * (1 - DEMAND_TOLERANCE), self.demand - supply, 0)

    def farms_by_month(self, schedule: np.ndarray) -> np.ndarray:
        """Count the farms that are visited in each month."""
        month_count = len(self.dates)
        visits = np.unique(self.farm * month_count + schedule)  # a number for each farm and month
        return np.bincount(visits % month_count, minlength=month_count)

    def figures(self, schedule: np.ndarray) -> GoalFigures:
        deviations = _as_scheduled(self.deviation, schedule)
        return GoalFigures(
            total_deviation=int(deviations.sum()),
            max_deviation=int(deviations.max()),
            farm_visits=int(self.farms_by_month(schedule).sum()),
        )

    def value(self, schedule: np.ndarray) -> float:
        """Give the objective, which is minimised."""
        return float(np.dot(self.weights, self.figures(schedule)))

    def is_feasible(self, schedule: np.ndarray) -> bool:
        if self.shortfall(schedule).any():
            return False
        return self.farms_by_month(schedule).max() <= self.max_farms

    def plan(self, schedule: np.ndarray, bound: float | None) -> Plan:
        """Make a plan from a feasible schedule. `bound` is any lower bound on the objective."""
        assert self.is_feasible(schedule)
        return Plan(
            plan_table(self.case, self.cutting_dates(schedule)),
            status="feasible",
            objective=self.value(schedule),
            bound=bound,
            details=self.figures(schedule)._asdict(),
        )

    def cutting_dates(self, schedule: np.ndarray) -> np.ndarray:
        """Give each plot the first day of its month's contracts.

        If a site has a weekly capacity and no crews pace the work, a month's plots are spread over
        its weeks instead. Largest first, each takes the first week with room, or else the emptiest.
        """
        case = self.case
        dates = self.dates[schedule]
        if case.spec.harvest.crews or np.isinf(case.capacities).all():
            return dates

        tonnes = _as_scheduled(self.tonnes, schedule)
        booked: dict[tuple[int, np.datetime64], float] = defaultdict(float)  # by site and week
        for plot in np.lexsort((-tonnes, schedule)):
            site = case.lot_sites[plot]
            first_date = dates[plot]
            first_week = first_date - case.days_into_week(first_date) * DAY
            weeks = np.arange(first_week, self.last_dates[schedule[plot]] + DAY, 7 * DAY)
            loads = np.array([booked[site, week] for week in weeks])
            has_room = loads + tonnes[plot] <= case.capacities[site]
            chosen_week = weeks[has_room.argmax() if has_room.any() else loads.argmin()]
            booked[site, chosen_week] += tonnes[plot]
            dates[plot] = max(chosen_week, first_date)
        return dates


def _as_scheduled(table: np.ndarray, schedule: np.ndarray) -> np.ndarray:
    """Read from a table by (plot, month) each plot's entry for its scheduled month."""
    return table[np.arange(len(schedule)), schedule]


class _ContractMonths(NamedTuple):
    """For each month, the span that all its contracts share and the sum of its hard minimums."""

    first_dates: np.ndarray
    last_dates: np.ndarray
    demand: np.ndarray


def _contract_months(case: Case) -> _ContractMonths:
    """Sum the contracts by month. Refuse any that span months, or that share no day in a month."""
    contracts = case.contracts
    assert contracts is not None
    first_month = contracts["from"].dt.to_period("M")
    is_hard_minimum = contracts["minimum"]
    hard_minimums = contracts.assign(quantity=contracts["quantity"] * is_hard_minimum)
    months = hard_minimums.groupby(first_month).agg({"from": "max", "to": "min", "quantity": "sum"})

    spanning_rows = contracts["row"][first_month != contracts["to"].dt.to_period("M")]
    faults = [
        f"row {row}: harvests are planned by month; give each month a row of its own"
        for row in spanning_rows
    ]
    faults += [
        f"the contracts of {month} share no day; give them the same dates"
        for month in months.index[months["from"] > months["to"]]
    ]
    market = case.spec.market
    contracts_file = market.contracts if market else None
    refuse(str(contracts_file), faults)

    return _ContractMonths(
        first_dates=months["from"].to_numpy().astype("datetime64[D]"),
        last_dates=months["to"].to_numpy().astype("datetime64[D]"),
        demand=months["quantity"].to_numpy(),
    )


def _ripe_dates(case: Case, season: xr.Dataset) -> np.ndarray:
    """Give the date on which each plot is ripe: by heat if it has a need, and else by its age."""
    if "required_gdus" not in case.lots:
        return ripe_by_months(case)
    calendar = Calendar.of(case, season)
    first_date = dates_of(season)[0]
    daily_heat = crop_heat(case, fields_of(season), first_date)[0]  # in the only member
    planting_days = calendar.day(case.dates("planting_date"))
    ripe_days = HeatNeeds.of(case).ripe_days(accumulate(daily_heat), planting_days)
    return calendar.start + ripe_days * DAY
