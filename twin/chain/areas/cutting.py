"""The linear model of what area to cut on each cutting day, and where to sell it.

The chain solves it each week on what it expects; planners solve it as their second stage.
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
from twin.solver import Model, Row, Variable

Terms = list[tuple[Variable, float]]
TINY_YIELD = 1e-7


@dataclass(frozen=True)
class CuttingData:
    """All that the model needs of a case, as arrays."""

    days: np.ndarray
    weeks: np.ndarray  # of each cutting day
    outlets: Outlets
    capacity: float
    healthy: np.ndarray  # the share of each lot's area that disease leaves
    cutting_cost: np.ndarray  # for each unit of area
    excess: np.ndarray  # (capped disease, lot): susceptible or not, less the share allowed

    @classmethod
    def of(cls, case: Case, calendar: Calendar) -> "CuttingData":
        codes, texts = case.lots["diseases"].factorize()
        healthy, excess = np.ones(len(codes)), []
        for name, disease in case.spec.diseases.items():
            susceptible = np.array([name in split_names(text) for text in texts])[codes]
            healthy -= susceptible * disease.loss
            if disease.max_share is not None:
                excess.append(susceptible - disease.max_share)
        days = cutting_days(case, calendar)
        return cls(
            days,
            (days + calendar.offset) // 7,
            Outlets.of(case, calendar),
            float(case.capacities[0]),
            np.maximum(healthy, 0),
            case.lots["harvest_cost_per_area"].to_numpy(),
            np.array(excess).reshape(-1, len(codes)),
        )

    @property
    def hard_penalty(self) -> float:
        """For each unit short of a hard minimum: far above what any unit is worth."""
        worth = [c.price + c.penalty for c in self.outlets.contracts]
        return 1e4 * max([1.0, *worth, *self.outlets.spot_prices.values()])


@dataclass
class Cutting:
    """One member's variables and rows. Keys count cutting days, and the model's own lots."""

    cost: Terms = field(default_factory=list)
    unmet: dict[int, Variable] = field(default_factory=dict)  # by hard minimum
    cut: dict[tuple[int, int], Variable] = field(default_factory=dict)  # (lot, day)
    sold: dict[tuple[int | None, int, int], Variable] = field(
        default_factory=dict
    )  # (contract, day, grade)
    supply: dict[tuple[int, int], Row] = field(default_factory=dict)  # (day, grade)
    capacity: dict[int, Row] = field(default_factory=dict)  # by week
    disease: dict[tuple[int, int], Row] = field(default_factory=dict)  # (disease, week)


def add_cutting(
    model: Model,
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
    """`standing` is each lot's area as a term; `yields` is (lot, cutting day, grade).

    Crop may be left standing or unsold, so no weather makes a fixed plan infeasible.
    """
    part, days = Cutting(), range(today, len(data.days))
    totals = yields.sum(axis=2)
    for i, (area, share) in enumerate(standing):
        useful = [j for j in days if totals[i, j] > TINY_YIELD]
        part.cut |= {(i, j): model.variable() for j in useful}
        model.at_most([*((part.cut[i, j], 1.0) for j in useful), (area, -share)], 0)
        part.cost += [(part.cut[i, j], data.cutting_cost[lots[i]]) for j in useful]
    _add_sales(model, data, part, days, owed, spot_room)

    sales, by_day, by_week = defaultdict(list), defaultdict(list), defaultdict(list)
    for (_, j, grade), sold in part.sold.items():
        sales[j, grade].append((sold, 1.0))
    for (i, j), cut in part.cut.items():
        by_day[j].append((i, cut))
        by_week[int(data.weeks[j])].append((i, j, cut))
    for (j, grade), sold_terms in sales.items():
        each = yields[:, j, grade].tolist()
        cuts = [(cut, -each[i]) for i, cut in by_day[j] if each[i] > TINY_YIELD]
        part.supply[j, grade] = model.at_most([*sold_terms, *cuts], 0)
    for week, cuts_in_week in by_week.items():
        if math.isfinite(data.capacity):
            limit = (room or {}).get(week, data.capacity)
            part.capacity[week] = model.at_most(
                [(c, totals[i, j]) for i, j, c in cuts_in_week], limit
            )
        for disease, excess in enumerate(data.excess[:, lots]):
            part.disease[disease, week] = model.at_most(
                [(c, excess[i]) for i, _, c in cuts_in_week], 0
            )
    return part


def _add_sales(
    model: Model,
    data: CuttingData,
    part: Cutting,
    days: range,
    owed: Sequence[float] | None,
    spot_room: Sequence[float] | None,
) -> None:
    outlets = data.outlets
    for c, contract in enumerate(outlets.contracts):
        open_days = [j for j in days if contract.first <= data.days[j] <= contract.last]
        sold = {
            (c, j, grade): model.variable() for j in open_days for grade in sorted(contract.grades)
        }
        short = model.variable()
        wanted = contract.quantity if owed is None else owed[c]
        model.equal([(short, 1.0), *((v, 1.0) for v in sold.values())], wanted)
        part.cost += [(short, contract.penalty), *((v, -contract.price) for v in sold.values())]
        part.sold.update(sold.items())
        if contract.minimum:
            part.unmet[c] = short
    weekly = defaultdict(list)
    for j in days:
        for grade, price in outlets.spot_prices.items():
            spot = part.sold[None, j, grade] = model.variable()
            part.cost.append((spot, -price))
            weekly[data.weeks[j]].append((spot, 1.0))
    for week, terms in weekly.items():
        if math.isfinite(cap := (spot_room or outlets.spot_caps)[week]):
            model.at_most(terms, cap)
