"""The copy's arrays. Records keep together what is read together."""

from typing import NamedTuple

import numpy as np


def _record(**fields: str) -> np.dtype:
    return np.dtype(
        [(name, kind) for kind, names in fields.items() for name in names.split()], align=True
    )


NO_DAY = -1
WET_FOR_PLANTING, WET_FOR_HARVEST = 1, 2
OLDEST, NEWEST, LARGEST, SMALLEST, NEAREST = range(5)
AFTER_HOLDING, BEFORE_HOLDING, NEVER_RENT = range(3)

TERMS = _record(
    f8="waste week rent_limit rent_price rate move_days area_per_day follow",
    i8="days offset first_day crews lots_per_day next_lot rent shelf_life_days",
    # Whether lots can wait to be planted; whether that depends on the member; whether what a
    # unit fetches depends on what else is sold.
    b1="queues varies trades",
)
SITE = _record(f8="capacity", b1="daily at_once")
CROP = _record(f8="keeps value spot_price", i8="max_hold_days hold_days")  # no spot market: -1
OPTION = _record(f8="need quantity planting_cost area", i8="series crop variety max_days")
LOT = _record(
    # In season: the day of a reported harvest, and the last day on which it was seen standing.
    i8="site station farm first_due last_due harvested standing_on",
    b1="in_ground",
)
DRAW = _record(f8="size", i8="late_days")  # by member and lot; size is a factor
CONTRACT = _record(f8="quantity price penalty", i8="first last", b1="minimum")

# What becomes of one lot in one member. `next` links the lots that are due on the same day.
# Only a lot that is reported as standing can be `ripe` before it is `due` at the harvest.
FATE = _record(f8="size cost", i4="called planted ripe due option next")
# One site's day in one member. The rest says how the day began, if nothing was then `waiting`.
SITE_DAY = _record(f8="cost load rented", i4="first", b1="waiting")
BATCH = _record(f8="amount", i4="crop last_day")
STANDING = _record(f8="amount", i4="fresh_day tried_on")
CREW = _record(f8="free_at", i8="farm lot turn", b1="finished holds")
SHIFT = _record(f8="load rented cost", i8="queued first_queued idle held turns saved steps")


class Model(NamedTuple):
    """A case, a policy and some members. Nothing here changes in a search."""

    terms: np.ndarray  # one record
    sites: np.ndarray
    crops: np.ndarray
    options: np.ndarray
    lots: np.ndarray
    draws: np.ndarray  # (member, lot)
    needs: np.ndarray  # of heat, with their errors (member, option)
    heat: np.ndarray  # accumulated (member, series, day)
    frost: np.ndarray  # the next one (member, series, day); empty without frost
    wet: np.ndarray  # (member, station, day)
    uptime: np.ndarray  # of the crews (member, site, day); empty without breakdowns
    clock: np.ndarray  # of the mean season (series, day)
    closed: np.ndarray  # (site, day), and a last row for planting
    daily_capacity: np.ndarray  # (site, crop)
    contracts: np.ndarray  # in the order of serving
    takes: np.ndarray  # (contract, crop)
    live: np.ndarray  # (day, place): the contracts that are open or soon will be, then -1
    spot_caps: np.ndarray  # by week


class State(NamedTuple):
    """One plan's course in every member."""

    fates: np.ndarray  # (member, lot)
    days: np.ndarray  # (member, site, day)
    farms: np.ndarray  # (member, site, day, crew): where crews stood, if nothing was waiting
    intake: np.ndarray  # batches (member, day, site, place), in the order of cutting
    market: np.ndarray  # its cost, by member
    costs: np.ndarray  # by member: cost less revenue


class Scratch(NamedTuple):
    """Working space, since compiled code here allocates nothing."""

    called: np.ndarray  # by lot: the day on which it asks for a planter
    planted: np.ndarray
    changed: np.ndarray  # lots
    old_fates: np.ndarray
    touched: np.ndarray  # (place, 2): sites and days
    links: np.ndarray  # by lot, and then by day
    planters: np.ndarray  # (3, site): lots left, area used, and the last lot's station
    standing: np.ndarray  # by lot
    queue: np.ndarray
    held: np.ndarray
    crews: np.ndarray
    idle: np.ndarray
    shift: np.ndarray  # one record
    old_days: np.ndarray  # (place, 2): days and sites whose intake was overwritten
    old_intake: np.ndarray
    stock: np.ndarray
    owed: np.ndarray  # (2, contract): what is owed, and what is still to be kept back
