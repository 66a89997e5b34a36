"""The arrays that hold an operation and its seasons. records.py describes their elements."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from twin.chain.model import records
from twin.compiling.arrays import ArraySpec, Bundle, Member, array_of

# These stand in place of a lot, a farm, a route, a crew and a contract.
NO_LOT = -1
NO_FARM = -1
NO_ROUTE = -1
NO_CREW = -1
SPOT = -1  # the spot market

CRUMB = 1e-9  # so few days or units are only rounding

# The bits of `SeasonWeather.wet`.
WET_FOR_PLANTING = 1
WET_FOR_HARVEST = 2

# The choices of `rules.next_lot` and of `rules.rent`, in the order that `RuleSettings` lists them.
OLDEST, NEWEST, LARGEST, SMALLEST, NEAREST, RIPEST = range(6)
AFTER_HOLDING, BEFORE_HOLDING, NEVER_RENT = range(3)

# The ranks of events. In both engines, events at one moment happen in order of rank, so that every
# ripe lot and every free crew takes part in a crew's choice.
PLANTING = 1
RIPENING = 2
RELEASING = 3  # a held lot rejoins its queue
WAKING = 4  # a crew ends a step of its work
DAILY_INTAKE = 5
WHEN_CALLED = 7  # an idle crew chooses a lot
# Pools that choose at the same moment take turns, and one that waited for rain goes first.
AFTER_RAIN = DAILY_INTAKE
A_TURN = 2  # what each choice adds to its pool's rank

HORIZON = 13  # the days that the look-ahead weighs
WEEKS_IN_VIEW = 3  # the weeks that those days can touch
QUALITY_BANDS = 10  # equal parts of a curve, by which the harvest is counted


@dataclass(frozen=True, eq=False)
class Operation(Bundle):
    """A case under a policy. Nothing here depends on the plan or the weather."""

    terms: np.ndarray = array_of(records.Terms, "one")
    prices: np.ndarray = array_of(float, "account")  # what a unit adds to cost less revenue
    pools: np.ndarray = array_of(records.Pool, "pool")
    crops: np.ndarray = array_of(records.CropRecord, "crop")
    curves: np.ndarray = array_of(records.CurvePoint, "crop", "row")
    options: np.ndarray = array_of(records.LotOption, "option")
    lots: np.ndarray = array_of(records.LotFacts, "lot")
    routes: np.ndarray = array_of(records.Route, "route")  # lot after lot, the cheapest first
    yield_shares: np.ndarray = array_of(float, "crop", "day of sowing")
    no_planting: np.ndarray = array_of(bool, "day")
    closed: np.ndarray = array_of(bool, "site", "day")
    weekly_capacity: np.ndarray = array_of(float, "site")
    daily_capacity: np.ndarray = array_of(float, "site", "grade")
    largest_first: np.ndarray = array_of(int, "rank")  # the sites
    contracts: np.ndarray = array_of(records.ContractTerms, "contract")
    takes: np.ndarray = array_of(bool, "contract", "grade")
    # The contracts that are open or soon will be, and then -1.
    near_contracts: np.ndarray = array_of(int, "day", "rank")
    spot_prices: np.ndarray = array_of(float, "grade")  # -1 where there is no spot market
    spot_caps: np.ndarray = array_of(float, "week")
    reported_cuts: np.ndarray = array_of(records.ReportedCut, "cut")  # in order of their days
    first_reported_cut: np.ndarray = array_of(int, "day")


@dataclass(frozen=True, eq=False)
class SeasonWeather(Bundle):
    """What chance deals out to each member. The rules only read it."""

    heat: np.ndarray = array_of(float, "member", "series", "day")  # accumulated
    # The day of the next frost. It is empty if frost does no harm.
    frost: np.ndarray = array_of(np.int32, "member", "series", "day")
    wet: np.ndarray = array_of(np.uint8, "member", "station", "day")
    # The day on which a planned day's heat has come. It is empty unless planting follows heat.
    due_by_heat: np.ndarray = array_of(np.int16, "member", "series", "planned day")
    needs: np.ndarray = array_of(float, "member", "option")  # of heat, with their errors
    draws: np.ndarray = array_of(records.LotDraw, "member", "lot")
    # The share of a day that crews work. Only a search gives it, in place of breakdowns.
    uptime: np.ndarray = array_of(float, "member", "pool", "day")
    # The accumulated heat that the look-ahead expects. It is empty without the look-ahead.
    usual: np.ndarray = array_of(float, "series", "day")


@dataclass(frozen=True, eq=False)
class State(Bundle):
    """The plan, and where everything stands as a season goes on.

    Members are run one after another, so most of these arrays serve them all in turn.
    """

    planned: np.ndarray = array_of(int, "lot")  # the plan's day
    chosen: np.ndarray = array_of(int, "lot")  # the plan's option
    called: np.ndarray = array_of(int, "lot")  # the day on which it asks for a planter
    fates: np.ndarray = array_of(records.Fate, "member", "lot")
    arrivals: np.ndarray = array_of(np.int32, "member", "day")  # the first lot that is due
    standing: np.ndarray = array_of(records.Standing, "lot")
    intake: np.ndarray = array_of(records.Intake, "site")
    crews: np.ndarray = array_of(records.CrewState, "crew")  # pool after pool
    planters: np.ndarray = array_of(records.PlanterState, "site")
    stock: np.ndarray = array_of(records.Batch, "batch")  # the oldest first
    spot_room: np.ndarray = array_of(float, "week")
    counters: np.ndarray = array_of(records.Counters, "one")


@dataclass(frozen=True, eq=False)
class Ledger(Bundle):
    """What has happened in each member. A search, which needs only costs, has one row for all."""

    totals: np.ndarray = array_of(float, "member", "site", "account")
    coming: np.ndarray = array_of(float, "member", "account")  # the losses after `today`
    weekly: np.ndarray = array_of(records.WeekTotals, "member", "site", "week")
    daily: np.ndarray = array_of(records.DayTotals, "member", "site", "day")
    tally: np.ndarray = array_of(records.LotTally, "member", "lot")
    owed: np.ndarray = array_of(float, "member", "contract")
    hauled: np.ndarray = array_of(float, "member", "route")  # empty without hauls
    graded: np.ndarray = array_of(float, "member", "crop", "band")  # empty without curves
    log: np.ndarray = array_of(records.LoggedEvent, "event")  # empty unless events are wanted
    # The first cuts after `today`, as many as there is space for.
    cuts: np.ndarray = array_of(records.CutMade, "cut")

    def blank_for(self, member_count: int) -> "Ledger":
        """Make an empty ledger like this one, with a row for each of so many members."""

        def blank(array: np.ndarray, spec: ArraySpec) -> np.ndarray:
            rows = member_count if spec.by_member else len(array)
            return np.zeros((rows, *array.shape[1:]), array.dtype)

        return self.map_arrays(blank)


@dataclass(frozen=True, eq=False)
class WorkingSpace(Bundle):
    """What rules use within one day, as they allocate nothing. Most is for the look-ahead."""

    kept_back: np.ndarray = array_of(float, "contract")
    quotas: np.ndarray = array_of(float, "route")  # what may be cleared today
    candidates: np.ndarray = array_of(records.Candidate, "candidate")
    choices: np.ndarray = array_of(records.CutChoice, "choice")
    today: np.ndarray = array_of(int, "rank")  # places among the choices
    resources: np.ndarray = array_of(records.Resource, "resource")
    in_view: np.ndarray = array_of(records.InView, "one")


@dataclass(frozen=True, eq=False)
class Seasons(Bundle):
    """The seasons of some members of an ensemble."""

    weather: SeasonWeather
    state: State
    ledger: Ledger
    work: WorkingSpace
    days: np.ndarray = array_of(int, "member")  # the length of each season

    def fresh_copy(self) -> "Seasons":
        """Copy all that rules write to. The copy shares the weather, which they only read."""
        return replace(
            self, state=self.state.copy(), ledger=self.ledger.copy(), work=self.work.copy()
        )


class Season(Member):
    """The season of one member, made as `Season(seasons, member)`. The rules work on this."""

    bundle_class = Seasons

    weather: SeasonWeather
    state: State
    ledger: Ledger
    work: WorkingSpace
    days: Any
