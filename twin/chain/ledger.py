"""What one member's run keeps count of."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import simpy
from simpy.events import NORMAL, EventPriority

from twin.case.case import Case
from twin.chain.calendar import Calendar
from twin.chain.coming_losses import ComingLosses
from twin.chain.rules import Rules
from twin.seeds import stream
from twin.weather.history import Fields

# Where what was grown can end up, besides `delivered` and `stock`.
LOSSES = (
    "waste",
    "unripe",
    "unplanted",
    "frosted",
    "spoiled",
    "abandoned",
    "diseased",
    "left",
    "unsold",
)
Event = tuple[float, str, str, str, float]  # time, event, site, lot or other subject, quantity


def member_draws(seed: int, member: object, *purpose: object) -> np.random.Generator:
    """The same for every plan and rule, so that they are compared on common draws."""
    return stream(seed, "chain", member, *purpose)


@dataclass
class Ledger:
    """One member's clock, weather and accounts, which all stages share."""

    case: Case
    calendar: Calendar
    env: simpy.Environment
    rules: Rules
    weather: Fields  # each (station, day)
    member: object
    seed: int
    log: list[Event] | None = None
    coming: ComingLosses | None = None  # in season
    totals: dict[str, np.ndarray] = field(init=False)  # each by site
    last_field_day: list[int] = field(init=False)  # on which crop was cut or lost, by site

    def __post_init__(self) -> None:
        sites = len(self.case.sites)
        self.totals = defaultdict(lambda: np.zeros(sites))
        self.last_field_day = [0] * sites

    def draws(self, *purpose: object) -> np.random.Generator:
        return member_draws(self.seed, self.member, *purpose)

    def add(self, figure: str, site: int | None, amount: float) -> None:
        """What belongs to no one site is spread evenly, so that sites sum to the whole."""
        if site is None:
            self.totals[figure] += amount / len(self.case.sites)
        else:
            self.totals[figure][site] += amount

    def note(self, event: str, site: int | None, subject: str, quantity: float) -> None:
        if self.log is not None:
            place = "" if site is None else self.case.sites[site]
            self.log.append((self.env.now, event, place, subject, quantity))

    def lose(
        self, cause: str, site: int, subject: str, quantity: float, day: int | None = None
    ) -> None:
        """`day` is that of the loss, if it is noticed later."""
        if quantity > 0:
            if self.coming is not None:
                self.coming.add(cause, site, int(self.env.now) if day is None else day, quantity)
            self.totals[cause][site] += quantity
            if self.log is not None:
                self.note(cause, site, subject, quantity)
            if cause != "unsold":
                self.last_field_day[site] = int(self.env.now)

    def wet_days(self, max_rain_mm: float | None) -> list[list[bool]]:
        """(station, day). The day after the season counts as wet, as no work is done on it."""
        if max_rain_mm is None:
            return [[False] * self.calendar.days + [True]] * len(self.case.stations)
        return [[*days, True] for days in (self.weather["rain"] > max_rain_mm + 1e-9).tolist()]


class Later(simpy.Event):
    """A timeout that follows all ordinary events of its moment, and those of a lower `rank`."""

    def __init__(self, env: simpy.Environment, delay: float, rank: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(NORMAL + rank), delay)
