"""The harvest at sites that count their intake by the week.

A crew stays with its lot until the lot is cut, bypassed or *held*. A held lot is left in the field
until the next week, because this week's capacity is used up.
"""

from collections.abc import Iterator
from functools import partial

from twin.chain.events.crews import Crews
from twin.chain.events.season_run import FIRST_RANK, SeasonRun
from twin.chain.model.cutting import MOVED, NO_ROOM, abandon, spoil
from twin.chain.model.layout import (
    CHOOSING_AFTER_RAIN,
    CREW_CHOOSING,
    RANKS_PER_TURN,
    RELEASING,
    WAKING,
)
from twin.common.days import NEVER

# A crew's work on one lot. It yields the times at which the crew resumes. It is not a SimPy
# process, as that would add two events to each job, and most jobs need one or none.
Job = Iterator[float]


class WeeklyHarvest(Crews):
    """Crews that each take the next lot from a queue as soon as they are idle."""

    def __init__(self, run: SeasonRun, pool: int) -> None:
        super().__init__(run, pool)
        self.queue: list[int] = []  # the lots that wait for a crew
        self.idle_crews = list(self.crews)
        self.choice_is_scheduled = False

    def take(self, lot: int) -> None:
        self.taken.append(lot)
        self._join_queue(lot)
        last_day = self.last_day.item(lot)  # after which it is too old to cut
        if last_day < NEVER:
            self.run.at(last_day + 1, FIRST_RANK, partial(self._bypass_if_waiting, lot))

    def _join_queue(self, lot: int) -> None:
        self.held_until[lot] = NEVER
        self.queue.append(lot)
        self._schedule_choice(self.env.now, CREW_CHOOSING)

    def _bypass_if_waiting(self, lot: int) -> None:
        if lot in self.queue:
            self.queue.remove(lot)
            self.run.apply(abandon, lot, int(self.env.now))

    def _schedule_choice(self, time: float, rank: int) -> None:
        """Schedule the choice of a lot, if a crew is idle, a lot waits and no choice is due."""
        if self.idle_crews and self.queue and not self.choice_is_scheduled:
            self.choice_is_scheduled = True
            self.run.at(time, rank, partial(self._choose, rank))

    def _choose(self, rank: int) -> None:
        """Start one crew on one lot, or try again tomorrow if it is too wet for every lot."""
        now = self.env.now
        day = int(now)
        dry_lots = [lot for lot in self.queue if not self.wet[self.station[lot]][day]]
        if not dry_lots:
            self.choice_is_scheduled = False
            self._schedule_choice(day + 1, CHOOSING_AFTER_RAIN)
            return

        lot = self.choose_lot(dry_lots, self.idle_crews, now)
        crew = self.crew_for(lot, self.idle_crews)
        self.queue.remove(lot)
        self.idle_crews.remove(crew)

        # A higher rank lets other pools take their turns before this one chooses again.
        rank += RANKS_PER_TURN if self.idle_crews else RANKS_PER_TURN + 1
        self._advance(self._job(lot, crew))
        self.choice_is_scheduled = False
        self._schedule_choice(now, rank)

    def _advance(self, job: Job) -> None:
        """Run a job until it must wait, and schedule the rest of it."""
        resumes_at = next(job, None)
        if resumes_at is not None:
            self.run.at(resumes_at, WAKING, partial(self._advance, job))

    def _job(self, lot: int, crew: int) -> Job:
        """Cut a lot, and then free the crew. A lot that is held rejoins the queue in due course."""
        yield from self._cut_to_the_end(lot, crew)
        self.idle_crews.append(crew)
        if self.stands[lot]:
            self.run.note_lot("held", lot, self.amount.item(lot))
            held_until = self.held_until.item(lot)
            if held_until > self.env.now:
                self.run.at(held_until, RELEASING, partial(self._join_queue, lot))
            else:
                self._join_queue(lot)
        self._schedule_choice(self.env.now, CREW_CHOOSING)

    def _cut_to_the_end(self, lot: int, crew: int) -> Job:
        """Work on a lot, at most a day at a time, until it is cut, held or abandoned."""
        run = self.run
        wet_by_day = self.wet[self.station[lot]]
        while self.stands[lot] and self.held_until[lot] == NEVER:
            day = int(self.env.now)
            if wet_by_day[day]:
                next_dry_day = wet_by_day.index(0, day) if 0 in wet_by_day[day:] else NEVER
                yield next_dry_day
            elif day > self.last_day[lot]:
                run.apply(abandon, lot, day)
            else:
                run.apply(spoil, lot, day)
                step = self.cut(lot, crew, self.env.now)
                # Crews without a `rate` cut in no time.
                takes_time = step == MOVED or (step != NO_ROOM and self.spec.rate)
                if takes_time:
                    yield self.free_at.item(crew)
                    if self.breaks_down(crew, lot):
                        yield self.free_at.item(crew)
