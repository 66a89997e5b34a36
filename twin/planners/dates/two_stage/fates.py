"""What may become of a choice in a member, whatever the rest of the plan is."""

import numpy as np

from twin.chain.model.accounts import ACCOUNT
from twin.chain.model.field import sow
from twin.chain.model.layout import NO_LOT, WET_FOR_PLANTING, Operation, Season, Seasons
from twin.chain.model.planting import calling_day, is_too_late
from twin.chain.model.quality import bypassed_on, has_curve
from twin.common.days import NEVER
from twin.compiling.arrays import Record
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel
from twin.planners.dates.search.trial import Model


class FateRange(Record):
    """The extremes of a choice's fate in one member, over every day on which it may be sown."""

    surely_sown: bool
    least: float  # of its size
    most: float
    loss_price: float
    low_mark: float  # the season's accumulated heat at which it is ripe
    high_mark: float
    first: int  # it can be cut from this day
    offered_by: int
    bypassed_by: int
    ripe_anyway: int
    cleared_from: int
    cleared_by: int


def ranges_of(model: Model, choices: np.ndarray, waits: bool) -> np.ndarray:
    """By choice (a row of lot, option and day) and member.

    With `waits`, they cover any wait for a planter or a field in a plan that keeps the limits.
    Without, a lot is sown on its first dry and open day on which its field may be free.
    """
    op, seasons = model.op, model.seasons_to_change()
    ranges, lots = FateRange.table((len(choices), len(model))), choices[:, 0]
    ahead, served = _longest_queues(op, seasons)
    free = np.zeros((2, len(op.lots), len(model)), int)  # each field: at the soonest and latest
    after, turnaround = op.lots["after"], op.terms["turnaround_days"][0]
    turn = np.flatnonzero(after == NO_LOT)
    while len(turn):  # first crops, then those that follow them
        rows = np.flatnonzero(np.isin(lots, turn))
        own = ranges[rows]
        _fill(op, seasons, choices[rows], free, ahead * waits, served, own)
        ranges[rows], turn = own, np.flatnonzero(np.isin(after, turn))
        for lot in turn:
            before = ranges[lots == after[lot]]
            if len(before):
                free[:, lot] = before["cleared_from"].min(axis=0) + turnaround
            if waits:
                free[1, lot] = before["cleared_by"].max(axis=0) + turnaround
    return ranges


def _longest_queues(op: Operation, seasons: Seasons) -> tuple[np.ndarray, np.ndarray]:
    """The most lots that can be waiting (member, planters, day), and the fewest that are sown on
    a day while a lot goes on waiting (member, station, day)."""
    terms, lots, days = op.terms[0], op.lots, np.arange(len(op.no_planting))
    dry = ((seasons.weather.wet & WET_FOR_PLANTING) == 0) & ~op.no_planting
    all_dry, pace = dry.all(axis=1, keepdims=True), float(terms["lots_per_day"])
    if np.isfinite(terms["area_per_day"]) and op.options["area"].any():
        fitting = terms["area_per_day"] / op.options["area"].max()
        pace = min(pace, np.floor(fitting) if fitting >= 1 else 1 / np.ceil(1 / fitting))
        dry = np.broadcast_to(all_dry, dry.shape)
    ahead = np.zeros((len(dry), len(op.closed), len(days)))
    for planters in np.unique(lots["planters"]):
        own = lots[lots["planters"] == planters]
        begun = own["window_opens"][:, None] <= days
        called = (begun & (days <= own["window_closes"][:, None])).sum(axis=0)
        if not seasons.weather.due_by_heat.size:
            called = np.minimum(called, terms["lots_per_day"]) * ~op.no_planting
        left, most = np.zeros(len(dry)), begun.sum(axis=0)
        for day in days:
            ahead[:, planters, day] = waiting = np.minimum(left + called[day], most[day])
            left = np.maximum(waiting - pace * all_dry[:, 0, day], 0)
        # A second crop takes its turn on any later day. A lot of several days' work can pass one
        # that waits for dry weather, and so hold it up.
        seconds = begun[own["after"] != NO_LOT].sum(axis=0)
        ahead[:, planters] = np.minimum(ahead[:, planters] + seconds, most)
        if pace < 1:
            ahead[:, planters] = len(own)
    return ahead, pace * dry


@kernel
def _fill(
    op: Operation,
    seasons: Seasons,
    choices: np.ndarray,
    free: np.ndarray,
    ahead: np.ndarray,
    served: np.ndarray,
    ranges: np.ndarray,
) -> None:
    for member in range(len(seasons.days)):
        season = Season(seasons, member)
        for i in range(len(choices)):
            lot, found = choices[i, 0], ranges[i, member]
            own, season.state.chosen[lot], season.state.planned[lot] = (
                op.lots[lot],
                choices[i, 1],
                choices[i, 2],
            )
            season.state.called[lot] = calling_day(op, season, lot)
            found.least = found.loss_price = found.low_mark = np.inf
            found.first = found.ripe_anyway = found.cleared_from = NEVER
            if season.state.planned[lot] == NEVER:  # it never holds its field
                found.least, found.loss_price, found.cleared_from = 0.0, 0.0, -NEVER
                continue
            day = max(
                season.state.called[lot] + season.weather.draws[lot].transplant_delay,
                free[0, lot, member],
            )
            in_line = max(day, free[1, lot, member])
            queue = ahead[member, own.planters, min(in_line, season.days - 1)]
            while (
                day < season.days
                and not found.surely_sown
                and not is_too_late(op, season, lot, day)
            ):
                if not (
                    op.no_planting[day] or season.weather.wet[own.station, day] & WET_FOR_PLANTING
                ):
                    _widen(op, season, lot, day, ranges[i], member)
                    if day >= in_line:
                        queue -= served[member, own.station, day]
                        found.surely_sown = queue <= 1e-9
                day += 1
            if not found.surely_sown:
                _widen(op, season, lot, NEVER, ranges[i], member)


@compilable
def _widen(
    op: Operation, season: Season, lot: int, day: int, ranges: np.ndarray, member: int
) -> None:
    """To cover sowing on this day, which may be NEVER."""
    sow(op, season, lot, day)
    found, fate, own = ranges[member], season.state.fates[lot], op.lots[lot]
    option, cleared_from, cleared_by = op.options[fate.option], int(fate.due), int(fate.due)
    if day == NEVER:
        price = op.prices[ACCOUNT.unplanted if fate.called < season.days else ACCOUNT.unripe]
        cleared_from = cleared_by = min(max(own.last_chance, fate.called) + 1, NEVER)
    elif fate.due >= season.days:
        price = op.prices[ACCOUNT.abandoned if fate.offered < season.days else ACCOUNT.unripe]
    elif fate.frosted:
        price = op.prices[ACCOUNT.frosted]
    else:
        price = op.prices[ACCOUNT.abandoned]
        found.first, found.offered_by = min(found.first, fate.due), max(found.offered_by, fate.due)
        if has_curve(op, season, lot):
            cleared_by = bypassed_on(op, season, lot, fate.due)
            mark = season.weather.heat[option.series, day] + season.weather.needs[fate.option]
            found.low_mark, found.high_mark = min(found.low_mark, mark), max(found.high_mark, mark)
            found.bypassed_by = max(found.bypassed_by, cleared_by)
            found.ripe_anyway = min(found.ripe_anyway, day + option.max_days)
            if len(season.weather.frost) and fate.due < fate.ripe:
                price = min(price, op.prices[ACCOUNT.frosted])
        elif op.pools[own.pool].daily:
            cleared_by += op.crops[option.crop].max_hold_days + 1
        elif not op.pools[own.pool].at_once:  # a crew may sit out the rain with it
            cleared_by = NEVER
    found.least, found.most = min(found.least, fate.size), max(found.most, fate.size)
    found.loss_price = min(found.loss_price, price)
    found.cleared_from = min(found.cleared_from, cleared_from)
    found.cleared_by = max(found.cleared_by, cleared_by)
