"""Where crop can be sold, in days and grade numbers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twin.case.case import Case
from twin.chain.calendar import Calendar


@dataclass(frozen=True)
class Contract:
    """A customer's order, which is open from its `first` day to its `last`."""

    customer: str
    first: int
    last: int
    grades: frozenset[int]  # the grades that it accepts
    quantity: float
    price: float  # for each unit delivered
    penalty: float  # for each unit short
    minimum: bool  # a hard minimum: planners must fill it, and it also buys any surplus


@dataclass(frozen=True)
class Outlets:
    """A case's contracts and spot market, on the calendar of one run."""

    contracts: tuple[Contract, ...]
    spot_prices: dict[int, float]  # by grade; a grade without one has no spot market
    # The most units that the spot market buys in each week, until the last stock would expire.
    spot_caps: tuple[float, ...]
    shelf_life_days: int

    @classmethod
    def of(cls, case: Case, calendar: Calendar) -> "Outlets":
        """Read the outlets of a case that has a market."""
        market = case.spec.market
        assert market is not None
        grade_numbers = {grade: number for number, grade in enumerate(case.grades)}
        contracts = _read_contracts(case, calendar, grade_numbers)

        prices = market.spot_price
        if prices is None:
            prices = {}
        elif not isinstance(prices, dict):
            prices = dict.fromkeys(case.grades, prices)
        spot_prices = {
            grade_numbers[grade]: price for grade, price in prices.items() if grade in grade_numbers
        }

        shelf_life_days = case.spec.store.shelf_life_days
        selling_calendar = replace(calendar, days=calendar.days + shelf_life_days)
        weekly_cap = math.inf if market.spot_cap is None else market.spot_cap
        spot_caps = np.full(selling_calendar.weeks, weekly_cap)
        if market.spot_cap_share is not None:  # a cap as a share of the week's contracted demand
            demand = _weekly_demand(contracts, selling_calendar)
            spot_caps = np.minimum(spot_caps, market.spot_cap_share * demand)
        return cls(contracts, spot_prices, tuple(spot_caps.tolist()), shelf_life_days)

    @cached_property
    def ranked(self) -> list[int]:
        """The contracts' indices in order of serving: hard minimums, then by price plus penalty."""
        keys = [(not c.minimum, -c.price - c.penalty) for c in self.contracts]
        return sorted(range(len(keys)), key=keys.__getitem__)


def _read_contracts(
    case: Case, calendar: Calendar, grade_numbers: dict[str, int]
) -> tuple[Contract, ...]:
    if case.contracts is None:
        return ()
    contracts = []
    for row in case.contracts.to_dict("records"):
        grades = [grade_numbers[grade] for grade in row["grades"] if grade in grade_numbers]
        contract = Contract(
            customer=row["customer"],
            first=int(calendar.day(row["from"].to_datetime64())),
            last=int(calendar.day(row["to"].to_datetime64())),
            grades=frozenset(grades),
            quantity=row["quantity"],
            price=row["price"],
            penalty=row["penalty"],
            minimum=row["minimum"],
        )
        contracts.append(contract)
    return tuple(contracts)


def _weekly_demand(contracts: tuple[Contract, ...], calendar: Calendar) -> np.ndarray:
    """Sum what the contracts ask for in each week. Each asks evenly over its days."""
    demand = np.zeros(calendar.weeks)
    first_weekday = calendar.offset  # how many days into its week day 0 falls
    for contract in contracts:
        week_of_day = (np.arange(contract.first, contract.last + 1) + first_weekday) // 7
        is_in_calendar = (week_of_day >= 0) & (week_of_day < calendar.weeks)
        np.add.at(demand, week_of_day[is_in_calendar], contract.quantity / len(week_of_day))
    return demand
