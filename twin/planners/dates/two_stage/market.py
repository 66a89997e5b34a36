"""The second stage's market: stock, contracts and spot sales.

This is a part of one member's harvest in the two-stage model of days; see `harvest.py`. An *outlet*
is a contract, or a week of the spot market. A *stock* is a crop's cuts from all the days that reach
the same outlets within their shelf life. A cut's weight is known only to lie within a range.

Variables: what each stock sells to each contract and in each week of the spot market, what it
leaves unsold, and each contract's shortage.

Constraints: a stock's uses lie between the least and the most weight of its cuts. A contract's
deliveries and shortage sum to its quantity. A week's spot sales are within the cap.

Costs: unsold crop and shortages with their penalties, less the revenue.

`op.prices` gives the objective's cost for a unit of each account, so revenue's is negative.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from twin.chain.model.accounts import ACCOUNT
from twin.chain.model.layout import Operation
from twin.planners.dates.two_stage.harvest import DayCut, MemberHarvest, shares_at_any_heat
from twin.solver import Variable, summed

Sales = dict[int, list[Variable]]  # by contract, or by week of the spot market


class _Stock(NamedTuple):
    """A crop, and the outlets that it can reach within its shelf life."""

    crop: int
    contracts: tuple[int, ...]  # indices into `op.contracts`
    spot_weeks: range
    may_outlast_season: bool  # it may still be within its shelf life when the season ends


def define_sales(harvest: MemberHarvest, earliest_end_day: int, for_bound: bool) -> None:
    """Add the market. `earliest_end_day` is the first day on which the season may end.

    `for_bound` says that the model must never cost more than the chain, as it is to give a bound.
    """
    sells_from_stock = harvest.op.terms["trades"][0]
    if not sells_from_stock:
        _sell_when_cut(harvest)
        return

    deliveries: Sales = defaultdict(list)
    spot_sales: Sales = defaultdict(list)
    for stock, cuts in _sort_into_stocks(harvest, earliest_end_day).items():
        _define_stock(harvest, stock, cuts, earliest_end_day, deliveries, spot_sales)
    _define_contracts(harvest, deliveries)
    _define_spot_caps(harvest, spot_sales)
    if not for_bound:
        _charge_for_lower_quality(harvest)


def _sell_when_cut(harvest: MemberHarvest) -> None:
    """Credit each cut with its spot price, where no sale affects what another can fetch."""
    op = harvest.op
    for (source, _), cuts in harvest.cuts.items():
        spot_price = max(op.spot_prices[source.crop], 0)  # -1 marks a crop with no spot market
        price = op.prices[ACCOUNT.revenue] * spot_price
        for cut in cuts:
            unit_cost = price * cut.most_value + op.prices[ACCOUNT.delivered] * cut.most_weight
            harvest.cost.append((cut.cleared, unit_cost))


def _charge_for_lower_quality(harvest: MemberHarvest) -> None:
    """Charge each cut for the quality that it lacks, at the crop's usual price.

    Stock sells as if at its best, which is right for a bound but would mislead a plan.
    """
    op = harvest.op
    for (source, _), cuts in harvest.cuts.items():
        best_share = _best_price_share(op, source.crop)
        price = -op.prices[ACCOUNT.revenue] * op.crops[source.crop]["price"]
        for cut in cuts:
            lost_value = best_share * cut.most_weight - cut.most_value
            harvest.cost.append((cut.cleared, price * lost_value))


def _best_price_share(op: Operation, crop: int) -> float:
    """Give the highest share of the full price that the crop's quality curve allows."""
    has_curve = op.crops[crop]["curve_rows"] > 0
    if not has_curve:
        return 1.0
    return float(shares_at_any_heat(op, crop).price.max())


def _sort_into_stocks(harvest: MemberHarvest, earliest_end_day: int) -> dict[_Stock, list[DayCut]]:
    """Gather the cuts into stocks, by their crop and the outlets that they can reach."""
    op = harvest.op
    shelf_life_days = op.terms["shelf_life_days"][0]
    stocks: dict[_Stock, list[DayCut]] = defaultdict(list)
    for (source, day), cuts in harvest.cuts.items():
        last_day = min(day + shelf_life_days, harvest.model.calendar.days - 1)
        # `near_contracts` lists those that are open on the day, or will open within the shelf life.
        contracts = tuple(
            contract
            for contract in op.near_contracts[day].tolist()
            if contract >= 0  # a negative entry only pads the day's list
            and op.takes[contract, source.crop]
            and op.contracts["first"][contract] <= last_day
        )
        stock = _Stock(
            crop=source.crop,
            contracts=contracts,
            spot_weeks=range(harvest.week_of(day), harvest.week_of(last_day) + 1),
            may_outlast_season=bool(day + shelf_life_days > earliest_end_day),
        )
        stocks[stock] += cuts
    return stocks


def _define_stock(
    harvest: MemberHarvest,
    stock: _Stock,
    cuts: list[DayCut],
    earliest_end_day: int,
    deliveries: Sales,
    spot_sales: Sales,
) -> None:
    """Share a stock among its outlets, and add each sale to `deliveries` or `spot_sales`."""
    op = harvest.op
    lp = harvest.lp
    outlets = [
        (deliveries[contract], op.contracts["price"][contract]) for contract in stock.contracts
    ]
    spot_price = op.spot_prices[stock.crop]
    if spot_price >= 0:  # a negative price means that the crop has no spot market
        outlets += [(spot_sales[week], spot_price) for week in stock.spot_weeks]

    revenue_weight = op.prices[ACCOUNT.revenue] * _best_price_share(op, stock.crop)
    priced_uses = []
    for outlet_sales, price in outlets:
        sold = lp.variable(label="sell")
        outlet_sales.append(sold)
        priced_uses.append((sold, revenue_weight * price + op.prices[ACCOUNT.delivered]))
    unsold = lp.variable(label="unsold")
    priced_uses.append((unsold, _least_unsold_price(op, stock, earliest_end_day)))
    harvest.cost += priced_uses

    uses = summed(variable for variable, _ in priced_uses)
    minus_most_weight = [(cut.cleared, -cut.most_weight) for cut in cuts]
    if all(cut.least_weight == cut.most_weight for cut in cuts):
        lp.equal([*uses, *minus_most_weight], 0, "stock")
    else:
        minus_least_weight = [(cut.cleared, -cut.least_weight) for cut in cuts]
        lp.at_most([*uses, *minus_most_weight], 0, "stock")
        lp.at_least([*uses, *minus_least_weight], 0, "stock")


def _least_unsold_price(op: Operation, stock: _Stock, earliest_end_day: int) -> float:
    """Give the price of the cheapest end for an unsold unit: lost, kept or given away."""
    prices = [op.prices[ACCOUNT.unsold]]
    has_later_contract = (op.takes[:, stock.crop] & (op.contracts["last"] > earliest_end_day)).any()
    if stock.may_outlast_season and (op.spot_prices[stock.crop] >= 0 or has_later_contract):
        prices.append(op.prices[ACCOUNT.stock])
    if op.contracts["minimum"][list(stock.contracts)].any():  # a hard minimum takes any surplus
        prices.append(op.prices[ACCOUNT.delivered])
    return min(prices)


def _define_contracts(harvest: MemberHarvest, deliveries: Sales) -> None:
    """Add each contract's shortage, which is its quantity less its deliveries, and its cost."""
    prices = harvest.op.prices
    for number, contract in enumerate(harvest.op.contracts):
        shortage = harvest.lp.variable(label="short")
        delivered = summed(deliveries[number])
        harvest.lp.equal([(shortage, 1), *delivered], contract["quantity"], "contract")
        price = prices[ACCOUNT.shortage] + prices[ACCOUNT.penalty_cost] * contract["penalty"]
        is_hard_minimum = contract["minimum"]
        if is_hard_minimum:
            price += prices[ACCOUNT.hard_shortage]
        harvest.cost.append((shortage, price))


def _define_spot_caps(harvest: MemberHarvest, spot_sales: Sales) -> None:
    for week, sales in spot_sales.items():
        cap = harvest.op.spot_caps[week]
        if np.isfinite(cap):
            harvest.lp.at_most(summed(sales), cap, "spot_cap")
