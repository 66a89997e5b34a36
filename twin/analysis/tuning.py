"""Tuning rules, and measuring the winner again on members that the search never saw."""

from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from twin.analysis import running
from twin.analysis.robustness import by_plan
from twin.analysis.wording import amount, number
from twin.case.case import Case
from twin.case.plan import Plan, PlanLike, decisions, load_plan
from twin.case.policy import Policy, PolicyLike, load_policy
from twin.chain.chain import Engine
from twin.chain.metrics import figure_name
from twin.chain.results import breaches
from twin.chain.run import AGREEMENT, Checked, engine_notes
from twin.common.notebooks import ShownInNotebooks
from twin.common.risk import margin
from twin.common.seeds import derive
from twin.common.years import Years
from twin.parallel.workers import Workers, WorkersLike
from twin.planners.protocol import Effort
from twin.planners.rule_search import Space, checked_space, search_rules
from twin.weather.ensemble import seen_years
from twin.weather.heat_clock import following, with_clock
from twin.weather.samplers import sample


@dataclass(frozen=True)
class Tuning(ShownInNotebooks):
    """policy: the winner. results: the starting rules and the winner, on fresh members."""

    policy: Policy
    searched: dict[str, Any]
    runs: int
    history: list[float]
    results: xr.Dataset
    warnings: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        figure, (before, after) = by_plan(self.results, None)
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
        }

    def __str__(self) -> str:
        facts = self.summary()
        rules = ", ".join(f"{key} = {value}" for key, value in self.searched.items())

        def said(key: str, interval: str) -> str:
            low, high = map(number, facts[interval])
            return (
                f"{amount(facts[key], facts['figure'], self.results.attrs)} (95% interval "
                f"{low} to {high})"
            )

        caveats = ""
        if years := self.results.attrs["weather_train"]:
            caveats += f"\nIn-sample: those seasons come from the years tuned on, {years}."
        if broken := breaches(self.results, "tuned"):
            caveats += f"\nUnder these rules the plan {broken}."
        for note in engine_notes([self.results.attrs.get("engine_difference")]):
            caveats += f"\n{note}"
        return (
            f"The best rules in {self.runs:,} runs: {rules}.\nOn {facts['fresh_members']:,} new "
            f"seasons, their mean {figure_name(facts['figure'])} is {said('mean', 'interval')}.\n"
            "Against the starting rules, that is a change of "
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
    runs: int = 300,
    members: int = 500,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
) -> Tuning:
    """Search the rules by PSO with OCBA, for a given plan or that of the policy's planner.

    vary: for each rule, a tuple (low, high) or a list of choices. By default all that matter.
    runs: simulations in each iteration. members: fresh ones, to measure the winner on.
    """
    start, workers, budget = load_policy(policy), Workers.of(workers), (particles, iterations, runs)
    space = checked_space(case, start, vary, budget)
    fresh = sample(case, train, members, derive(seed, "fresh"))
    fixed: Plan = (
        running.plan(case, start, train=train, seed=seed, workers=workers)
        if plan is None
        else load_plan(case, plan)
    )
    given, weather = fixed, sample(case, train, None, derive(seed, "search"))
    if start.built_in.follow_heat or "follow_heat" in space:
        fixed = with_clock(case, fixed, 1, seen_years(weather))  # each policy sets its own share
        start = start.with_changes(
            {
                "rules.follow_heat": following(decisions(case, given), start)
                or start.built_in.follow_heat
                or 0
            }
        )
    seen = (start.train, seen_years(weather) or (), fixed.train or ())
    years = None if seen[0] is None else tuple(sorted({y for part in seen for y in part or ()}))
    inputs = (*case.inputs, *start.inputs, *filter(None, [fixed.file]))
    engines: list[Engine | Checked] = [Checked(), "simpy"]
    for engine in engines:
        effort = Effort(derive(seed, "search"), seconds, workers, engine=engine)
        found = search_rules(case, fixed, start, weather, space, budget, effort)
        tuned = replace(found.policy, train=years, tuned_from=inputs)
        # Re-planning is no part of the search, so it is no part of the measure.
        both = {"start": start.as_planned, "tuned": tuned.as_planned}
        results = running.simulate(
            case,
            dict.fromkeys(both, fixed),
            fresh,
            policy=both,
            seed=derive(seed, "fresh"),
            workers=workers,
            stories=False,
            engine=engine,
        )
        if results.attrs.get("engine_difference", 0) <= AGREEMENT:
            break
    return Tuning(tuned, found.searched, found.runs, found.history, results)
