"""The second stage's market: stock, contracts and spot sales."""

from collections import defaultdict

import numpy as np

from twin.chain.model.accounts import ACCOUNT
from twin.chain.model.layout import Operation
from twin.planners.dates.two_stage.harvest import Cut, Harvest, shares_between
from twin.solver import Variable, summed

Sales = dict[int, list[Variable]]


def define_sales(h: Harvest, ends_from: int, for_bound: bool) -> None:
    """`ends_from` is the first day on which the season may end."""
    op, prices = h.op, h.op.prices
    if not op.terms["trades"][0]:
        for (source, _), cuts in h.cuts.items():
            price = prices[ACCOUNT.revenue] * max(op.spot_prices[source.crop], 0)
            h.cost += [
                (c.cleared, price * c.value + prices[ACCOUNT.delivered] * c.most) for c in cuts
            ]
        return
    delivered, spot = _define_stock(h, ends_from)
    _define_contracts(h, delivered)
    _define_spot_caps(h, spot)
    for (source, _), cuts in () if for_bound else h.cuts.items():
        # Stock sells as if at its best. For a plan, what it lacks is charged at the usual price.
        best = _best_price_share(op, source.crop)
        price = -prices[ACCOUNT.revenue] * op.crops[source.crop]["price"]
        h.cost += [(cut.cleared, price * (best * cut.most - cut.value)) for cut in cuts]


def _best_price_share(op: Operation, crop: int) -> float:
    if not op.crops[crop]["curve_rows"]:
        return 1.0
    return float(shares_between(op, crop, np.array([[-np.inf], [np.inf]]))[1].max())


def _define_stock(h: Harvest, ends_from: int) -> tuple[Sales, Sales]:
    """Crop is sold within its shelf life, kept or lost. Gives the sales by contract and by week."""
    op, prices, contracts = h.op, h.op.prices, h.op.contracts
    life = op.terms["shelf_life_days"][0]
    delivered: Sales = defaultdict(list)
    spot: Sales = defaultdict(list)
    # Days with the same outlets within their shelf life are one stock.
    stocks: dict[tuple[int, tuple[int, ...], range, bool], list[Cut]] = defaultdict(list)
    for (source, day), cuts in h.cuts.items():
        last, crop = min(day + life, h.model.calendar.days - 1), source.crop
        near = [c for c in op.near_contracts[day].tolist() if c >= 0 and op.takes[c, crop]]
        reach = tuple(c for c in near if contracts["first"][c] <= last)
        weeks = range(h.week_of(day), h.week_of(last) + 1)
        stocks[crop, reach, weeks, bool(day + life > ends_from)] += cuts
    for (crop, reach, weeks, outlasts), cuts in stocks.items():
        outlets = [(delivered[c], contracts["price"][c]) for c in reach]
        if op.spot_prices[crop] >= 0:
            outlets += [(spot[week], op.spot_prices[crop]) for week in weeks]
        uses, revenue = [], prices[ACCOUNT.revenue] * _best_price_share(op, crop)
        for sales, price in outlets:
            sales.append(sold := h.lp.variable(label="sell"))
            uses.append((sold, revenue * price + prices[ACCOUNT.delivered]))
        others = [prices[ACCOUNT.unsold]]
        wanted = (op.takes[:, crop] & (contracts["last"] > ends_from)).any()
        if outlasts and (op.spot_prices[crop] >= 0 or wanted):
            others.append(prices[ACCOUNT.stock])
        if contracts["minimum"][list(reach)].any():  # it takes any surplus
            others.append(prices[ACCOUNT.delivered])
        uses.append((h.lp.variable(label="unsold"), min(others)))
        h.cost += uses
        used = summed(variable for variable, _ in uses)
        least, most = ([(c.cleared, -getattr(c, end)) for c in cuts] for end in ("least", "most"))
        if all(cut.least == cut.most for cut in cuts):
            h.lp.equal([*used, *most], 0, "stock")
        else:
            h.lp.at_most([*used, *most], 0, "stock")
            h.lp.at_least([*used, *least], 0, "stock")
    return delivered, spot


def _define_contracts(h: Harvest, delivered: Sales) -> None:
    prices = h.op.prices
    for c, contract in enumerate(h.op.contracts):
        short = h.lp.variable(label="short")
        h.lp.equal([(short, 1), *summed(delivered[c])], contract["quantity"], "contract")
        price = prices[ACCOUNT.shortage] + prices[ACCOUNT.penalty_cost] * contract["penalty"]
        h.cost.append((short, price + prices[ACCOUNT.hard_shortage] * contract["minimum"]))


def _define_spot_caps(h: Harvest, spot: Sales) -> None:
    for week, sales in spot.items():
        if np.isfinite(h.op.spot_caps[week]):
            h.lp.at_most(summed(sales), h.op.spot_caps[week], "spot_cap")
