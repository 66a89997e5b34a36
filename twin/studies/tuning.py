"""Tuning rules, and measuring the winner again on members that the search never saw."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Context, Plan, PlanLike, decisions, load_plan
from twin.case.policy import Policy, PolicyLike, load_policy
from twin.chain.chain import Engine
from twin.chain.engines import AGREEMENT, Checked, engine_notes
from twin.chain.metrics import figure_name
from twin.chain.results import breaches, sign_of
from twin.chain.run import Entry
from twin.common.notebooks import ShownInNotebooks
from twin.common.risk import margin
from twin.common.seeds import derive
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
from twin.weather.heat_clock import follow_heat_share, with_clock
from twin.weather.samplers import sample


@dataclass(frozen=True)
class Tuning(ShownInNotebooks):
    """policy: the winner, and plan: what it was tuned for.

    results: the start and the winner, on fresh members.
    turns: the mean figure after each turn of several, on the members that were searched.
    """

    policy: Policy
    searched: dict[str, Any]
    runs: int
    history: list[float]
    results: xr.Dataset
    warnings: tuple[str, ...] = ()
    plan: Plan | None = None
    turns: tuple[float, ...] = ()

    def summary(self) -> dict[str, Any]:
        figure, (before, after) = figure_by_plan(self.results, None)
        gain = after - before
        return {
            "rules": self.searched,
            "figure": figure,
            "mean": after.mean(),
            "interval": [after.mean() - margin(after), after.mean() + margin(after)],
            "mean_before": before.mean(),
            "difference": gain.mean(),
            "difference_interval": [gain.mean() - margin(gain), gain.mean() + margin(gain)],
            "runs": self.runs,
            "fresh_members": len(after),
        } | ({"turns": list(self.turns)} if self.turns else {})

    def __str__(self) -> str:
        facts = self.summary()
        rules = ", ".join(f"{key} = {value}" for key, value in self.searched.items())

        def said(key: str, interval: str) -> str:
            low, high = map(format_number, facts[interval])
            return (
                f"{format_amount(facts[key], facts['figure'], self.results.attrs)} (95% interval "
                f"{low} to {high})"
            )

        caveats, start = "", "the first plan and rules" if self.turns else "the starting rules"
        if self.turns:
            means = "; ".join(map(format_number, self.turns))
            caveats += f"\nAfter each turn, the mean in the seasons searched was: {means}."
        if years := self.results.attrs["weather_train"]:
            caveats += f"\nIn-sample: those seasons come from the years tuned on, {years}."
        if broken := breaches(self.results, "tuned"):
            caveats += f"\nUnder these rules the plan {broken}."
        for note in engine_notes([self.results.attrs.get("engine_difference")]):
            caveats += f"\n{note}"
        return (
            f"The best rules in {self.runs:,} runs: {rules}.\nOn {facts['fresh_members']:,} new "
            f"seasons, their mean {figure_name(facts['figure'])} is {said('mean', 'interval')}.\n"
            f"Against {start}, that is a change of "
            f"{said('difference', 'difference_interval')}.{caveats}"
        )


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
    turns: plan for the tuned rules and tune again, up to so many tunings, while that gains.
    """
    start, workers, budget = load_policy(policy), Workers.of(workers), (particles, iterations, runs)
    space = checked_space(case, start, vary, budget)
    _check_turns(start, turns)
    fresh = sample(case, train, members, derive(seed, "fresh"))
    weather = sample(case, train, None, derive(seed, "search"))
    share = seconds and seconds / (2 * turns - (turns == 1 or plan is not None))

    def plan_for(rules: Policy) -> Plan:
        timed = share if turns > 1 else None
        return planning.plan(case, rules, train=train, seed=seed, seconds=timed, workers=workers)

    def measure(
        pairs: Mapping[str, Entry], on: xr.Dataset, purpose: str, engine: Engine | Checked
    ) -> xr.Dataset:
        plans = {name: pair.plan for name, pair in pairs.items()}
        # Re-planning is no part of the search, so it is no part of the measure.
        rules = {name: pair.policy.as_planned for name, pair in pairs.items()}
        return simulate(
            case, plans, on, policy=rules, seed=derive(seed, purpose), workers=workers,
            stories=False, engine=engine,
        )  # fmt: skip

    first = Entry(plan_for(start) if plan is None else load_plan(case, plan), start)
    inputs = (*case.inputs, *start.inputs, *filter(None, [first.plan.file]))
    engines: list[Engine | Checked] = [Checked(), "simpy"]
    for engine in engines:
        found: list[tuple[Entry, TunedRules]] = []
        means: list[float] = []
        for turn in range(turns):
            rules = found[-1][0].policy if turn else start
            entry = Entry(plan_for(rules), rules) if turn else first
            effort = Effort(derive(seed, "search"), share, workers, engine=engine)
            found.append(_tuned(case, entry, weather, space, budget, effort))
            if turns > 1:  # on the search's members, so that the fresh ones choose nothing
                searched = measure({"tuned": found[-1][0]}, weather, "search", engine)
                means.append(float(figure_by_plan(searched, None)[1][0].mean()))
            if turn and sign_of(case.judged_by) * (means[-1] - means[-2]) >= 0:
                break
        best, winner = found[int(np.argmin(sign_of(case.judged_by) * np.array(means or [0])))]
        before = _with_clock(case, first, start.built_in.follow_heat, weather)
        results = measure({"start": before, "tuned": best}, fresh, "fresh", engine)
        if results.attrs.get("engine_difference", 0) <= AGREEMENT:
            break
    tuned = replace(best.policy, tuned_from=inputs)
    # What its planner claimed for the plan held under other rules.
    kept = Plan(
        best.plan.table, train=best.plan.train, made_from=inputs, context=Context(case, tuned)
    )
    spent = sum(each.runs for _, each in found)
    return Tuning(tuned, winner.searched, spent, winner.history, results, (), kept, tuple(means))


def _check_turns(policy: Policy, turns: int) -> None:
    if not isinstance(turns, Integral) or turns < 1:
        raise InputError(f"turns is {turns}; ask for a whole number, 1 or more")
    if turns > 1 and not policy.searches:
        raise InputError(
            "planning and tuning in turns needs a planner; give a policy that has one, such as "
            "robust"
        )


def _with_clock(case: Case, entry: Entry, follow: float | None, weather: xr.Dataset) -> Entry:
    return replace(entry, plan=with_clock(case, entry.plan, follow, seen_years(weather)))


def _tuned(
    case: Case, entry: Entry, weather: xr.Dataset, space: Space, budget: Budget, effort: Effort
) -> tuple[Entry, TunedRules]:
    """The plan with the best rules for it, which name the years that they have seen."""
    plan, start = entry.plan, entry.policy
    if start.built_in.follow_heat or "follow_heat" in space:
        follow = follow_heat_share(decisions(case, plan), start) or start.built_in.follow_heat or 0
        start = start.with_changes({"rules.follow_heat": follow})
        plan = _with_clock(case, entry, 1, weather).plan  # each policy sets its own share
    found = search_rules(case, plan, start, weather, space, budget, effort)
    seen = (start.train, seen_years(weather) or (), plan.train or ())
    years = None if seen[0] is None else tuple(sorted({y for part in seen for y in part or ()}))
    tuned = Entry(entry.plan, replace(found.policy, train=years))
    return _with_clock(case, tuned, tuned.policy.built_in.follow_heat, weather), found
