"""Running a study's plans at each of its points. What a point leaves alone is worked out once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.plan import Plan, load_plan
from twin.case.policy import Policy
from twin.chain.chain import Engine
from twin.chain.engines import choose_engine, largest_difference
from twin.chain.results import Variables
from twin.chain.run import (
    Entry,
    Setting,
    chunks_of,
    gather_chunks,
    label_results,
    run_chunk,
    setting_of,
)
from twin.common.memo import Memo
from twin.common.years import Years
from twin.errors import InputError, RunError
from twin.parallel.workers import Workers
from twin.planners.protocol import Effort
from twin.runs import planning
from twin.runs.entries import ready_to_run
from twin.runs.stressing import trial_weather
from twin.studies.what_ifs.design import Point, varied
from twin.studies.what_ifs.stacking import stacked
from twin.weather.ensemble import check_ensemble, heat_rule, heated_by_temperature
from twin.weather.history import needed_fields
from twin.weather.whatif import with_case_what_if_unchecked


@dataclass(frozen=True)
class TrialSeasons:
    """Those that `twin stress` would take for each point's own case."""

    test: Years | None = None
    members: int | None = None


@dataclass(frozen=True)
class Task:
    points: dict[int, Point]  # by their places in the design
    engine: Engine | None  # by default the compiled one, where it supports the case
    again: dict[int, int]  # the members of a point that SimPy also runs


@dataclass
class Done:
    results: xr.Dataset | None = None  # of the points that ran
    errors: dict[int, str] = field(default_factory=dict)
    plans: dict[int, dict[str, Plan]] = field(default_factory=dict)  # if they were made there
    difference: float | None = None  # between the engines


@dataclass(frozen=True)
class Study:
    """keep: what to keep of some points' results. replan: each point makes its own plans."""

    case: Case
    entries: Mapping[str, Entry]
    weather: xr.Dataset | TrialSeasons
    train: Years | None = None
    seed: int = 0
    keep: Callable[[xr.Dataset], xr.Dataset] | None = None
    replan: bool = False
    seconds: float | None = None
    memo: Memo = field(default_factory=Memo, compare=False)

    def run(self, task: Task) -> Done:
        done, found, figures = Done(), {}, dict[str, None]()
        provenance: xr.Dataset | None = None
        random = False
        for place, point in task.points.items():
            try:
                setting, entries, weather = self._prepared(point, task.engine)
                results = _run(setting, entries, weather)
                if setting.engine == "compiled" and place in task.again:
                    difference = _against_simpy(
                        results, setting, entries, weather, task.again[place]
                    )
                    done.difference = max(done.difference or 0, difference)
            except Exception as error:  # whatever it was, the other points stand
                known = isinstance(error, InputError | RunError)
                done.errors[place] = str(error) if known else f"{type(error).__name__}: {error}"
                continue
            if provenance is None:
                provenance = label_results({}, setting, entries, weather)
            results["broken_limits"] = "plan", self._broken_limits(setting.case, entries)
            found[place], figures = results, figures | dict.fromkeys(setting.figures)
            random |= setting.case.is_random
            if self.replan:
                done.plans[place] = {name: entry.plan for name, entry in entries.items()}
        if provenance is not None:
            attrs = provenance.attrs | {"figures": " ".join(figures), "broken_limits": "{}"}
            attrs["exhaustive"] *= not random
            done.results = (self.keep or xr.Dataset.copy)(stacked(found).assign_attrs(attrs))
            done.results.encoding = provenance.encoding
        return done

    def _prepared(
        self, point: Point, engine: Engine | None
    ) -> tuple[Setting, dict[str, Entry], xr.Dataset]:
        case, policies = varied(self.case, (e.policy for e in self.entries.values()), point)
        weather = with_case_what_if_unchecked(case, self._weather(case))
        engine = choose_engine(case, policies, engine)
        effort = Effort(self.seed, workers=Workers(1), engine=engine)
        entries = {}
        for name, policy in zip(self.entries, policies):
            entry = Entry(self._plan(case, name, policy), policy)
            entries[name] = ready_to_run(case, entry, weather, self.train, effort)
        setting, weather = setting_of(case, entries, weather, self.seed)
        return replace(setting, engine=engine), entries, weather

    def _plan(self, case: Case, name: str, policy: Policy) -> Plan:
        def planned() -> Plan:
            how: Any = {"train": self.train, "seed": self.seed, "seconds": self.seconds}
            return planning.plan(case, policy, workers=1, **how)

        if self.replan and policy.searches:
            return planned()
        given = self.entries[name].plan
        if case.shared is self.case.shared:
            return given
        return self.memo.get(
            name, planned if self.replan else lambda: load_plan(case, given), case.shared
        )

    def _weather(self, case: Case) -> xr.Dataset:
        """A given ensemble comes without the point's what-if."""
        weather, needs = self.weather, (case.shared, heat_rule(case), needed_fields(case))
        if isinstance(seasons := weather, TrialSeasons):

            def drawn() -> xr.Dataset:
                trial = trial_weather(case, seasons.test, seasons.members, self.train, self.seed)
                return check_ensemble(case, trial)

            more = case.spec.weather, case.heat_keys, case.is_plain, case.is_random
            return self.memo.get(TrialSeasons, drawn, needs, more)

        def checked() -> xr.Dataset:
            assert isinstance(weather, xr.Dataset)
            recount = heat_rule(case) != heat_rule(self.case) and {"tmin", "tmax"} <= set(weather)
            if recount and heated_by_temperature(case).all():
                return check_ensemble(case, weather.drop_vars("gdu", errors="ignore"))
            return check_ensemble(case, weather)

        return self.memo.get(TrialSeasons, checked, needs)

    def _broken_limits(self, case: Case, entries: Mapping[str, Entry]) -> np.ndarray:
        def words() -> np.ndarray:
            broken = (kind_of(case).broken_limits(case, e.plan.table) for e in entries.values())
            return np.array([" and ".join(own) for own in broken])

        work = case.spec.field
        planters = work.lots_per_day, work.area_per_day, work.closed, work.shared
        keys = case.shared, case.spec.area_factor, case.spec.land, work.together_days, planters
        return words() if self.replan else self.memo.get(Plan, words, keys)


def _run(setting: Setting, entries: Mapping[str, Entry], weather: xr.Dataset) -> Variables:
    parts = [run_chunk(setting, chunk) for chunk in chunks_of(setting, entries, weather)]
    return gather_chunks(setting, entries, weather, parts)


def _against_simpy(
    results: Variables,
    setting: Setting,
    entries: Mapping[str, Entry],
    weather: xr.Dataset,
    members: int,
) -> float:
    again = _run(replace(setting, engine="simpy"), entries, weather.isel(member=slice(members)))
    both: Sequence[np.ndarray] = [
        np.array([own[name][1][:, :members] for name in setting.figures])
        for own in (results, again)
    ]
    return largest_difference(*both)
