"""A seasonal outlook: members are drawn to match given chances of cool, normal and warm.

The training years are ranked by warmth and cut into thirds. Each member is assigned a third, in
proportion to the outlook's chances. Batches of seasons are then drawn until each member has a
season from its third.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.schema import Outlook
from twin.errors import InputError
from twin.weather.history import Fields, History, mean_of_known, year_of
from twin.weather.seasons import days_needed

THIRDS = ("cool", "normal", "warm")
SMALLEST_BATCH = 300  # seasons
MOST_BATCHES = 30  # before the outlook is refused as out of the sampler's reach


def draw_to_outlook(
    case: Case,
    record: History,
    dates: np.ndarray,
    draw: Callable[[int], tuple[Fields, Fields]],
    members: int,
) -> tuple[Fields, Fields]:
    """Give what `draw(members)` gives, but with members that follow the case's outlook, if any.

    record: the training years.
    draw: draws a number of seasons on `dates`. It gives their weather (member, station, date), and
        what the warming trend adds to each variable.
    """
    outlook = case.spec.weather.outlook
    if outlook is None:
        return draw(members)
    in_period = _outlook_period(case, outlook, record, dates)
    edges = _edges_of_thirds(record, dates, in_period)
    wanted_thirds = _assign_thirds(outlook, members)

    chosen: Fields = {}
    unfilled = np.ones(members, bool)
    for _ in range(MOST_BATCHES):
        batch, trend = draw(max(members, SMALLEST_BATCH))
        if not chosen:
            for name, values in batch.items():
                chosen[name] = np.empty((members, *values.shape[1:]))

        drawn_thirds = np.searchsorted(edges, _warmth(batch, in_period))
        for third in range(len(THIRDS)):
            waiting_members = np.flatnonzero(unfilled & (wanted_thirds == third))
            matches = np.flatnonzero(drawn_thirds == third)
            count = min(len(waiting_members), len(matches))
            for name, values in batch.items():
                chosen[name][waiting_members[:count]] = values[matches[:count]]
            unfilled[waiting_members[:count]] = False
        if not unfilled.any():
            return chosen, trend

    lacking = THIRDS[wanted_thirds[unfilled][0]]
    raise InputError(
        f"weather.outlook asks for {lacking} seasons, and the sampler gives hardly any",
        file=case.origin,
        fix="use more training years, or make that chance 0",
    )


def _outlook_period(case: Case, outlook: Outlook, record: History, dates: np.ndarray) -> np.ndarray:
    """Mark the dates that an outlook is for: by default, all that the mean season needs."""
    season_end = dates[: days_needed(case, record.mean(dates)).max()][-1]
    first = np.datetime64(outlook.first or dates[0])
    last = np.datetime64(outlook.last or season_end)
    in_period = (dates >= first) & (dates <= last)
    if not in_period.any():
        raise InputError(
            f"weather.outlook runs from {first} to {last}, which has no day of the season, "
            f"{dates[0]} to {season_end}",
            file=case.origin,
            fix="correct its `from` and `to`",
        )
    return in_period


def _edges_of_thirds(record: History, dates: np.ndarray, in_period: np.ndarray) -> np.ndarray:
    """Give the warmth that divides cool seasons from normal ones, and normal from warm.

    The edges come from the training years as they were. A sampler's warming trend therefore does
    not add to the warmth that the outlook asks for.
    """
    replayed, _ = record.lay_out(record.years, dates, int(year_of(dates[0])))
    without_gaps = {
        name: np.where(np.isnan(replayed[name]), usual, replayed[name])
        for name, usual in record.mean(dates).items()
    }
    return np.quantile(_warmth(without_gaps, in_period), [1 / 3, 2 / 3])


def _warmth(fields: Fields, in_period: np.ndarray) -> np.ndarray:
    """Give each member's mean °C over the period and all stations.

    If any station has no temperatures, give the mean daily GDU instead.
    """
    by_temperature = "tmin" in fields and not np.isnan(fields["tmin"]).all(axis=(0, 2)).any()
    warmth = (fields["tmin"] + fields["tmax"]) / 2 if by_temperature else fields["gdu"]
    return mean_of_known(warmth[..., in_period].reshape(len(warmth), -1), axis=1).round(9)


def _assign_thirds(outlook: Outlook, members: int) -> np.ndarray:
    """Give each member an index into THIRDS.

    The thirds are interleaved, as a planner may take only the first few members.
    """
    chances = np.array([getattr(outlook, name) for name in THIRDS])
    with np.errstate(divide="ignore"):
        # A third with chance p takes its turns at times 0.5/p, 1.5/p, and so on.
        turn_times = (np.arange(members) + 0.5) / chances[:, None]
    # Take the earliest turns. In the flattened array, index // members is the turn's third.
    return np.argsort(turn_times, axis=None, kind="stable")[:members] // members


def outlook_of(ensemble: xr.Dataset) -> list[dict[str, Any]]:
    """Give any outlook that an ensemble was drawn to, in a form to list beside its what-ifs."""
    outlook = ensemble.attrs.get("outlook")
    return [{"outlook": json.loads(outlook)}] if outlook else []
