"""A seedling nursery, in which orders arrive at any time, and are sown once a period.

The model follows a paper by Feng, Hu and Kong. docs/results.md compares the results with theirs.
A period lasts `nursery.period_days`. The backlog is the orders that are accepted but not yet sown.

An outside order is accepted or refused as it arrives. At the start of each period, finished orders
free their beds and are paid for, orders from the backlog are sown, and the rate of growth is set.
rules.py makes those three decisions. The case's own lots order transplants too, and compete for the
same beds. Nothing is counted until the warm-up is over.
"""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
import simpy
from simpy.events import ProcessGenerator

from twin.case.case import Case
from twin.case.decisions import Reach
from twin.chain.calendar import Calendar
from twin.chain.events.rules import Order
from twin.chain.events.season_run import SeasonRun
from twin.chain.model.layout import EPSILON

FULL_GROWTH = 1 - 1e-9  # an order's growth runs from 0 to 1; this allows for rounding error
DAY_DECIMALS = 9  # growing times are rounded to this many decimals, so that whole days stay whole

Arrivals = Iterable[tuple[float, str, int]]  # each order's time, crop and beds, the earliest first


def opening_time(case: Case, calendar: Calendar, reach: Reach | None) -> int:
    """Give the day on which SimPy's clock starts.

    A nursery that feeds the field opens early enough for the first lot's order, so the day may be
    negative. `reach` has the plan's planting dates.
    """
    nursery = case.spec.nursery
    if nursery is None or reach is None:
        return 0
    # A lot orders its transplants `lead_days` before it is due for planting.
    opens = int(calendar.day(case.start)) - nursery.lead_days - nursery.warm_up_days
    if reach.planted is None:
        return opens
    return min(opens, int(calendar.day(reach.planted.min())))


class NurseryStage:
    """One member's nursery, which takes orders for seedlings and grows them in its beds."""

    def __init__(self, run: SeasonRun) -> None:
        assert run.case.spec.nursery is not None
        self.run = run
        self.env = run.env
        self.spec = run.case.spec.nursery

        # These three are times on SimPy's clock, in days.
        self.opens = self.env.now
        self.closes = min(self.opens + (self.spec.days or math.inf), run.season.days)
        self.counts_from = self.opens + self.spec.warm_up_days
        self.counted_days = max(run.season.days - self.counts_from, 1)

        self.free_beds = self.spec.beds
        self.backlog: list[Order] = []
        self.growing: list[Order] = []

        # These are totals since the warm-up.
        self.orders_offered = 0
        self.orders_accepted = 0
        self.orders_delivered = 0
        self.waited_days = 0  # summed over the delivered orders
        self.periods = 0
        self.bed_periods = 0  # the beds in use, summed over the periods
        self.backlog_periods = 0  # the orders in the backlog, summed over the periods
        self.money = dict.fromkeys(("revenue", "sowing_cost", "rate_cost", "waiting_cost"), 0.0)

        self.env.process(self._take_orders())
        self.env.process(self._work_periods())

    def order(self, lot: str, crop: str, beds: int) -> simpy.Event:
        """Order transplants for one of the case's own lots, which is never refused.

        Return the event that fires when they are ready.
        """
        revenue = beds * self.spec.crops[crop].revenue
        order = Order(lot, crop, beds, revenue, placed=self.env.now, ready=self.env.event())
        self.backlog.append(order)
        self.run.note("ordered", site=None, subject=lot, quantity=beds)
        return order.ready

    def close(self) -> None:
        """Post the nursery's money and its means to the ledger."""
        run = self.run
        for figure, amount in self.money.items():
            run.add(figure, site=None, amount=amount)
        run.add("order_revenue", site=None, amount=self.money["revenue"])

        periods = max(self.periods, 1)
        acceptance = self.orders_accepted / self.orders_offered if self.orders_offered else 1
        run.total("acceptance")[:] = acceptance
        run.total("bed_use")[:] = self.bed_periods / periods / self.spec.beds
        run.total("backlog_orders")[:] = self.backlog_periods / periods
        run.total("order_wait_days")[:] = self.waited_days / max(self.orders_delivered, 1)

    def _listed_arrivals(self, orders: pd.DataFrame) -> Arrivals:
        """Read the case's table of orders. Any from before the nursery opens arrive as it opens."""
        if "date" in orders:
            times = self.run.calendar.day(orders["date"])
        else:
            times = self.opens + orders["day"]
        times = np.maximum(times, self.opens)
        arrivals = zip(times.tolist(), orders["crop"], orders["beds"].tolist())
        return sorted(arrivals, key=lambda arrival: arrival[0])

    def _random_arrivals(self) -> Arrivals:
        """Draw the orders of a Poisson process, each with a crop and a uniform number of beds."""
        spec = self.spec
        rng = self.run.draws("orders")
        open_days = self.closes - self.opens
        count = rng.poisson(spec.orders_per_day * open_days)
        if not count:
            return ()

        shares = np.array([crop.share for crop in spec.crops.values()])
        times = np.sort(self.opens + open_days * rng.random(count))
        crops = rng.choice(list(spec.crops), count, p=shares / shares.sum())
        beds = rng.integers(1, spec.largest_order + 1, count)
        return zip(times.tolist(), crops.tolist(), beds.tolist())

    def _take_orders(self) -> ProcessGenerator:
        """Accept or refuse each outside order as it arrives."""
        listed = self.run.case.orders
        arrivals = self._random_arrivals() if listed is None else self._listed_arrivals(listed)
        for number, (time, crop, beds) in enumerate(arrivals, 1):
            if time > self.env.now:
                yield self.env.timeout(time - self.env.now)

            revenue = beds * self.spec.crops[crop].revenue
            order = Order(f"order {number}", crop, beds, revenue, placed=time)
            is_accepted = self.run.rules.accept(time, order, self.backlog, self.free_beds)
            if is_accepted:
                self.backlog.append(order)
            self.run.note(
                "accepted" if is_accepted else "refused",
                site=None,
                subject=order.name,
                quantity=beds,
            )

            if time >= self.counts_from:
                self.orders_offered += 1
                if is_accepted:
                    self.orders_accepted += 1

    def _work_periods(self) -> ProcessGenerator:
        """Deliver, sow and set the rate of growth, at the start of each period."""
        case = self.run.case
        has_dated_orders = case.orders is not None or "beds" in case.lots
        while True:
            if has_dated_orders:
                yield self.env.timeout(0)  # orders placed at this very moment come first
            self._deliver()
            self._sow()
            if self.env.now >= self.counts_from:
                self.periods += 1
                self.bed_periods += self.spec.beds - self.free_beds
                self.backlog_periods += len(self.backlog)
            if self.backlog or self.growing:
                self._grow(self.run.rules.rate(self.env.now, self.backlog, self.growing))
            yield self.env.timeout(self.spec.period_days)

    def _deliver(self) -> None:
        """Free the beds of finished orders, and take payment for those from outside."""
        finished_orders = [order for order in self.growing if order.growth >= FULL_GROWTH]
        for order in finished_orders:
            self.free_beds += order.beds
            self.growing.remove(order)
            self.run.note("beds freed", site=None, subject=order.name, quantity=order.beds)
            is_from_outside = order.ready is None
            if is_from_outside and self.env.now >= self.counts_from:
                self._take_payment(order)

    def _take_payment(self, order: Order) -> None:
        """Book an order's revenue, and a cost of waiting that compounds for each whole day."""
        days = int(order.finished - order.placed + EPSILON)
        growth = self.spec.waiting_growth
        # This is the sum of (1 + growth) ** day over days 1 to `days`.
        weighted_days = (1 + growth) * ((1 + growth) ** days - 1) / growth if growth else days
        self.money["revenue"] += order.revenue
        self.money["waiting_cost"] += order.revenue * self.spec.waiting_cost * weighted_days
        self.orders_delivered += 1
        self.waited_days += days

    def _sow(self) -> None:
        """Sow the orders that the rule picks from the backlog, as one batch."""
        if not (self.free_beds and self.backlog):
            return
        chosen = self.run.rules.sow(self.env.now, self.backlog, self.free_beds)
        for order in chosen:
            self.backlog.remove(order)
            self.growing.append(order)
            self.run.note("sown", site=None, subject=order.name, quantity=order.beds)

        beds = sum(order.beds for order in chosen)
        if beds:
            self.free_beds -= beds
            self._charge("sowing_cost", self.spec.batch_cost + self.spec.bed_cost * beds)

    def _grow(self, rate: str) -> None:
        """Grow every sown order for one period, at the rate "low" or "high"."""
        period_days = self.spec.period_days
        self._charge("rate_cost", getattr(self.spec.rate_cost, rate))
        for order in self.growing:
            daily_growth = getattr(self.spec.crops[order.crop].daily_growth, rate)
            if order.growth + daily_growth * period_days >= FULL_GROWTH:
                days_left = min(round((1 - order.growth) / daily_growth, DAY_DECIMALS), period_days)
                order.finished = self.env.now + days_left
                if order.ready is not None:  # a lot gets its transplants on the next whole day
                    self.env.process(self._hand_over(order, math.ceil(days_left)))
            order.growth += daily_growth * period_days

    def _hand_over(self, order: Order, days: int) -> ProcessGenerator:
        """Tell a lot, after so many days, that its transplants are ready."""
        yield self.env.timeout(days)
        self.run.note("transplants ready", site=None, subject=order.name, quantity=order.beds)
        order.ready.succeed()

    def _charge(self, figure: str, amount: float) -> None:
        """Book a cost, unless the nursery is still warming up."""
        if self.env.now >= self.counts_from:
            self.money[figure] += amount
