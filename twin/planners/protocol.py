"""What a planner is, and what it is given."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, Protocol, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, field_validator

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.case.schema import Share
from twin.case.settings import Settings
from twin.chain.chain import Engine
from twin.chain.engines import CheckedEngine
from twin.common.risk import CVAR_LEVEL
from twin.common.seeds import stream
from twin.errors import InputError
from twin.parallel.threads import on_threads
from twin.parallel.workers import Workers
from twin.weather.forecasters import forecast_season

T = TypeVar("T")
R = TypeVar("R")
Level = Annotated[float, Field(gt=0, lt=1)]  # of CVaR: 0.9 takes the mean of the worst tenth

OPTIMALITY_TOLERANCE = 1e-6  # as a share of the objective


@dataclass(frozen=True)
class Effort:
    """A planner's seed, cores and any time limit, and the policy that its plan will run under."""

    seed: int = 0
    seconds: float | None = None  # the time limit, counted from `began`; None for no limit
    workers: Workers = field(default_factory=Workers)
    # a time on the monotonic clock
    began: float = field(default_factory=time.monotonic, compare=False)
    policy: Policy = field(default_factory=Policy)
    # True if twin sampled the ensemble, so the planner may sample further members on which to
    # compare its plans. False if it must keep to the members that it is given.
    may_sample: bool = False
    # Runs the chain when a plan is measured. `CheckedEngine` is the compiled engine, with some
    # seasons run again in SimPy as a check.
    engine: Engine | CheckedEngine = "simpy"
    # Multiplies the length of a search on the compiled engine. A study that makes many plans lowers
    # it.
    work_share: float = 1
    # Weights by figure, whose sum is maximised. A `PlannerWithObjective` copies its own here, for
    # its searches to read. None aims at `case.judged_by`, the figure that ranks the case's plans.
    objective: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.seconds is not None and not 0 <= self.seconds < math.inf:
            raise InputError(f"seconds is {self.seconds}", fix="give a positive number")

    def rng(self, *purpose: object) -> np.random.Generator:
        """Give the random stream for this seed and a purpose, such as `rng("nsga2", 3)`."""
        return stream(self.seed, "planner", *purpose)

    @property
    def seconds_left(self) -> float | None:
        """The time that is left, or None if there is no time limit."""
        if self.seconds is None:
            return None
        return max(self.began + self.seconds - time.monotonic(), 0.0)

    def part(self, share: float) -> "Effort":
        """Give a copy of this effort that has a share of the time that is left."""
        left = self.seconds_left
        return replace(self, seconds=None if left is None else left * share, began=time.monotonic())

    def after_untimed(self, work: Callable[[], object]) -> "Effort":
        """Do some work, and give a copy of this effort whose clock did not run meanwhile."""
        before = time.monotonic()
        work()
        return replace(self, began=self.began + time.monotonic() - before)

    def steps(self, count: int, label: str | None = None) -> Iterator[float]:
        """Yield the share of the work that is done, from 0 up to 1, before each step.

        There are `count` steps. With a time limit there are as many as fit, and at least one. Given
        a `label`, progress is also shown to the user.
        """
        step = 0
        seconds_at_start = self.seconds_left
        while True:
            done = step / count
            if seconds_at_start is not None and step:
                done = 1 - (self.seconds_left or 0) / max(seconds_at_start, 1e-9)
            if label:
                self.workers.report(label, int(100 * done), 100)  # in per cent
            if done >= 1:
                return
            yield done
            step += 1

    def each(self, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Apply `work` to each item, and give the results in order.

        The items run on threads, in parallel, because compiled code and the solver release the GIL.
        """
        threads = min(self.workers.cores, len(items))
        if threads <= 1:
            return [work(item) for item in items]
        return on_threads(work, items, threads)


class Planner(Protocol):
    """Anything that makes a plan, or a plan's table, for a case and its weather."""

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan | pd.DataFrame: ...


class OneSeasonPlanner(Settings):
    """A planner that is handed one expected season in place of the ensemble."""

    forecaster: Any = "mean"  # forecasts that season: a forecaster's name, or one of the user's

    @property
    def on_one_season(self) -> bool:
        """Whether to plan on one season. A subclass that can use the ensemble overrides this."""
        return True

    def season(self, case: Case, weather: xr.Dataset, seed: int) -> xr.Dataset:
        """Give the weather to plan on, which is normally one forecast season.

        `weather` is given back whole if the planner uses the ensemble, if the case has no weather,
        or if the case has a table of yields by member, whose members take the place of weather.
        """
        if not (self.on_one_season and case.has_weather) or case.yields is not None:
            return weather
        return forecast_season(case, weather, self.forecaster, seed)


class PlannerWithObjective(Settings):
    """The base of planners whose objective the user may set, in place of profit or cost."""

    objective: dict[str, float] | None = None  # weights on figures, whose sum is maximised

    @field_validator("objective")
    @classmethod
    def _weighs_something(cls, weights: dict[str, float] | None) -> dict[str, float] | None:
        if weights is not None and not any(weights.values()):
            raise ValueError("it has no weight but 0; give some, such as {profit = 1}")
        return weights


class RiskSettings(Settings):
    """A measure of risk, mean absolute deviation (MAD) or CVaR, and its weight in the objective."""

    risk: Literal["mad", "cvar"] = "mad"
    risk_weight: Share = 0  # the objective is (1 − weight) × the mean cost + weight × the risk
    cvar_level: Level = CVAR_LEVEL


def optimality_status(objective: float, bound: float | None) -> str:
    """Give "optimal" if an objective equals its bound to within rounding, and else "feasible"."""
    if bound is None:
        return "feasible"
    tolerance = OPTIMALITY_TOLERANCE * max(abs(objective), 1)
    return "optimal" if abs(objective - bound) <= tolerance else "feasible"
