"""The market: each evening, stock goes to open contracts and then to the spot market."""

from dataclasses import dataclass

from simpy.events import ProcessGenerator

from twin.chain.ledger import Ledger
from twin.chain.outlets import Outlets

EVENING = 1 - 2**-32  # of a day: after all of its cutting


@dataclass(slots=True)
class Batch:
    site: int
    grade: int
    last_day: int  # of its shelf life
    amount: float


class Market:
    def __init__(self, ledger: Ledger, outlets: Outlets) -> None:
        self.ledger, self.env, self.outlets = ledger, ledger.env, outlets
        contracts = outlets.contracts
        self.owed = [contract.quantity for contract in contracts]
        self.spot_room = list(outlets.spot_caps)
        self.revenue, self.delivered = ([0.0] * len(ledger.case.sites) for _ in range(2))
        self.stock: list[Batch] = []  # oldest first

    def offer(self, site: int, grade: int, last_day: int, amount: float) -> None:
        if not self.stock:
            self.env.process(self._trade())
        for batch in self.stock:
            if (batch.site, batch.grade, batch.last_day) == (site, grade, last_day):
                batch.amount += amount
                return
        self.stock.append(Batch(site, grade, last_day, amount))

    def sell(self, contract: int | None, grade: int, amount: float) -> None:
        """Sell up to `amount` from stock to a contract, or on the spot market if it is None."""
        for batch in self.stock:
            if batch.grade == grade:
                amount -= self._deliver(batch, contract, min(amount, batch.amount))

    def close(self) -> None:
        self.ledger.totals["revenue"] += self.revenue
        self.ledger.totals["delivered"] += self.delivered
        self._close_stock()
        self.owed = [
            owed if owed > 1e-7 * max(contract.quantity, 1) else 0.0
            for contract, owed in zip(self.outlets.contracts, self.owed)
        ]
        for contract, owed in zip(self.outlets.contracts, self.owed):
            self.ledger.add("shortage", None, owed)
            self.ledger.add("penalty_cost", None, owed * contract.penalty)

    def _close_stock(self) -> None:
        """What is left is stock only as far as some buyer would take it within its shelf life."""
        calendar, outlets = self.ledger.calendar, self.outlets
        owed, spot_room = list(self.owed), list(self.spot_room)
        for batch in self.stock:
            spare = batch.amount
            for c in outlets.ranked:
                terms = outlets.contracts[c]
                in_time = terms.first <= batch.last_day and terms.last >= calendar.days
                if in_time and batch.grade in terms.grades:
                    kept = spare if terms.minimum else min(spare, owed[c])
                    spare, owed[c] = spare - kept, max(owed[c] - kept, 0)
            for week in range(calendar.week(calendar.days), calendar.week(batch.last_day) + 1):
                kept = min(spare, spot_room[week]) if batch.grade in outlets.spot_prices else 0
                spare, spot_room[week] = spare - kept, spot_room[week] - kept
            self.ledger.add("stock", batch.site, batch.amount - spare)
            self.ledger.lose("unsold", batch.site, "", spare)

    def _trade(self) -> ProcessGenerator:
        day = int(self.env.now + 1e-9)
        while self.stock:
            yield self.env.timeout(max(day + EVENING - self.env.now, 0))
            self._settle(day)
            day += 1

    def _settle(self, day: int) -> None:
        outlets, owed, contracts = self.outlets, self.owed, self.outlets.contracts
        open_now, soon = outlets.on_day(day)
        for c in open_now:
            for batch in self.stock if owed[c] else ():
                if batch.grade in contracts[c].grades:
                    self._deliver(batch, c, min(batch.amount, owed[c]))
        coming, week = {c: owed[c] for c in soon}, self.ledger.calendar.week(day)
        minimums = [c for c in open_now if contracts[c].minimum]
        for batch in self.stock:
            if (spare := batch.amount) <= 0:
                continue
            for c in soon:  # keep back what a contract within its shelf life will need
                if contracts[c].first <= batch.last_day and batch.grade in contracts[c].grades:
                    kept = min(spare, coming[c])
                    spare, coming[c] = spare - kept, coming[c] - kept
            if spare and self.spot_room[week] and batch.grade in outlets.spot_prices:
                spare -= self._deliver(batch, None, spare)
            for c in minimums:
                if batch.grade in contracts[c].grades:
                    spare -= self._deliver(batch, c, spare)
            if batch.last_day <= day:
                self.ledger.lose("unsold", batch.site, "", batch.amount)
        self.stock = [batch for batch in self.stock if batch.amount > 0 and batch.last_day > day]

    def _deliver(self, batch: Batch, contract: int | None, amount: float) -> float:
        if contract is None:
            week = self.ledger.calendar.week(int(self.env.now))
            amount = min(amount, self.spot_room[week])
        if amount <= 0:
            return 0.0
        if contract is None:
            self.spot_room[week] -= amount
            buyer, price = "spot market", self.outlets.spot_prices[batch.grade]
        else:
            self.owed[contract] = max(self.owed[contract] - amount, 0)
            terms = self.outlets.contracts[contract]
            buyer, price = terms.customer, terms.price
        batch.amount -= amount
        self.delivered[batch.site] += amount
        self.revenue[batch.site] += amount * price
        if self.ledger.log is not None:
            self.ledger.note("sold", batch.site, buyer, amount)
        return amount
