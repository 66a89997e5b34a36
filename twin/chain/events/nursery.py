"""The nursery of Feng, Hu and Kong: orders arrive at any time, and are sown once a period."""

import math
from collections.abc import Iterator

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from twin.case.case import Case
from twin.case.decisions import Reach
from twin.chain.calendar import Calendar
from twin.chain.events.rules import Order
from twin.chain.events.season_run import SeasonRun

FULL_GROWTH = 1 - 1e-9


def opening_time(case: Case, calendar: Calendar, reach: Reach | None) -> int:
    """A nursery that feeds the field opens early enough for the first lot's order."""
    nursery = case.spec.nursery
    if nursery is None or reach is None:
        return 0
    opens = int(calendar.day(case.start)) - nursery.lead_days - nursery.warm_up_days
    planted = reach.planted
    return opens if planted is None else min(opens, int(calendar.day(planted.min())))


class Nursery:
    def __init__(self, run: SeasonRun) -> None:
        assert run.case.spec.nursery is not None
        self.run, self.env, self.spec = run, run.env, run.case.spec.nursery
        self.opens = self.env.now
        self.counts_from = self.opens + self.spec.warm_up_days
        self.counted_days = max(run.season.days - self.counts_from, 1)
        self.closes = min(self.opens + (self.spec.days or math.inf), run.season.days)
        self.free_beds = self.spec.beds
        self.backlog: list[Order] = []
        self.growing: list[Order] = []
        self.offered = self.accepted = self.delivered = self.periods = 0
        self.bed_periods = self.backlog_periods = self.waited_days = 0
        self.money = dict.fromkeys(("revenue", "sowing_cost", "rate_cost", "waiting_cost"), 0.0)
        self.env.process(self._take_orders())
        self.env.process(self._work_periods())

    def order(self, lot: str, crop: str, beds: int) -> simpy.Event:
        """Transplants for one of the case's own lots. They are never refused."""
        worth = beds * self.spec.crops[crop].revenue
        order = Order(lot, crop, beds, worth, self.env.now, self.env.event())
        self.backlog.append(order)
        self.run.note("ordered", None, lot, beds)
        return order.ready

    def close(self) -> None:
        run = self.run
        for figure, amount in self.money.items():
            run.add(figure, None, amount)
        run.add("order_revenue", None, self.money["revenue"])
        periods = max(self.periods, 1)
        run.total("acceptance")[:] = self.accepted / self.offered if self.offered else 1
        run.total("bed_use")[:] = self.bed_periods / periods / self.spec.beds
        run.total("backlog_orders")[:] = self.backlog_periods / periods
        run.total("order_wait_days")[:] = self.waited_days / max(self.delivered, 1)

    def _arrivals(self) -> Iterator[tuple[float, str, int]]:
        book, spec = self.run.case.orders, self.spec
        if book is not None:
            dated = "date" in book
            times = self.run.calendar.day(book["date"]) if dated else self.opens + book["day"]
            listed = zip(
                np.maximum(times, self.opens).tolist(), book["crop"], book["beds"].tolist()
            )
            return iter(sorted(listed, key=lambda order: order[0]))
        rng, span = self.run.draws("orders"), self.closes - self.opens
        count = rng.poisson(spec.orders_per_day * span)
        if not count:
            return iter(())
        shares = np.array([crop.share for crop in spec.crops.values()])
        return zip(
            np.sort(self.opens + span * rng.random(count)).tolist(),
            rng.choice(list(spec.crops), count, p=shares / shares.sum()).tolist(),
            rng.integers(1, spec.largest_order + 1, count).tolist(),
        )

    def _take_orders(self) -> ProcessGenerator:
        for number, (time, crop, beds) in enumerate(self._arrivals(), 1):
            if time > self.env.now:
                yield self.env.timeout(time - self.env.now)
            order = Order(f"order {number}", crop, beds, beds * self.spec.crops[crop].revenue, time)
            accepted = self.run.rules.accept(time, order, self.backlog, self.free_beds)
            if accepted:
                self.backlog.append(order)
            self.run.note("accepted" if accepted else "refused", None, order.name, beds)
            if time >= self.counts_from:
                self.offered += 1
                self.accepted += accepted

    def _work_periods(self) -> ProcessGenerator:
        case = self.run.case
        dated_orders = case.orders is not None or "beds" in case.lots
        while True:
            if dated_orders:
                yield self.env.timeout(0)  # those placed at this very moment come first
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
        """Finished orders leave their beds, and are paid for, at the start of a period."""
        for order in [order for order in self.growing if order.growth >= FULL_GROWTH]:
            self.free_beds += order.beds
            self.growing.remove(order)
            self.run.note("beds freed", None, order.name, order.beds)
            if order.ready is None and self.env.now >= self.counts_from:
                days, growth = int(order.finished - order.placed + 1e-9), self.spec.waiting_growth
                compounded = (1 + growth) * ((1 + growth) ** days - 1) / growth if growth else days
                self.money["revenue"] += order.revenue
                self.money["waiting_cost"] += order.revenue * self.spec.waiting_cost * compounded
                self.delivered += 1
                self.waited_days += days

    def _sow(self) -> None:
        free = self.free_beds
        if free and self.backlog:
            chosen = self.run.rules.sow(self.env.now, self.backlog, free)
            for order in chosen:
                self.backlog.remove(order)
                self.growing.append(order)
                self.run.note("sown", None, order.name, order.beds)
            if beds := sum(order.beds for order in chosen):
                self.free_beds -= beds
                self._book("sowing_cost", self.spec.batch_cost + self.spec.bed_cost * beds)

    def _grow(self, rate: str) -> None:
        period = self.spec.period_days
        self._book("rate_cost", getattr(self.spec.rate_cost, rate))
        for order in self.growing:
            daily = getattr(self.spec.crops[order.crop].daily_growth, rate)
            if order.growth + daily * period >= FULL_GROWTH:
                days = min(round((1 - order.growth) / daily, 9), period)
                order.finished = self.env.now + days
                if order.ready is not None:  # the field takes its own on the next whole day
                    self.env.process(self._hand_over(order, math.ceil(days)))
            order.growth += daily * period

    def _hand_over(self, order: Order, days: int) -> ProcessGenerator:
        yield self.env.timeout(days)
        self.run.note("transplants ready", None, order.name, order.beds)
        order.ready.succeed()

    def _book(self, figure: str, amount: float) -> None:
        if self.env.now >= self.counts_from:
            self.money[figure] += amount
