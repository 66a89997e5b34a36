"""The records in the model's arrays.

Days count from the calendar's first. A day that never comes is NEVER, and a limit that is not set
is infinite. Lots, sites, crops and the like are named by their places in their arrays.
"""

from typing import Annotated

import numpy as np

from twin.compiling.arrays import Record

# The records of an operation.


class Terms(Record):
    """The settings that hold for the whole operation."""

    offset: int  # the days of its week that come before day 0
    today: int  # in season, the last day that is over
    keeps_books: bool  # a search needs only the cost, and so switches this off

    ripens_by_month: bool
    limits_planting: bool
    lots_per_day: int
    area_per_day: float
    second_crops: bool
    turnaround_days: int

    crews: int  # in each pool
    rate: float  # the most that a crew cuts in a day, of any crop
    move_days: float
    next_lot: int
    divert_after_days: int
    looks_ahead_from: int
    paces: bool  # some rule of pacing.py is in force
    open_for_days: float

    rent: int
    rent_limit: float
    shelf_life_days: int
    has_market: bool
    trades: bool  # what a unit fetches depends on what else is sold, so it is sold from stock


class Pool(Record):
    """The sites that share one queue of ripe lots, and its crews."""

    daily: bool  # it takes crop in by the day
    wholly_daily: bool  # it does so for every crop, and not only for those with a curve
    at_once: bool  # nothing can hold a lot up, so it needs no queue


class CropRecord(Record):
    """How a crop waits, and when the rules cut it."""

    keeps: float  # the share that a day's wait leaves
    max_hold_days: int
    hold_days: int
    rate: float  # what a crew cuts in a day
    price: float  # what the look-ahead expects for a unit
    curve_rows: int  # 0 if it has no quality curve
    first_heat: float  # the heat past ripe at the curve's two ends
    last_heat: float
    cut_from: float
    cut_earlier: float


class CurvePoint(Record):
    """One row of a quality curve."""

    heat: float  # past ripe
    yield_share: float
    price_share: float


class Route(Record):
    """A site that a lot may be hauled to."""

    site: int
    cost: float  # of a unit


class LotOption(Record):
    """A lot with one of the varieties that it may be sown with."""

    crop: int
    variety: int
    series: int  # of heat: its crop at its station
    need: float  # GDU
    max_days: int
    quantity: float
    area: float
    planting_cost: float


class LotFacts(Record):
    """What is true of a lot under any plan."""

    site: int
    pool: int
    planters: int
    station: int
    farm: int
    after: int  # the lot that must leave its field first
    first_route: int
    end_route: int
    window_opens: int
    window_closes: int
    last_chance: int  # the last day on which it may be planted late
    fixed: bool

    # These are for plans of harvests.
    ripe_on: int
    cut_on: int

    # These hold what is known in season.
    not_before: int
    sown_on: int
    harvested_on: int
    cleared_on: int
    standing_on: int
    uncut_share: float
    lost: bool
    missed: bool


class ReportedCut(Record):
    """A part of a lot that was cut earlier in the season."""

    lot: int
    site: int
    share: float
    weighed: bool


class ContractTerms(Record):
    """An order that is open from its `first` day to its `last`."""

    first: int
    last: int
    quantity: float
    price: float
    penalty: float
    minimum: bool  # it is a hard minimum, which also takes any surplus


# The records of a season's weather and state.


class LotDraw(Record):
    """A lot's luck in one season."""

    yield_factor: float
    transplant_delay: int


class Fate(Record):
    """What becomes of a lot in the field. It is settled when the lot is sown."""

    option: np.int32
    size: float  # which hides NumPy's attribute of that name
    called: np.int32  # the day on which it asked for a planter
    planted: np.int32
    ripe: np.int32
    offered: np.int32  # the first day on which the rules let it be cut
    due: np.int32  # the day on which it leaves the field, for the harvest or to frost
    frosted: bool
    next: np.int32  # in the compiled engine, the next lot that is due on the same day


class Standing(Record):
    """A lot that waits to be cut."""

    stands: bool
    amount: float  # as it was on `fresh_day`
    fresh_day: int
    since: int  # its window for cutting runs from this day
    last_day: int  # a lot with a curve is lost on that morning, and any other that evening
    frosted: bool  # it will then be lost to frost, and not bypassed
    held_until: int
    cleared_on: int

    # The look-ahead and the quick rules set these each morning.
    turn: float
    ripe_in: float
    too_young: bool
    due_this_week: bool


class Intake(Record):
    """What a site has taken in on one day, and in that day's week."""

    day: int
    use: float  # a share of the day
    began: bool
    week: int
    load: float
    rented: float

    # The quick rules set these each morning.
    shut: bool
    fullness: float
    spare_days: float


class CrewState(Record):
    """Where a harvest crew stands, and when it is free."""

    farm: int
    free_at: float
    days_to_breakdown: float


class PlanterState(Record):
    """One group of planters, during a day."""

    working: bool
    slots: int  # how many more lots they can plant today
    station: int  # that of their last lot
    area: float  # the work in hand
    reported: float  # the area that reports say was planted today
    largest: float  # the largest such lot


class Batch(Record):
    """One day's crop of one site and grade, in stock."""

    site: int
    grade: int
    amount: float
    price_share: float
    last_day: int


class Counters(Record):
    """The running cost less revenue, and how far the arrays that grow are filled."""

    cost: float
    oldest_batch: int
    batches: int
    events: int
    cuts: int


# The records of a season's ledger.


class WeekTotals(Record):
    """What a site did in one week."""

    harvest: float
    waste: float


class DayTotals(Record):
    """What a site did on one day."""

    harvest: float
    use: float
    abandoned: float
    loss: float


class LotTally(Record):
    """What was cut and lost of one lot."""

    cut: float
    gained: float  # along its curve
    abandoned: float
    wasted: float
    first_day: int
    end_day: int

    # These are its latest cuts, whose share of their week's waste is not yet known.
    last_cuts: float
    last_site: int
    last_week: int


class LoggedEvent(Record):
    """One entry for the event log."""

    kind: int
    site: int
    subject: int  # a lot, or the contract of a sale
    quantity: float


class CutMade(Record):
    """One step of cutting, for the cut list."""

    day: int
    lot: int
    site: int
    crew: int
    cleared: float  # from the field
    amount: float  # what that weighed
    heat_past_ripe: float


# The records of the look-ahead's working space.


class InView(Record):
    """How many of the look-ahead's records are in use."""

    candidates: int
    choices: int
    resources: int


class Candidate(Record):
    """A lot that could be cut in the coming days."""

    lot: int
    first: int  # its choices run from this place to just before `end`
    end: int
    amount: float
    left: float  # not yet ordered for today
    worth: float  # of a unit, as a scale for differences between its choices
    beyond: float  # what a unit may still fetch after the horizon


class CutChoice(Record):
    """Cutting a candidate so many days `ahead`, for one route."""

    candidate: int
    route: int
    ahead: int
    value: float  # of a unit
    net: float  # the same, less the prices of what it uses
    lead: float  # over waiting
    amount: float
    needs: int  # how many resources it takes
    limits: int  # how many of those can run out
    resources: Annotated[np.ndarray, "4i8"]
    uses: Annotated[np.ndarray, "4f8"]  # of each of them, for a unit


class Resource(Record):
    """Something that choices compete for, such as a site's day."""

    room: float
    whole: float  # its room before today's orders
    rentable: float
    rent: float
    fixed_cost: float
    shut: bool
    price: float
    load: float
    give: float  # how fast its load falls as its price rises
    booked: float
    earns: float
    old_price: float  # before a shutting was tried
    old_booked: float
