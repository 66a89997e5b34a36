"""Running a study's plans at some of its points. This is the work that one worker does.

Each point gets its own case and policies, and is then run as `simulate` would run it. Two things
make that faster than a loop over `simulate`. The weather, the plans and their broken limits are
kept from one point to the next, until a point changes something that they depend on. And results
stay as plain arrays until a whole chunk is done, because building a dataset is slow.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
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
    RunSetting,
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
from twin.runs.entries import prepare_entry
from twin.runs.stressing import choose_test_weather
from twin.studies.what_ifs.design import Point, apply_point
from twin.studies.what_ifs.stacking import stack_points
from twin.weather.ensemble import check_ensemble, describe_heat_rule, heat_is_from_temperature
from twin.weather.history import needed_fields
from twin.weather.whatif import with_case_what_if_unchecked

ResultsReducer = Callable[[xr.Dataset], xr.Dataset]


@dataclass(frozen=True)
class TrialSeasons:
    """A request that each point run in the seasons that `twin stress` would take for its case."""

    test: Years | None = None  # the years to replay
    members: int | None = None  # the number of seasons to sample


@dataclass(frozen=True)
class PointChunk:
    """One task for a worker. Each dictionary is keyed by a point's index in the design."""

    points: dict[int, Point]
    engine: Engine | None  # None means the compiled one, wherever it supports the case
    checked_members: dict[int, int]  # how many of a point's members SimPy also runs


@dataclass
class PointChunkResults:
    """What a worker gives back. Each dictionary is keyed by a point's index in the design."""

    dataset: xr.Dataset | None = None  # of the points that ran; None if all failed
    errors: dict[int, str] = field(default_factory=dict)  # the message of each point that failed
    plans: dict[int, dict[str, Plan]] = field(default_factory=dict)  # by name, if made anew
    # The largest relative difference between the engines' figures, or None if no point was checked.
    engine_difference: float | None = None


@dataclass(frozen=True)
class _PointRun:
    """All that the chain needs to run one point."""

    setting: RunSetting  # the case, calendar, figures, seed and engine
    entries: dict[str, Entry]
    weather: xr.Dataset

    def simulate(self) -> Variables:
        """Run every plan in every member."""
        member_chunks = chunks_of(self.setting, self.entries, self.weather)
        parts = [run_chunk(self.setting, chunk) for chunk in member_chunks]
        return gather_chunks(self.setting, self.entries, self.weather, parts)

    def difference_from_simpy(self, compiled_results: Variables, member_count: int) -> float:
        """Run the first members again in SimPy, and give the largest difference in any figure."""
        simpy_run = _PointRun(
            replace(self.setting, engine="simpy"),
            self.entries,
            self.weather.isel(member=slice(member_count)),
        )
        return largest_difference(
            self._figure_array(compiled_results, member_count),
            self._figure_array(simpy_run.simulate(), member_count),
        )

    def _figure_array(self, results: Variables, member_count: int) -> np.ndarray:
        """Give the first members' figures, as an array by figure, plan, member and site."""
        arrays = []
        for figure in self.setting.figures:
            _, values = results[figure]
            arrays.append(values[:, :member_count])
        return np.array(arrays)


class _Provenance:
    """Collects the attributes that say what the results of a chunk came from."""

    def __init__(self) -> None:
        self._first_point: xr.Dataset | None = None  # has attributes, but no variables
        self._figures: dict[str, None] = {}  # an ordered set
        self._has_random_case = False

    def add(self, run: _PointRun) -> None:
        """Record a point that ran."""
        if self._first_point is None:
            self._first_point = label_results({}, run.setting, run.entries, run.weather)
        self._figures |= dict.fromkeys(run.setting.figures)
        self._has_random_case |= run.setting.case.is_random

    def label(self, dataset: xr.Dataset) -> xr.Dataset:
        """Give the dataset with the first point's attributes, corrected for the other points."""
        assert self._first_point is not None
        attrs = dict(self._first_point.attrs)
        attrs["figures"] = " ".join(self._figures)
        attrs["broken_limits"] = "{}"  # they differ by point, so a variable holds them
        if self._has_random_case:
            # The members are then a sample, and not all that can happen.
            attrs["exhaustive"] = 0
        return dataset.assign_attrs(attrs)

    @property
    def encoding(self) -> dict[Any, Any]:
        """The encoding that the first point's own results would have."""
        assert self._first_point is not None
        return self._first_point.encoding


@dataclass(frozen=True)
class WhatIfStudy:
    """What all the points of a study have in common. Every worker gets a copy."""

    case: Case
    entries: Mapping[str, Entry]
    weather: xr.Dataset | TrialSeasons
    train: Years | None = None  # the years that planners and samplers may learn from
    seed: int = 0
    reduce_results: ResultsReducer | None = None  # applied to each chunk; None keeps everything
    replan: bool = False  # each point makes its own plans
    seconds: float | None = None  # the time limit for making one plan
    memo: Memo = field(default_factory=Memo, compare=False)  # keeps work from one point to the next

    @property
    def policies(self) -> list[Policy]:
        """The policy of each entry, before any point changes it."""
        return [entry.policy for entry in self.entries.values()]

    def run_points(self, chunk: PointChunk) -> PointChunkResults:
        """Run each point of a chunk. A point that fails is recorded, and the others still run."""
        results = PointChunkResults()
        variables_by_point = {}
        provenance = _Provenance()

        for index, point in chunk.points.items():
            try:
                run = self._prepare_run(point, chunk.engine)
                variables = run.simulate()
                if run.setting.engine == "compiled" and index in chunk.checked_members:
                    difference = run.difference_from_simpy(variables, chunk.checked_members[index])
                    results.engine_difference = max(results.engine_difference or 0, difference)
            except Exception as error:  # a user's own rule may raise anything
                results.errors[index] = _describe_error(error)
                continue

            provenance.add(run)
            variables["broken_limits"] = ("plan", self._broken_limits(run))
            variables_by_point[index] = variables
            if self.replan:
                results.plans[index] = {name: entry.plan for name, entry in run.entries.items()}

        if variables_by_point:
            dataset = provenance.label(stack_points(variables_by_point))
            if self.reduce_results is not None:
                dataset = self.reduce_results(dataset)
            dataset.encoding = provenance.encoding
            results.dataset = dataset
        return results

    def _prepare_run(self, point: Point, wanted_engine: Engine | None) -> _PointRun:
        case, policies = apply_point(self.case, self.policies, point)
        weather = with_case_what_if_unchecked(case, self._weather_for(case))
        engine = choose_engine(case, policies, wanted_engine)
        effort = Effort(self.seed, workers=Workers(count=1), engine=engine)

        entries = {}
        for name, policy in zip(self.entries, policies):
            entry = Entry(self._plan_for(case, name, policy), policy)
            entries[name] = prepare_entry(case, entry, weather, self.train, effort)

        setting, weather = setting_of(case, entries, weather, self.seed)
        return _PointRun(replace(setting, engine=engine), entries, weather)

    def _plan_for(self, case: Case, name: str, policy: Policy) -> Plan:
        """Give the plan that the entry of this name runs in a point's case."""
        # `searches` means that the policy's planner makes a plan, and does not keep the user's.
        if self.replan and policy.searches:
            return self._make_plan(case, policy)

        study_plan = self.entries[name].plan
        # `shared` is a cache that a changed case keeps, unless its tables had to be read again.
        has_same_tables = case.shared is self.case.shared
        if has_same_tables:
            return study_plan

        # The point may have other lots, so the plan must be made or checked again.
        if self.replan:
            get_plan = partial(self._make_plan, case, policy)
        else:
            get_plan = partial(load_plan, case, study_plan)
        return self.memo.cached(("plan", name), get_plan, case.shared)

    def _make_plan(self, case: Case, policy: Policy) -> Plan:
        return planning.plan(
            case, policy, train=self.train, seed=self.seed, seconds=self.seconds, workers=1
        )

    def _weather_for(self, case: Case) -> xr.Dataset:
        """Give the ensemble for a point's case.

        If the user gave the ensemble, the caller must still apply the case's changes to the
        weather.
        """
        # The memo makes its value again whenever one of these changes.
        case_needs = (case.shared, describe_heat_rule(case), needed_fields(case))
        if isinstance(self.weather, TrialSeasons):
            draw = partial(self._draw_seasons, case, self.weather)
            draw_settings = (case.spec.weather, case.heat_keys, case.is_plain, case.is_random)
            return self.memo.cached("weather", draw, case_needs, draw_settings)

        adapt = partial(self._adapt_ensemble, case, self.weather)
        return self.memo.cached("weather", adapt, case_needs)

    def _draw_seasons(self, case: Case, seasons: TrialSeasons) -> xr.Dataset:
        weather = choose_test_weather(case, seasons.test, seasons.members, self.train, self.seed)
        return check_ensemble(case, weather)

    def _adapt_ensemble(self, case: Case, weather: xr.Dataset) -> xr.Dataset:
        """Check a given ensemble, and count its heat again if the point counts heat differently."""
        counts_heat_differently = describe_heat_rule(case) != describe_heat_rule(self.case)
        has_temperatures = {"tmin", "tmax"} <= set(weather)
        if counts_heat_differently and has_temperatures and heat_is_from_temperature(case).all():
            weather = weather.drop_vars("gdu", errors="ignore")  # `check_ensemble` adds it anew
        return check_ensemble(case, weather)

    def _broken_limits(self, run: _PointRun) -> np.ndarray:
        """Describe the limits on planting that each plan breaks at a point, or give "" for none."""
        case = run.setting.case
        if self.replan:
            return _describe_broken_limits(case, run.entries)

        field_work = case.spec.field
        depends_on = (  # all that the limits on planting depend on
            case.shared,
            case.spec.area_factor,
            case.spec.land,
            field_work.together_days,
            field_work.lots_per_day,
            field_work.area_per_day,
            field_work.closed,
            field_work.shared,
        )
        describe = partial(_describe_broken_limits, case, run.entries)
        return self.memo.cached("broken limits", describe, depends_on)


def _describe_broken_limits(case: Case, entries: Mapping[str, Entry]) -> np.ndarray:
    descriptions = []
    for entry in entries.values():
        broken_limits = kind_of(case).broken_limits(case, entry.plan.table)
        descriptions.append(" and ".join(broken_limits))
    return np.array(descriptions)


def _describe_error(error: Exception) -> str:
    """Give an error's message, after its type unless the message was written for users."""
    if isinstance(error, InputError | RunError):
        return str(error)
    return f"{type(error).__name__}: {error}"
