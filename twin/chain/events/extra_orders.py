"""For the cut list: orders on top of the look-ahead's, which ignores contracts and weather."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from twin.chain.events.season_run import SeasonRun
from twin.chain.model.layout import EPSILON, Operation, Season, Seasons
from twin.chain.model.quality import curve_condition, ripeness
from twin.chain.model.store import room_on


@dataclass(frozen=True)
class ExtraOrders:
    """hurried: by lot, the day from which it is cut as fast as can be.
    served: by contract, the day from which crop is cut for it, and how much stands until then.
    """

    hurried: Mapping[int, int] = field(default_factory=dict)
    served: Mapping[int, tuple[int, float]] = field(default_factory=dict)

    def __call__(self, run: SeasonRun, lots: list[int], day: int) -> None:
        """Change today's quotas and turns of the lots that could be cut."""
        op, season = run.op, run.season
        for lot in (lot for lot in lots if self.hurried.get(lot, np.inf) <= day):
            season.work.quotas[_routes(run, lot)], season.state.standing["turn"][lot] = np.inf, -1
        served = {c: own for c, own in self.served.items() if day <= op.contracts["last"][c]}
        lots = sorted(lots if served else (), key=lambda lot: -run.apply(ripeness, lot, day))
        for contract, (first, kept) in served.items():
            own = [lot for lot in lots if op.takes[contract, _crop(run, lot)]]
            if day < first:
                _hold(run, own[::-1], kept, first)
            else:
                _cut(run, own, _uncovered(run, contract, day), day)


def last_cutting_days(op: Operation, season: Season | Seasons) -> np.ndarray:
    """A lot with a curve is lost on the morning of its `last_day`, and any other that evening."""
    has_curve = op.crops["curve_rows"][op.options["crop"][season.state.chosen]] > 0
    return np.minimum(season.state.standing["last_day"] - has_curve, season.days - 1)


def _routes(run: SeasonRun, lot: int) -> range:
    return range(run.op.lots["first_route"][lot], run.op.lots["end_route"][lot])


def _crop(run: SeasonRun, lot: int) -> int:
    return run.op.options["crop"][run.season.state.chosen[lot]]


def _weight(run: SeasonRun, lot: int, day: int) -> float:
    """Of a unit that stands."""
    has_curve = run.op.crops["curve_rows"][_crop(run, lot)]
    return run.apply(curve_condition, lot, day)[1] if has_curve else 1.0


def _uncovered(run: SeasonRun, contract: int, day: int) -> float:
    """What is owed beyond the stock. The market serves by rank, so contracts before it count."""
    op, season, takes = run.op, run.season, run.op.takes[contract]
    near = op.near_contracts[day].tolist()
    rivals = [c for c in near[: near.index(contract)] if op.contracts["first"][c] <= day]
    owed = season.ledger.owed[contract] + sum(
        season.ledger.owed[c] for c in rivals if (op.takes[c] & takes).any()
    )
    stock = season.state.stock[
        season.state.counters["oldest_batch"][0] : season.state.counters["batches"][0]
    ]
    return (
        owed - stock["amount"][takes[stock["grade"]]].sum() if season.ledger.owed[contract] else 0.0
    )


def _hold(run: SeasonRun, lots: list[int], wanted: float, until: int) -> None:
    """Leave so much standing, in the first of these lots that last until that day."""
    season, last = run.season, last_cutting_days(run.op, run.season)
    for lot in (lot for lot in lots if until <= last[lot]):
        weight, amount = _weight(run, lot, until), season.state.standing["amount"][lot]
        spare = max(amount - wanted / weight, 0.0)
        wanted -= (amount - spare) * weight
        for route in _routes(run, lot):
            season.work.quotas[route] = min(season.work.quotas[route], spare)
            spare -= season.work.quotas[route]


def _cut(run: SeasonRun, lots: list[int], wanted: float, day: int) -> None:
    """First what the look-ahead has ordered of these lots, and then more, as far as sites allow."""
    op, season = run.op, run.season
    room = [sum(run.apply(room_on, site, day)) for site in range(len(op.closed))]
    time, ordered = 1.0 * ~op.closed[:, day], np.zeros(len(op.routes))
    for more, lot in product((False, True), lots):
        crop, routes, weight = _crop(run, lot), _routes(run, lot), _weight(run, lot, day)
        most = min(season.state.standing["amount"][lot] * weight, op.crops["rate"][crop])
        for route, site in zip(routes, op.routes["site"][routes]):
            capacity = op.daily_capacity[site, crop]
            free = min(room[site], time[site] * capacity) if time[site] > EPSILON else 0.0
            amount = min(wanted, most - ordered[routes].sum(), free)
            if (
                amount := amount if more else min(amount, season.work.quotas[route] * weight)
            ) > EPSILON:
                wanted, room[site] = wanted - amount, room[site] - amount
                time[site] -= amount / capacity
                ordered[route] += amount
                season.work.quotas[route] = max(season.work.quotas[route], ordered[route] / weight)
                season.state.standing["turn"][lot] = -1
