"""The compiled engine's queues of lots and crews, and its calendar of events."""

from dataclasses import dataclass

import numpy as np

from twin.chain.model.layout import NO_CREW, NO_LOT, WAKING, Operation, Season
from twin.compiling.arrays import Bundle, Record, array_of
from twin.compiling.call_graph import compilable


class PoolQueue(Record):
    """One pool's ripe lots and idle crews, and its next event."""

    head: int  # its lots lie in `Queues.ripe` from this place to just before `end`
    end: int
    idle: int  # the number of its crews in `Queues.idle`
    next_at: float  # the time of its next event, in days; infinite if it has none
    rank: int  # events at one moment go by rank, and then by ticket
    ticket: int  # the order in which events were scheduled


class CrewJob(Record):
    """The lot that a crew stays with, at a site that counts its intake by the week."""

    lot: int  # NO_LOT if the crew is idle
    ticket: int  # orders the crews that end a step of work at the same moment
    finished: bool  # the job ends with the present step


class QueueCounts(Record):
    """How far the queues are filled."""

    tickets: int  # the last ticket given out
    held: int  # the lots in `Queues.held`
    waiting: int  # the lots in `Queues.waiting`
    # How many queued lots have been looked at; the planners' search measures work by it.
    visits: int


@dataclass(frozen=True, eq=False)
class Queues(Bundle):
    """The queues that SimPy would keep. They are arrays, as the day loop allocates nothing."""

    # The lots that ask for a planter on one day are a linked list. `calls` has each day's first
    # lot, and `next_call` the lot after each lot. NO_LOT ends a list.
    calls: np.ndarray = array_of(int, "day")
    next_call: np.ndarray = array_of(int, "lot")
    waiting: np.ndarray = array_of(int, "place")  # lots that wait for a planter, in turn
    sown: np.ndarray = array_of(int, "place")  # the lots planted today
    pools: np.ndarray = array_of(PoolQueue, "pool")
    ripe: np.ndarray = array_of(int, "pool", "place")  # lots that wait for a crew
    tried_on: np.ndarray = array_of(int, "lot")  # the last day on which a daily intake tried it
    held: np.ndarray = array_of(int, "place")  # lots that wait for the next week's capacity
    idle: np.ndarray = array_of(int, "pool", "place")  # crews, the longest idle first
    jobs: np.ndarray = array_of(CrewJob, "crew")
    counts: np.ndarray = array_of(QueueCounts, "one")

    @classmethod
    def of(cls, op: Operation) -> "Queues":
        """Allocate empty queues that are large enough for an operation."""
        lot_count = len(op.lots)
        pool_count = len(op.pools)
        crews_in_a_pool = op.terms["crews"][0]
        most_lots_in_a_pool = np.bincount(op.lots["pool"]).max()
        return cls(
            calls=np.full(len(op.no_planting), NO_LOT),  # `no_planting` has an item for each day
            next_call=np.zeros(lot_count, int),
            waiting=np.zeros(lot_count, int),
            sown=np.zeros(lot_count, int),
            pools=PoolQueue.table(pool_count),
            # There is spare space, as a held lot rejoins at the end before the queue is compacted.
            ripe=np.zeros((pool_count, 2 * most_lots_in_a_pool + 1), int),
            tried_on=np.zeros(lot_count, int),
            held=np.zeros(lot_count, int),
            idle=np.zeros((pool_count, crews_in_a_pool), int),
            jobs=CrewJob.table(pool_count * crews_in_a_pool),
            counts=QueueCounts.table(1),
        )


@compilable
def clear_queues(op: Operation, season: Season, queues: Queues, day: int) -> None:
    """Set the queues as they are on a morning when nothing waits to be cut."""
    crews_in_a_pool = op.terms[0].crews
    queues.counts[0].held = 0
    for pool, queue in enumerate(queues.pools):
        queue.next_at = np.inf
        queue.head = 0
        queue.end = 0
        queue.idle = crews_in_a_pool
        for place in range(crews_in_a_pool):
            crew = pool * crews_in_a_pool + place
            queues.idle[pool, place] = crew
            queues.jobs[crew].lot = NO_LOT
            season.state.crews[crew].free_at = day


@compilable
def is_busy(season: Season, queues: Queues, day: int) -> bool:
    """Say whether any work is left over for this morning."""
    busy = queues.counts[0].held > 0
    for queue in queues.pools:
        busy |= queue.next_at < np.inf
    for crew, job in enumerate(queues.jobs):
        busy |= job.lot != NO_LOT or season.state.crews[crew].free_at > day
    return busy


@compilable
def schedule(queues: Queues, pool: int, time: float, rank: int) -> None:
    """Set a pool's next event. An infinite time means that it has none."""
    queue = queues.pools[pool]
    queue.next_at = time
    queue.rank = rank
    queue.ticket = next_ticket(queues)


@compilable
def next_ticket(queues: Queues) -> int:
    """Give a number above all earlier ones, which breaks ties between events."""
    queues.counts[0].tickets += 1
    return queues.counts[0].tickets


@compilable
def next_event(season: Season, queues: Queues) -> tuple[int, int, float]:
    """Give the earliest event's pool, crew and time. The time is infinite if there is none.

    The crew is one that ends a step of work, or NO_CREW if the event is the pool's own.
    """
    earliest = (np.inf, 0, 0)  # time, rank and ticket
    earliest_pool = 0
    earliest_crew = NO_CREW
    for pool, queue in enumerate(queues.pools):
        event = (queue.next_at, queue.rank, queue.ticket)
        if event < earliest:
            earliest = event
            earliest_pool = pool
    for crew, job in enumerate(queues.jobs):
        if job.lot == NO_LOT:
            continue
        event = (season.state.crews[crew].free_at, WAKING, job.ticket)
        if event < earliest:
            earliest = event
            earliest_pool = crew // queues.idle.shape[1]  # the number of crews in a pool
            earliest_crew = crew
    return earliest_pool, earliest_crew, earliest[0]
