"""What a sweep or an exploration was asked for, and the study that answers it."""

from collections.abc import Callable, Sequence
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
from twin.studies.what_ifs.design import Point, check_design
from twin.studies.what_ifs.points import Study, TrialSeasons


@dataclass(frozen=True)
class Request:
    case: Case
    plans: Plans  # by default the policy's, or the original dates
    policy: Policy
    weather: xr.Dataset | TrialSeasons
    train: Years | None
    seed: int
    seconds: float | None
    workers: Workers
    replan: bool = False

    @property
    def has_plans(self) -> bool:
        return not (self.plans is None or (isinstance(self.plans, list | tuple) and not self.plans))

    @property
    def searches(self) -> bool:
        return self.policy.searches

    def check(self, points: Sequence[Point]) -> tuple[list[Case], list[str]]:
        """As `check_design`, before any plan is made."""
        if self.replan and self.policy.planner is None:
            raise InputError("planning again needs a planner; name one with --policy")
        if self.has_plans and (self.replan or self.searches):
            idle = "the given plan" if self.replan else f"the planner of {self.policy.origin}"
            why = "each point makes its own" if self.replan else "a plan is given"
            warn(f"{idle} has no effect, as {why}")
        cases, doubts = check_design(self.case, [self.policy], points, replan=self.replan)
        replays = isinstance(self.weather, TrialSeasons) and self.weather.members is None
        keys = dict.fromkeys(key for case in cases for key in idle_sampling_keys(case))
        if replays and keys and not self.searches:
            warn(f"{', '.join(keys)} has no effect, as this run samples no weather; add --members")
        return cases, doubts

    @cached_property
    def entries(self) -> dict[str, Entry]:
        policy, plans = self.policy, self.plans
        name = policy.name if policy.planner else "original" if self.case.has_lots else "the rules"
        if self.replan and self.searches:
            return {name: Entry(Plan(self.case.lots[["lot"]]), policy)}  # each point has its own
        if self.replan or not self.has_plans:
            made = planning.plan(
                self.case, policy, train=self.train, seed=self.seed, seconds=self.seconds,
                workers=self.workers,
            )  # fmt: skip
            plans = {name: made}
        rules = replace(policy, planner=None, settings={})  # its planner has done its work
        return entries_of(self.case, plans, rules, self.train)

    def study(self, keep: Callable[[xr.Dataset], xr.Dataset]) -> Study:
        # The original dates are each point's own, so that a point may have other lots.
        replan = self.replan or not (self.has_plans or self.searches)
        return Study(
            self.case, self.entries, self.weather, self.train, self.seed, keep, replan, self.seconds
        )

    def inputs(self, cases: Sequence[Case]) -> tuple[Path, ...]:
        files = [path for case in (self.case, *cases) for path in case.inputs]
        files += [*self.policy.inputs, *(e.plan.file for e in self.entries.values() if e.plan.file)]
        return tuple(dict.fromkeys(files))
