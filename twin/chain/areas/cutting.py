"""The linear model of what area to cut on each cutting day, and where to sell it.

Its variables are the area of each lot that is cut on each cutting day, and the quantity of each
grade that is sold that day to each contract and on the spot market. Its rows, or constraints, keep
the cuts within each lot's area, the sales within the day's cuts, and each week within its capacity,
its spot cap and the share of area allowed to each disease. It minimises cost less revenue.

The chain solves it on each cutting day, on the yields expected then. Planners, which first choose
the areas, add it to their model once for each member.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from twin.case.case import Case
from twin.case.lots import split_names
from twin.chain.areas.yields import cutting_days
from twin.chain.calendar import Calendar
from twin.chain.outlets import Outlets
from twin.solver import LinearModel, Row, Variable

Terms = list[tuple[Variable, float]]  # a linear expression, as variables with their coefficients
TINY_YIELD = 1e-7  # a smaller yield is left out of the model
HARD_PENALTY_MULTIPLE = 1e4  # see `CuttingData.hard_penalty`


@dataclass(frozen=True)
class CuttingData:
    """All that the model needs of a case, as arrays."""

    days: np.ndarray  # each cutting day, counted from the run's first date, which is day 0
    weeks: np.ndarray  # the week of each cutting day
    outlets: Outlets  # the contracts and the spot market
    capacity: float  # the most units that can be taken in a week
    # The share of each lot's area that is not lost to disease. The callers of `add_cutting` apply
    # it, in `standing`.
    healthy: np.ndarray
    cutting_cost: np.ndarray  # by lot, for each unit of area
    # A disease's `max_share` caps the share of a week's cut area that is susceptible to it. This
    # array has the shape (disease with a cap, lot), and holds `susceptible - max_share`, where
    # `susceptible` is 1 or 0. A week is within the cap if its areas, so weighted, sum to at most 0.
    excess: np.ndarray

    @classmethod
    def of(cls, case: Case, calendar: Calendar) -> "CuttingData":
        # Many lots have the same list of diseases, so each distinct list is read only once.
        list_of_lot, disease_lists = case.lots["diseases"].factorize()
        lot_count = len(list_of_lot)
        healthy = np.ones(lot_count)
        excess = []
        for name, disease in case.spec.diseases.items():
            is_in_list = np.array([name in split_names(text) for text in disease_lists])
            susceptible = is_in_list[list_of_lot]
            healthy -= susceptible * disease.loss
            if disease.max_share is not None:
                excess.append(susceptible - disease.max_share)

        days = cutting_days(case, calendar)
        first_weekday = calendar.offset  # how many days into its week day 0 falls
        return cls(
            days=days,
            weeks=(days + first_weekday) // 7,
            outlets=Outlets.of(case, calendar),
            capacity=float(case.capacities[0]),  # a plan of areas has only one site
            healthy=np.maximum(healthy, 0),
            cutting_cost=case.lots["harvest_cost_per_area"].to_numpy(),
            excess=np.array(excess).reshape(-1, lot_count),
        )

    @property
    def hard_penalty(self) -> float:
        """The cost of each unit short of a hard minimum, far above what any unit is worth."""
        contract_values = [contract.price + contract.penalty for contract in self.outlets.contracts]
        highest_worth = max([1.0, *contract_values, *self.outlets.spot_prices.values()])
        return HARD_PENALTY_MULTIPLE * highest_worth


@dataclass
class Cutting:
    """One member's variables and rows.

    In the keys, a day is an index into the cutting days, and a lot is an index into the `lots`
    given to `add_cutting`. The contract None is the spot market.
    """

    cost: Terms = field(default_factory=list)  # cost less revenue
    # The units short on each contract that is a hard minimum. The caller charges `hard_penalty` on
    # these, which `cost` leaves out.
    unmet: dict[int, Variable] = field(default_factory=dict)
    cut: dict[tuple[int, int], Variable] = field(default_factory=dict)  # the area, by (lot, day)
    # The units sold, by (contract, day, grade).
    sold: dict[tuple[int | None, int, int], Variable] = field(default_factory=dict)
    supply: dict[tuple[int, int], Row] = field(default_factory=dict)  # (day, grade)
    capacity: dict[int, Row] = field(default_factory=dict)  # by week
    disease: dict[tuple[int, int], Row] = field(default_factory=dict)  # (disease, week)


def add_cutting(
    model: LinearModel,
    data: CuttingData,
    lots: np.ndarray,
    standing: Sequence[tuple[Variable, float]],
    yields: np.ndarray,
    *,
    today: int = 0,
    owed: Sequence[float] | None = None,
    spot_room: Sequence[float] | None = None,
    room: dict[int, float] | None = None,
) -> Cutting:
    """Add one member's cutting and sales to a model, from the cutting day `today` on.

    `lots` has the indices of the case's lots that may be cut. `standing` gives the area of each as
    a variable times a factor. A planner passes its variable for the planted area, and the healthy
    share. The chain passes a variable that is fixed at 1, and the area that still stands. `yields`
    is for a unit of area, as (position in `lots`, cutting day, grade).

    Partway through a season, `owed` by contract, and `spot_room` and `room` by week, say what is
    left of the contracts, the spot caps and the capacity.

    Crop may be left standing or unsold, so no weather makes a fixed plan infeasible.
    """
    cutting = Cutting()
    days = range(today, len(data.days))
    total_yields = yields.sum(axis=2)

    for lot, (area, factor) in enumerate(standing):
        useful_days = [day for day in days if total_yields[lot, day] > TINY_YIELD]
        cuts = {(lot, day): model.variable() for day in useful_days}
        model.at_most([*((cut, 1.0) for cut in cuts.values()), (area, -factor)], 0)
        cutting.cut |= cuts
        cutting.cost += [(cut, data.cutting_cost[lots[lot]]) for cut in cuts.values()]

    _add_contract_sales(model, data, cutting, days, owed)
    _add_spot_sales(model, data, cutting, days, spot_room)
    _add_supply_rows(model, cutting, yields)
    _add_weekly_rows(model, data, cutting, lots, total_yields, room or {})
    return cutting


def _add_contract_sales(
    model: LinearModel,
    data: CuttingData,
    cutting: Cutting,
    days: range,
    owed: Sequence[float] | None,
) -> None:
    """Add each contract's sales, and a shortage that makes up the rest of its quantity."""
    for number, contract in enumerate(data.outlets.contracts):
        sales = []
        for day in days:
            if contract.first <= data.days[day] <= contract.last:
                for grade in sorted(contract.grades):
                    sale = model.variable()
                    cutting.sold[number, day, grade] = sale
                    sales.append(sale)

        shortage = model.variable()
        wanted = contract.quantity if owed is None else owed[number]
        model.equal([(shortage, 1.0), *((sale, 1.0) for sale in sales)], wanted)
        cutting.cost.append((shortage, contract.penalty))
        cutting.cost += [(sale, -contract.price) for sale in sales]
        is_hard_minimum = contract.minimum
        if is_hard_minimum:
            cutting.unmet[number] = shortage


def _add_spot_sales(
    model: LinearModel,
    data: CuttingData,
    cutting: Cutting,
    days: range,
    spot_room: Sequence[float] | None,
) -> None:
    """Add the sales on the spot market, within each week's cap."""
    sales_by_week = defaultdict(list)
    for day in days:
        for grade, price in data.outlets.spot_prices.items():
            sale = model.variable()
            cutting.sold[None, day, grade] = sale
            cutting.cost.append((sale, -price))
            sales_by_week[data.weeks[day]].append((sale, 1.0))

    caps = spot_room if spot_room else data.outlets.spot_caps
    for week, sales in sales_by_week.items():
        if math.isfinite(caps[week]):
            model.at_most(sales, caps[week])


def _add_supply_rows(model: LinearModel, cutting: Cutting, yields: np.ndarray) -> None:
    """Keep each day's sales of each grade within what that day's cuts yield."""
    sales_by_day_and_grade = defaultdict(list)
    for (_, day, grade), sale in cutting.sold.items():
        sales_by_day_and_grade[day, grade].append((sale, 1.0))
    cuts_by_day = defaultdict(list)
    for (lot, day), cut in cutting.cut.items():
        cuts_by_day[day].append((lot, cut))

    for (day, grade), sales in sales_by_day_and_grade.items():
        lot_yields = yields[:, day, grade].tolist()
        supplies = [
            (cut, -lot_yields[lot]) for lot, cut in cuts_by_day[day] if lot_yields[lot] > TINY_YIELD
        ]
        cutting.supply[day, grade] = model.at_most([*sales, *supplies], 0)


def _add_weekly_rows(
    model: LinearModel,
    data: CuttingData,
    cutting: Cutting,
    lots: np.ndarray,
    total_yields: np.ndarray,
    room: dict[int, float],
) -> None:
    """Keep each week's cuts within the capacity, and within each disease's share of the area."""
    cuts_by_week: dict[int, dict[tuple[int, int], Variable]] = defaultdict(dict)
    for (lot, day), cut in cutting.cut.items():
        cuts_by_week[int(data.weeks[day])][lot, day] = cut

    for week, cuts in cuts_by_week.items():
        if math.isfinite(data.capacity):
            quantities = [(cut, total_yields[lot, day]) for (lot, day), cut in cuts.items()]
            cutting.capacity[week] = model.at_most(quantities, room.get(week, data.capacity))
        for disease, excess in enumerate(data.excess[:, lots]):
            excess_areas = [(cut, excess[lot]) for (lot, _), cut in cuts.items()]
            cutting.disease[disease, week] = model.at_most(excess_areas, 0)
