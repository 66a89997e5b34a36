"""Where crop can be sold, in days and grade numbers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twin.case.case import Case
from twin.chain.calendar import Calendar


@dataclass(frozen=True)
class Contract:
    customer: str
    first: int
    last: int
    grades: frozenset[int]
    quantity: float
    price: float
    penalty: float
    minimum: bool  # a hard minimum for planners, which takes any surplus


@dataclass(frozen=True)
class Outlets:
    contracts: tuple[Contract, ...]
    spot_prices: dict[int, float]  # by grade; a grade without one has no spot market
    spot_caps: tuple[float, ...]  # by week, until the last stock would expire
    shelf_life_days: int

    @classmethod
    def of(cls, case: Case, calendar: Calendar) -> "Outlets":
        market = case.spec.market
        assert market is not None
        numbers = {grade: number for number, grade in enumerate(case.grades)}
        rows = [] if case.contracts is None else case.contracts.to_dict("records")
        contracts = tuple(
            Contract(
                row["customer"],
                int(calendar.day(row["from"].to_datetime64())),
                int(calendar.day(row["to"].to_datetime64())),
                frozenset(numbers[grade] for grade in row["grades"] if grade in numbers),
                row["quantity"],
                row["price"],
                row["penalty"],
                row["minimum"],
            )
            for row in rows
        )
        prices = market.spot_price
        if not isinstance(prices, dict):
            prices = {} if prices is None else dict.fromkeys(case.grades, prices)
        calendar = replace(calendar, days=calendar.days + case.spec.store.shelf_life_days)
        caps = np.full(calendar.weeks, math.inf if market.spot_cap is None else market.spot_cap)
        if market.spot_cap_share is not None:
            caps = np.minimum(caps, market.spot_cap_share * _weekly_demand(contracts, calendar))
        by_grade = {numbers[grade]: price for grade, price in prices.items() if grade in numbers}
        return cls(contracts, by_grade, tuple(caps.tolist()), case.spec.store.shelf_life_days)

    @cached_property
    def ranked(self) -> list[int]:
        """The contracts in the order of serving: hard minimums, then by price plus penalty."""
        keys = [(not c.minimum, -c.price - c.penalty) for c in self.contracts]
        return sorted(range(len(keys)), key=keys.__getitem__)


def _weekly_demand(contracts: tuple[Contract, ...], calendar: Calendar) -> np.ndarray:
    """A contract that spans several weeks asks for its quantity evenly over its days."""
    demand = np.zeros(calendar.weeks)
    for contract in contracts:
        weeks = (np.arange(contract.first, contract.last + 1) + calendar.offset) // 7
        inside = weeks[(weeks >= 0) & (weeks < calendar.weeks)]
        np.add.at(demand, inside, contract.quantity / len(weeks))
    return demand
