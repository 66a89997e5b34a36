"""Turning what a sweep or an exploration was asked for into a study that workers can run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import xarray as xr

from twin.case.case import Case
from twin.case.idle_keys import idle_sampling_keys
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.chain.run import Entry
from twin.common.years import Years
from twin.errors import InputError, warn
from twin.parallel.workers import Workers
from twin.runs import planning
from twin.runs.entries import Plans, entries_of
from twin.studies.what_ifs.design import DesignCheck, Point, check_design
from twin.studies.what_ifs.points import ResultsReducer, TrialSeasons, WhatIfStudy


@dataclass(frozen=True)
class StudyRequest:
    """The arguments that `sweep` and `explore` have in common.

    `policy.searches` is true if the policy makes a new plan, by any method. It is false if the
    policy has no planner, or has the planner "original", which returns the original plan.
    """

    case: Case
    plans: Plans  # if there are none, the policy's planner makes one, or the original dates run
    policy: Policy
    # An ensemble, or a request for each point's seasons: to sample `members` of them, or if that is
    # None, to replay years on record.
    weather: xr.Dataset | TrialSeasons
    train: Years | None  # the years that planners and samplers may learn from
    seed: int
    seconds: float | None  # the time limit for making one plan
    workers: Workers
    replan: bool = False  # the policy's planner plans again at each point

    @property
    def has_plans(self) -> bool:
        """Whether the user gave at least one plan."""
        if isinstance(self.plans, list | tuple):
            return bool(self.plans)
        return self.plans is not None

    def check(self, points: Sequence[Point]) -> DesignCheck:
        """Check the request and its points. This makes no plan, so that faults show at once."""
        if self.replan and self.policy.planner is None:
            raise InputError("planning again needs a planner", fix="name one with --policy")
        if self.has_plans and self.replan:
            warn("the given plan has no effect, as each point makes its own")
        elif self.has_plans and self.policy.searches:
            warn(f"the planner of {self.policy.origin} has no effect, as a plan is given")

        design_check = check_design(self.case, [self.policy], points, replan=self.replan)
        self._warn_of_idle_sampling_keys(design_check.cases)
        return design_check

    def _warn_of_idle_sampling_keys(self, cases: list[Case]) -> None:
        replays_years = isinstance(self.weather, TrialSeasons) and self.weather.members is None
        keys = dict.fromkeys(key for case in cases for key in idle_sampling_keys(case))
        if keys and replays_years and not self.policy.searches:
            warn(
                f"{', '.join(keys)} has no effect, as this run samples no weather",
                fix="add --members",
            )

    @cached_property
    def entries(self) -> dict[str, Entry]:
        """The plans to run, by name, each with its policy. The first use may make a plan."""
        if self.replan and self.policy.searches:
            placeholder = Plan(self.case.lots[["lot"]])  # each point searches for its own plan
            return {self._default_plan_name(): Entry(placeholder, self.policy)}

        plans = self.plans
        if self.replan or not self.has_plans:
            plans = {self._default_plan_name(): self._make_plan()}
        # The planner is no longer needed. `settings` are its own, so the policy keeps its rules.
        policy_without_planner = replace(self.policy, planner=None, settings={})
        return entries_of(self.case, plans, policy_without_planner, self.train)

    def _default_plan_name(self) -> str:
        if self.policy.planner:
            return self.policy.name
        # A nursery alone has no plan, so only its rules are run.
        return "original" if self.case.has_lots else "the rules"

    def _make_plan(self) -> Plan:
        return planning.plan(
            self.case,
            self.policy,
            train=self.train,
            seed=self.seed,
            seconds=self.seconds,
            workers=self.workers,
        )

    def make_study(self, reduce_results: ResultsReducer) -> WhatIfStudy:
        """Make the study, which keeps only what `reduce_results` gives for each chunk."""
        runs_original_dates = not (self.has_plans or self.policy.searches)
        # Planning without a planner gives the original dates. Each point takes those from its own
        # case, because it may have other lots.
        each_point_plans = self.replan or runs_original_dates
        return WhatIfStudy(
            case=self.case,
            entries=self.entries,
            weather=self.weather,
            train=self.train,
            seed=self.seed,
            reduce_results=reduce_results,
            replan=each_point_plans,
            seconds=self.seconds,
        )

    def input_files(self, point_cases: Sequence[Case]) -> tuple[Path, ...]:
        """List the files that the study read, which its report must never overwrite."""
        files = [path for case in (self.case, *point_cases) for path in case.inputs]
        files += self.policy.inputs
        files += [entry.plan.file for entry in self.entries.values() if entry.plan.file]
        return tuple(dict.fromkeys(files))
