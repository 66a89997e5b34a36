"""Objectives of the user's own: weights on figures, as prices on the chain's accounts.

*Prices* are an array in the order of `ACCOUNTS`. Each is what one unit posted to that account adds
to the cost that a search minimises, so a gain has a negative price.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from twin.case.case import Case
from twin.case.policy import Policy
from twin.chain.metrics import LOSSES, cost_prices, figure_names, hard_penalty, unit_worth
from twin.chain.model.accounts import ACCOUNTS
from twin.errors import InputError

Weights = Mapping[str, float]  # on figures; their sum is maximised

# The accounts of crop that is never harvested.
_LOST_IN_THE_FIELD = ("unripe", "unplanted", "frosted", "spoiled", "abandoned")
# Accounts that are kept in units of crop, and accounts that count lots, moves or days.
_QUANTITIES = (*LOSSES, "harvested", "delivered", "rented", "stock", "shortage")
_COUNTS = ("late_lots", "past_window_lots", "farm_moves", "open_days")
# A search can price a figure that is a sum over the season's events, but not a median or a share.
ADDITIVE = (
    *_QUANTITIES, *_COUNTS, "cost", "profit", "revenue", "grown", "harvest_weeks",
    "planting_cost", "haul_cost", "penalty_cost", "fixed_cost",
)  # fmt: skip

_TYPICAL_HARVEST_WEEKS = 10  # in a season; only for estimating one lot's share of their cost
_LEAST_WORTH = 1e-9  # keeps a lot's worth above zero, because callers divide by it


def check_figures(
    case: Case, policy: Policy, key: str, names: Iterable[str], *, additive: bool = False
) -> None:
    """Raise an error if any of `names` is not a figure of the case.

    `key` is the planner's setting that gave the names, for the message. With `additive`, only the
    figures in `ADDITIVE` are accepted.
    """
    # Some figures exist only if lots can be held, which a user's own rule might also do.
    may_hold_lots = bool(policy.built_in.hold_days or policy.own_rules)
    figures = figure_names(case, may_hold_lots)
    allowed = [name for name in figures if name in ADDITIVE or not additive]
    for name in names:
        if name in allowed:
            continue
        if name in figures:
            fault = f"{name} is no sum, and cannot be weighed"
        else:
            fault = f"no figure {name!r}"
        raise InputError(
            f"planner.{key}: {fault}", file=policy.origin, fix=f"choose from {', '.join(allowed)}"
        )


def account_prices(case: Case, weights: Weights) -> np.ndarray:
    """Give the prices by account whose total cost is minus the weighted sum of the figures."""
    case_prices = cost_prices(case)
    # These figures are sums of accounts. Every other additive figure is an account itself.
    accounts_of = {
        "profit": {account: -price for account, price in case_prices.items()},
        "cost": {account: price for account, price in case_prices.items() if account != "revenue"},
        "grown": dict.fromkeys(("harvested", *_LOST_IN_THE_FIELD), 1.0),
    }
    prices = np.zeros(len(ACCOUNTS))
    for figure, weight in weights.items():
        for account, factor in accounts_of.get(figure, {figure: 1.0}).items():
            prices[ACCOUNTS.index(account)] -= weight * factor
    return prices


def lot_worth(case: Case, prices: np.ndarray) -> float:
    """Estimate how much one lot can change the objective, at these prices by account.

    The estimate includes the lot's share of the cost of harvest weeks. The annealing searches
    scale their temperatures by it.
    """
    price_of = dict(zip(ACCOUNTS, np.abs(prices)))
    options = case.options

    # What is at stake in one unit of each crop. The cost of waste is taken off again below, as
    # `dearest_quantity` covers it.
    unit_worths = np.array([unit_worth(case, crop) for crop in range(len(case.crops))])
    money_weight = max(price_of["revenue"], price_of["penalty_cost"])
    money_by_crop = (unit_worths - case.spec.costs.waste) * money_weight
    # Hauls set the scale only where the crop itself brings in no money.
    haul_cost = 0 if money_by_crop.any() else price_of["haul_cost"] * case.routes["cost"].mean()
    dearest_quantity = max(price_of[account] for account in _QUANTITIES)
    worth_per_unit = money_by_crop[options["crop"]] + dearest_quantity + haul_cost

    planting_costs = options["planting_cost"] * price_of["planting_cost"]
    option_worths = options["harvest_quantity"] * worth_per_unit + planting_costs
    week_count = min(len(case.lots), _TYPICAL_HARVEST_WEEKS)
    share_of_weeks = price_of["harvest_weeks"] * week_count / len(case.lots)
    worth = float(option_worths.mean()) + share_of_weeks
    return max(worth, *(price_of[account] for account in _COUNTS), _LEAST_WORTH)


def shortage_price(case: Case, prices: np.ndarray) -> float:
    """Give the price of a unit short of a hard minimum, on the scale of these prices by account."""
    profit_prices = account_prices(case, {"profit": 1})
    return hard_penalty(case) * lot_worth(case, prices) / lot_worth(case, profit_prices)
