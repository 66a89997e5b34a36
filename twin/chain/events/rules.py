"""The nursery's built-in rules, and the calling of the rules that users write.

Each rule sees only what has happened so far. Times such as `now` are in days. The backlog is the
nursery's orders that are accepted but not yet sown.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from twin.case.case import Case
from twin.case.policy import Policy, RuleSettings, rule_name
from twin.chain.metrics import usual_price
from twin.errors import RunError

TOKEN_REVENUE_PER_BED = 1e-6  # so that an order that brings nothing is still worth sowing
VALUE_TOLERANCE = 1e-9  # choices of orders whose values are this close are tied


@dataclass(slots=True, eq=False)
class Order:
    """An order for seedlings, from outside or from one of the case's own lots."""

    name: str
    crop: str
    beds: int  # how many it needs
    revenue: float  # for the whole order
    placed: float  # the time at which it was placed
    ready: Any = None  # for one of the case's own lots, the SimPy event that the lot waits on
    growth: float = 0.0  # from 0 when sown to 1 when fully grown
    finished: float = 0.0  # the time at which it is fully grown


class OrderView(NamedTuple):
    """What a user's rule is shown of an order."""

    name: str
    crop: str
    beds: int
    revenue: float
    waited_days: float
    own: bool  # it is for one of the case's own lots


class LotView(NamedTuple):
    """What a user's rule is shown of a lot that waits to be cut."""

    name: str
    site: str
    farm: str
    quantity: float  # still uncut
    waited_days: int
    crop: str
    sites: tuple[str, ...] = ()  # that it may go to, the cheapest first
    haul_costs: tuple[float, ...] = ()  # of a unit, to each of those sites

    # These say where a lot is on its quality curve, as if it had been scouted.
    heat_past_ripe: float | None = None  # GDU; None for a crop without a curve
    heat_left: float | None = None  # the GDU until it is past its curve
    reading: float | None = None  # what an instrument would measure, if the curve says
    yield_share: float = 1.0  # a factor on its quantity
    price_share: float = 1.0  # a factor on its price


def longest_hold(case: Case) -> int:
    """Give the largest `max_hold_days` that any of a case's crops has."""
    return max(crop.max_hold_days or 0 for crop in case.crops)


def effective_settings(case: Case, policy: Policy) -> RuleSettings:
    """Give a policy's settings, with the defaults that depend on the case filled in."""
    beds = _bed_count(case)
    defaults = {"accept_up_to": beds, "high_rate_from": beds, "hold_days": longest_hold(case)}
    unset = {key: value for key, value in defaults.items() if getattr(policy.built_in, key) is None}
    return policy.built_in.model_copy(update=unset)


def _bed_count(case: Case) -> int:
    return case.spec.nursery.beds if case.spec.nursery else 0


def load_user_rules(policy: Policy) -> dict[str, Any]:
    """Load the rules that the user has written, by their keys in the policy."""
    return {key: policy.own_rule(key) for key in policy.own_rules}


class Rules:
    """One member's rules.

    A user's rule is copied for each member, so that it keeps no state between them. It is shown
    only copies of the simulation's data.

    The nursery's decisions are all made here. The harvest's built-in rules are in `model`, so
    `next_lot`, `hold` and `rent` only ask the user's. Their `surroundings` describe the sites and
    prices, and `room` is the units that a site can still take this week.
    """

    def __init__(
        self,
        case: Case,
        settings: RuleSettings,
        user_rules: dict[str, Any],
        member: object,
        date_of: Callable[[float], np.datetime64],
    ) -> None:
        self.case = case
        self.settings = settings
        self.user_rules = copy.deepcopy(user_rules) if user_rules else user_rules
        self.member = member
        self.date_of = date_of

        beds = _bed_count(case)
        self.accept_up_to = beds if settings.accept_up_to is None else settings.accept_up_to
        self.high_rate_from = beds if settings.high_rate_from is None else settings.high_rate_from

    @cached_property
    def prices(self) -> list[float]:
        """The usual price of each crop."""
        return [float(usual_price(self.case, crop)) for crop in range(len(self.case.crops))]

    def accept(self, now: float, order: Order, backlog: Sequence[Order], free_beds: int) -> bool:
        """Decide whether the nursery accepts an outside order."""
        if "accept" in self.user_rules:
            shown = {"order": _view_of(order, now), "backlog": _views_of(backlog, now)}
            return self._ask("accept", now, _true_or_false, free_beds=free_beds, **shown)
        return order.beds + sum(waiting.beds for waiting in backlog) <= self.accept_up_to

    def sow(self, now: float, backlog: Sequence[Order], free_beds: int) -> list[Order]:
        """Choose the orders of the backlog that are sown in the free beds."""
        if "backlog" in self.user_rules:
            return self._ask_what_to_sow(now, backlog, free_beds)
        if sum(order.beds for order in backlog) <= free_beds:
            return list(backlog)

        nursery = self.case.spec.nursery
        assert nursery is not None
        rule = self.settings.backlog
        if rule == "muo":  # fill the most beds
            return knapsack(backlog, [order.beds for order in backlog], free_beds)
        if rule == "mws":  # save the most in waiting costs
            costs = [_daily_waiting_cost(order, now, nursery.waiting_growth) for order in backlog]
            return knapsack(backlog, costs, free_beds)
        if rule == "spt":  # the quickest crops go first
            backlog = sorted(backlog, key=lambda order: -nursery.crops[order.crop].daily_growth.low)

        # Orders are sown in turn, up to the first that does not fit.
        fits = np.cumsum([order.beds for order in backlog]) <= free_beds
        return list(backlog[: fits.sum()])

    def _ask_what_to_sow(self, now: float, backlog: Sequence[Order], free_beds: int) -> list[Order]:
        views = _views_of(backlog, now)

        def orders_in(answer: Any) -> list[Order]:
            orders = list(dict.fromkeys(backlog[views.index(view)] for view in answer))
            if sum(order.beds for order in orders) > free_beds:
                raise ValueError(f"the orders chosen need more than the {free_beds} free beds")
            return orders

        return self._ask("backlog", now, orders_in, backlog=views, free_beds=free_beds)

    def rate(self, now: float, backlog: Sequence[Order], growing: Sequence[Order]) -> str:
        """Choose the nursery's rate of growth for the coming period, "low" or "high"."""
        if "rate" in self.user_rules:
            shown = {"backlog": _views_of(backlog, now), "growing": _views_of(growing, now)}
            return self._ask("rate", now, _low_or_high, **shown)
        if self.settings.rate != "threshold":  # it is fixed at "low" or "high"
            return self.settings.rate
        unfinished_beds = sum(order.beds for orders in (backlog, growing) for order in orders)
        return "high" if unfinished_beds >= self.high_rate_from else "low"

    def next_lot(
        self, now: float, queue: Sequence[LotView], crew_farms: set[str], **surroundings: Any
    ) -> int:
        """Ask the user's rule which lot is cut next, and give that lot's index in the queue."""
        shown = {"queue": tuple(queue), "crew_farms": frozenset(crew_farms)}
        return self._ask("next_lot", now, queue.index, **shown, **surroundings)

    def hold(self, now: float, lot: LotView, room: float, **surroundings: Any) -> float:
        """Ask the user's rule how many days from its ripening a lot may wait for room."""
        return self._ask("hold_days", now, float, lot=lot, room=room, **surroundings)

    def rent(
        self, now: float, lot: LotView, room: float, can_hold: bool, **surroundings: Any
    ) -> bool:
        """Ask the user's rule whether to rent room for what does not fit the week."""
        return self._ask(
            "rent", now, _true_or_false, lot=lot, room=room, can_hold=can_hold, **surroundings
        )

    def _ask(self, key: str, now: float, interpret: Callable[[Any], Any], **shown: Any) -> Any:
        """Show the state to a user's rule, and interpret its answer.

        `interpret` raises TypeError or ValueError for an answer that cannot be carried out.
        """
        rule = self.user_rules[key]
        date = self.date_of(now)
        where = f"rule {key} ({rule_name(rule)}), in member {self.member} on {date},"
        try:
            answer = rule.decide(SimpleNamespace(date=date.item(), **shown))
        except Exception as error:
            raise RunError(f"{where} raised {type(error).__name__}: {error}") from error
        try:
            return interpret(answer)
        except (TypeError, ValueError) as error:
            raise RunError(
                f"{where} answered {answer!r:.200}, which cannot be done ({error}); "
                "see docs/policy.md for what it may answer"
            ) from None


def _daily_waiting_cost(order: Order, now: float, waiting_growth: float) -> float:
    """Give a number in proportion to what an order's waiting costs a day, at present."""
    revenue = order.revenue if order.revenue else TOKEN_REVENUE_PER_BED * order.beds
    return revenue * (1 + waiting_growth) ** int(now - order.placed)


def knapsack(orders: Sequence[Order], values: Sequence[float], beds: int) -> list[Order]:
    """Find the orders of most value that fit in so many beds, exactly, by dynamic programming.

    Ties go to the earlier orders.
    """
    # For each number of beds, this holds the best value so far, and the orders that give it.
    best: list[tuple[float, tuple[Order, ...]]] = [(0.0, ())] * (beds + 1)
    for order, value in zip(orders, values):
        for room in range(beds, order.beds - 1, -1):
            value_of_others, others = best[room - order.beds]
            if value_of_others + value > best[room][0] + VALUE_TOLERANCE:
                best[room] = value_of_others + value, (*others, order)
    return list(best[beds][1])


def _view_of(order: Order, now: float) -> OrderView:
    waited_days = now - order.placed
    is_own = order.ready is not None
    return OrderView(order.name, order.crop, order.beds, order.revenue, waited_days, is_own)


def _views_of(orders: Sequence[Order], now: float) -> tuple[OrderView, ...]:
    return tuple(_view_of(order, now) for order in orders)


def _true_or_false(answer: Any) -> bool:
    if not isinstance(answer, bool | np.bool_):
        raise TypeError("it is neither True nor False")
    return bool(answer)


def _low_or_high(answer: Any) -> str:
    if answer not in ("low", "high"):
        raise ValueError('it is neither "low" nor "high"')
    return str(answer)
