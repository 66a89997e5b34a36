"""Tuning a policy's rules, and measuring the winner again on members that the search never saw.

The search itself is in `planners/rule_search.py`. It is a particle swarm (PSO), which shares its
simulations among the candidates by optimal computing budget allocation (OCBA).

A tuning may take several turns: each makes a plan for the rules tuned so far and tunes the rules
for that plan, until a turn gains nothing. If the compiled engine then proves to disagree with
SimPy, the turns are redone in SimPy.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.handover import Handover
from twin.case.plan import Plan, PlanLike, decisions, load_plan
from twin.case.policy import Policy, PolicyLike, load_policy
from twin.chain.chain import Engine
from twin.chain.engines import AGREEMENT, CheckedEngine, engine_notes
from twin.chain.metrics import figure_name
from twin.chain.results import breaches, sign_of
from twin.chain.run import Entry
from twin.common.risk import margin_of_error
from twin.common.seeds import derive_seed
from twin.common.study_result import StudyResult
from twin.common.years import Years
from twin.errors import InputError
from twin.parallel.workers import Workers, WorkersLike
from twin.planners.protocol import Effort
from twin.planners.rule_search import Budget, Space, TunedRules, checked_space, search_rules
from twin.runs import planning
from twin.runs.robustness import figure_by_plan
from twin.runs.simulating import simulate
from twin.runs.wording import format_amount, format_number
from twin.weather.ensemble import seen_years
from twin.weather.heat_clock import follow_heat_share, with_heat_marks
from twin.weather.samplers import sample


@dataclass(frozen=True)
class Tuning(StudyResult):
    """What a tuning found.

    policy: the policy with the best rules.
    searched: the value that was chosen for each rule that was varied.
    runs: the number of simulations that the searches made.
    history: the best estimate of the case's figure after each iteration of the best turn.
    results: of the plans "start" and "tuned", on fresh members that the search never saw.
    plan: the plan that the rules were tuned for.
    turns: the mean figure after each turn, on the members that were searched. It is empty if only
        one turn was allowed.
    """

    kind = "tuning"
    notes = ()  # its answer holds all its caveats

    policy: Policy
    searched: dict[str, Any]
    runs: int
    history: list[float]
    results: xr.Dataset
    warnings: tuple[str, ...] = ()
    plan: Plan | None = None
    turns: tuple[float, ...] = ()

    @property
    def run_attrs(self) -> dict[Any, Any]:
        return self.results.attrs

    def summary(self) -> dict[str, Any]:
        figure, (before, after) = figure_by_plan(self.results, figure=None)
        gain = after - before
        facts = {
            "rules": self.searched,
            "figure": figure,
            "mean": after.mean(),
            "interval": [
                after.mean() - margin_of_error(after),
                after.mean() + margin_of_error(after),
            ],
            "mean_before": before.mean(),
            "difference": gain.mean(),
            "difference_interval": [
                gain.mean() - margin_of_error(gain),
                gain.mean() + margin_of_error(gain),
            ],
            "runs": self.runs,
            "fresh_members": len(after),
        }
        if self.turns:
            facts["turns"] = list(self.turns)
        return facts

    def __str__(self) -> str:
        facts = self.summary()
        figure = facts["figure"]
        season_count = facts["fresh_members"]

        def with_interval(value: float, interval: list[float]) -> str:
            low, high = map(format_number, interval)
            return (
                f"{format_amount(value, figure, self.results.attrs)} (95% interval {low} to {high})"
            )

        rules = ", ".join(f"{key} = {value}" for key, value in self.searched.items())
        mean = with_interval(facts["mean"], facts["interval"])
        change = with_interval(facts["difference"], facts["difference_interval"])
        start = "the first plan and rules" if self.turns else "the starting rules"
        lines = [
            f"The best rules in {self.runs:,} runs: {rules}.",
            f"On {season_count:,} new seasons, their mean {figure_name(figure)} is {mean}.",
            f"Against {start}, that is a change of {change}.",
        ]
        return "\n".join(lines + self._caveats())

    def _caveats(self) -> list[str]:
        caveats = []
        if self.turns:
            means = "; ".join(map(format_number, self.turns))
            caveats.append(f"After each turn, the mean in the seasons searched was: {means}.")
        years = self.results.attrs["weather_train"]
        if years:
            caveats.append(f"In-sample: those seasons come from the years tuned on, {years}.")
        broken = breaches(self.results, "tuned")  # words for the limits that it breaks, or ""
        if broken:
            caveats.append(f"Under these rules the plan {broken}.")
        caveats.extend(engine_notes([self.results.attrs.get("engine_difference")]))
        return caveats


def tune(
    case: Case,
    policy: PolicyLike = None,
    *,
    plan: PlanLike | None = None,
    vary: Space | None = None,
    train: Years | None = None,
    particles: int = 20,
    iterations: int = 20,
    runs: int | None = None,
    members: int = 500,
    turns: int = 1,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
) -> Tuning:
    """Search the rules by PSO with OCBA, for a given plan or that of the policy's planner.

    vary: for each rule, a tuple (low, high) or a list of choices. By default all that matter.
    runs: simulations in each iteration; by default 300, or up to 4,000 where they are quick.
    members: fresh ones, to measure the winner on.
    turns: the most times to tune. Between turns the plan is made again for the tuned rules.
    particles, iterations: the size of the swarm, and how many times it moves.
    seconds: a time limit, which the turns share.
    """
    start_policy = load_policy(policy)
    workers = Workers.of(workers)
    budget = (particles, iterations, runs)
    space = checked_space(case, start_policy, vary, budget)
    _check_turns(start_policy, turns)

    fresh = sample(case, train, members, derive_seed(seed, "fresh"))
    weather = sample(case, train, seed=derive_seed(seed, "search"))
    seconds_per_step = _seconds_per_stage(seconds, turns, has_plan=plan is not None)
    tuner = _Tuner(case, weather, train, space, budget, turns, seed, seconds_per_step, workers)
    start_plan = tuner.plan_for(start_policy) if plan is None else load_plan(case, plan)
    start = Entry(start_plan, start_policy)

    # The tuning is repeated in SimPy only if the compiled engine is found to disagree with it.
    engines: list[Engine | CheckedEngine] = [CheckedEngine(), "simpy"]
    for engine in engines:
        turns_taken, means = tuner.take_turns(start, engine)
        best = turns_taken[0]
        if means:  # several turns were allowed; `sign_of` makes the best mean the lowest
            best = turns_taken[int(np.argmin(sign_of(case.judged_by) * np.array(means)))]
        before = _with_clock(case, start, start_policy.built_in.follow_heat, weather)
        results = tuner.measure(
            {"start": before, "tuned": best.entry}, fresh, purpose="fresh", engine=engine
        )
        if results.attrs.get("engine_difference", 0) <= AGREEMENT:
            break

    inputs = (*case.inputs, *start_policy.inputs)
    if start_plan.file:
        inputs += (start_plan.file,)
    tuned_policy = replace(best.entry.policy, tuned_from=inputs)
    # What the planner claimed for the plan held under other rules, so the claims are left out.
    plan_without_claims = Plan(
        best.entry.plan.table,
        train=best.entry.plan.train,
        made_from=inputs,
        saves_with=Handover(case, tuned_policy),
    )
    return Tuning(
        policy=tuned_policy,
        searched=best.search.searched,
        runs=sum(turn.search.runs for turn in turns_taken),
        history=best.search.history,
        results=results,
        plan=plan_without_claims,
        turns=tuple(means),
    )


def _check_turns(policy: Policy, turns: int) -> None:
    if not isinstance(turns, Integral) or turns < 1:
        raise InputError(f"turns is {turns}", fix="ask for a whole number, 1 or more")
    if turns > 1 and not policy.searches:  # it has no planner that makes plans
        raise InputError(
            "planning and tuning in turns needs a planner",
            fix="give a policy that has one, such as robust",
        )


def _seconds_per_stage(seconds: float | None, turns: int, *, has_plan: bool) -> float | None:
    """Share a time limit equally among the planning and the rule search of every turn."""
    if not seconds:
        return seconds
    step_count = 2 * turns
    if turns == 1 or has_plan:  # the first plan is then made without a limit, or given
        step_count -= 1
    return seconds / step_count


class _Turn(NamedTuple):
    entry: Entry  # a plan, with the best rules for it
    search: TunedRules  # what the search for those rules found


@dataclass(frozen=True)
class _Tuner:
    """The steps of one tuning, and what they all share."""

    case: Case
    weather: xr.Dataset  # the members that are searched
    train: Years | None
    space: Space  # the range or the choices of each rule that is varied
    budget: Budget  # particles, iterations, and simulations in each iteration
    most_turns: int
    seed: int
    # The time limit for making one plan, or for one search of the rules.
    stage_seconds: float | None
    workers: Workers

    def plan_for(self, policy: Policy) -> Plan:
        seconds = self.stage_seconds if self.most_turns > 1 else None
        return planning.plan(
            self.case,
            policy,
            train=self.train,
            seed=self.seed,
            seconds=seconds,
            workers=self.workers,
        )

    def take_turns(
        self, start: Entry, engine: Engine | CheckedEngine
    ) -> tuple[list[_Turn], list[float]]:
        """Tune and plan by turns while that gains.

        Give the turns taken and, if several were allowed, the mean figure after each.
        """
        turns = [self._tune_rules(start, engine)]
        if self.most_turns == 1:
            return turns, []

        means = [self._searched_mean(turns[-1].entry, engine)]
        while len(turns) < self.most_turns:
            policy = turns[-1].entry.policy
            turns.append(self._tune_rules(Entry(self.plan_for(policy), policy), engine))
            means.append(self._searched_mean(turns[-1].entry, engine))
            gained_nothing = sign_of(self.case.judged_by) * (means[-1] - means[-2]) >= 0
            if gained_nothing:
                break
        return turns, means

    def measure(
        self,
        entries: Mapping[str, Entry],
        weather: xr.Dataset,
        purpose: str,
        engine: Engine | CheckedEngine,
    ) -> xr.Dataset:
        """Simulate each plan under its own rules, with the random draws that `purpose` names."""
        plans = {name: entry.plan for name, entry in entries.items()}
        # `as_planned` turns off re-planning in season, which the search leaves out too.
        policies = {name: entry.policy.as_planned for name, entry in entries.items()}
        return simulate(
            self.case,
            plans,
            weather,
            policy=policies,
            seed=derive_seed(self.seed, purpose),
            workers=self.workers,
            stories=False,
            engine=engine,
        )

    def _searched_mean(self, entry: Entry, engine: Engine | CheckedEngine) -> float:
        """Give the mean figure on the search's members.

        The best turn is chosen by this, so that the fresh members still give an unbiased measure.
        """
        results = self.measure({"tuned": entry}, self.weather, purpose="search", engine=engine)
        _, by_member = figure_by_plan(results, figure=None)
        return float(by_member[0].mean())

    def _tune_rules(self, entry: Entry, engine: Engine | CheckedEngine) -> _Turn:
        """Find the best rules for a plan. The new policy names the years that it has seen."""
        effort = Effort(
            derive_seed(self.seed, "search"), self.stage_seconds, self.workers, engine=engine
        )
        case = self.case
        plan = entry.plan
        policy = entry.policy
        # `follow_heat` is the share, from 0 to 1, by which planting follows the heat clock.
        if policy.built_in.follow_heat or "follow_heat" in self.space:
            follow = (
                follow_heat_share(decisions(case, plan), policy) or policy.built_in.follow_heat or 0
            )
            policy = policy.with_changes({"rules.follow_heat": follow})
            # The plan only needs its heat marks. Each policy that is tried sets its own share.
            plan = _with_clock(case, entry, follow=1, weather=self.weather).plan

        search = search_rules(case, plan, policy, self.weather, self.space, self.budget, effort)
        tuned_policy = replace(search.policy, train=_years_seen(policy, plan, self.weather))
        tuned = Entry(entry.plan, tuned_policy)
        tuned = _with_clock(case, tuned, tuned_policy.built_in.follow_heat, self.weather)
        return _Turn(tuned, search)


def _years_seen(policy: Policy, plan: Plan, weather: xr.Dataset) -> tuple[int, ...] | None:
    """Give the years behind a policy, plan and ensemble, or None if the policy's are unknown."""
    weather_years = seen_years(weather) or ()
    if policy.train is None:
        return None
    return tuple(sorted({*policy.train, *weather_years, *(plan.train or ())}))


def _with_clock(case: Case, entry: Entry, follow: float | None, weather: xr.Dataset) -> Entry:
    """Give the entry's plan a heat clock, from the years behind `weather`.

    follow: the share, from 0 to 1, by which planting follows the heat rather than the date. None
        keeps the plan's own.
    """
    return replace(entry, plan=with_heat_marks(case, entry.plan, follow, seen_years(weather)))
