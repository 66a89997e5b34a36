"""The harvest at sites that count their intake by the week.

A crew stays with its lot until that is cut, held for the next week's room, or abandoned.
"""

from collections.abc import Iterator
from functools import partial

from twin.chain.events.crews import Crews
from twin.chain.events.season_run import SeasonRun
from twin.chain.model.cutting import MOVED, NO_ROOM, abandon, spoil
from twin.chain.model.layout import A_TURN, AFTER_RAIN, RELEASING, WAKING, WHEN_CALLED
from twin.common.days import NEVER


class WeeklyHarvest(Crews):
    def __init__(self, run: SeasonRun, pool: int) -> None:
        super().__init__(run, pool)
        self.queue: list[int] = []
        self.idle = list(self.crews)
        self.choosing = False

    def take(self, lot: int) -> None:
        self.taken.append(lot)
        self._queue(lot)
        if (last_day := self.last_day.item(lot)) < NEVER:
            self.run.at(last_day + 1, 0, partial(self._expire, lot))

    def _queue(self, lot: int) -> None:
        self.held_until[lot] = NEVER
        self.queue.append(lot)
        self._call(self.env.now, WHEN_CALLED)

    def _expire(self, lot: int) -> None:
        if lot in self.queue:
            self.queue.remove(lot)
            self.run.apply(abandon, lot, int(self.env.now))

    def _call(self, time: float, rank: int) -> None:
        if self.idle and self.queue and not self.choosing:
            self.choosing = True
            self.run.at(time, rank, partial(self._choose, rank))

    def _choose(self, rank: int) -> None:
        now, day = self.env.now, int(self.env.now)
        if dry := [lot for lot in self.queue if not self.wet[self.station[lot]][day]]:
            lot, crew = self.pair(dry, self.idle, now)
            self.queue.remove(lot)
            self.idle.remove(crew)
            rank += A_TURN if self.idle else A_TURN + 1
            self._go_on(self._job(lot, crew))
        self.choosing = False
        self._call(now if dry else day + 1, rank if dry else AFTER_RAIN)

    def _go_on(self, job: Iterator[float]) -> None:
        """A SimPy process would cost each job two more events, and most jobs have one or none."""
        if (time := next(job, None)) is not None:
            self.run.at(time, WAKING, partial(self._go_on, job))

    def _job(self, lot: int, crew: int) -> Iterator[float]:
        yield from self._cut_to_the_end(lot, crew)
        self.idle.append(crew)
        if self.stands[lot]:
            self.run.note_lot("held", lot, self.amount.item(lot))
            if (until := self.held_until.item(lot)) > self.env.now:
                self.run.at(until, RELEASING, partial(self._queue, lot))
            else:
                self._queue(lot)
        self._call(self.env.now, WHEN_CALLED)

    def _cut_to_the_end(self, lot: int, crew: int) -> Iterator[float]:
        """A day's work at a time. Yields the times at which the crew goes on."""
        run, wet = self.run, self.wet[self.station[lot]]
        while self.stands[lot] and self.held_until[lot] == NEVER:
            if wet[day := int(self.env.now)]:
                yield wet.index(0, day) if 0 in wet[day:] else NEVER
            elif day > self.last_day[lot]:
                run.apply(abandon, lot, day)
            else:
                run.apply(spoil, lot, day)
                step = self.cut(lot, crew, self.env.now)
                if step == MOVED or (step != NO_ROOM and self.spec.rate):
                    yield self.free_at.item(crew)
                    if self.breaks_down(crew, lot):
                        yield self.free_at.item(crew)
