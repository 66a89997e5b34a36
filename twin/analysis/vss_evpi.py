"""The value of the stochastic solution, of perfect information, and the optimality gap."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from twin.analysis.robustness import is_exact
from twin.analysis.wording import amount
from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.chain.results import hard_shortage, sign_of, total
from twin.chain.run import Entry, run_chain
from twin.common.risk import CONFIDENCE, margin
from twin.common.seeds import derive, stream
from twin.common.years import Years
from twin.errors import InputError
from twin.parallel.workers import Workers
from twin.planners.protocol import Effort
from twin.planners.registry import make_plan
from twin.weather.ensemble import weatherless
from twin.weather.samplers import sample

FORESEEN_LOTS = 9000  # lots × members that are planned with perfect information


@dataclass(frozen=True)
class Figure:
    value: float
    half_width: float
    kind: str  # "exact", "bound", "infinite", or "estimate" if it rests on a heuristic or a sample


@dataclass(frozen=True)
class Worth:
    vss: Figure | None
    evpi: Figure
    gap: Figure | None  # its half-width is one-sided

    def summary(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"vss": None, "gap": None}
        for name, figure in (("vss", self.vss), ("evpi", self.evpi), ("gap", self.gap)):
            if figure is not None:
                low = 0.0 if name == "gap" else figure.value - figure.half_width
                interval = [low, figure.value + figure.half_width]
                facts |= {
                    name: figure.value,
                    f"{name}_interval": interval,
                    f"{name}_kind": figure.kind,
                }
        return facts

    def sentences(self, attrs: dict[str, Any]) -> list[str]:
        def said(value: float) -> str:
            return amount(value, attrs["judged_by"], attrs)

        def about(figure: Figure) -> str:
            if figure.kind == "exact":
                return said(figure.value)
            doubt = f" ± {said(figure.half_width)}" if math.isfinite(figure.half_width) else ""
            return f"an estimated {said(figure.value)}{doubt}"

        lines = [f"Knowing the season beforehand would gain {about(self.evpi)} (EVPI)."]
        if self.vss and self.vss.kind == "infinite":
            lines.insert(
                0,
                "The plan for the mean season misses a hard minimum in some seasons, so the "
                "gain of planning for many (VSS) is infinite.",
            )
        elif self.vss:
            lines.insert(
                0,
                "Planning for many seasons rather than the mean one gains "
                f"{about(self.vss)} (VSS).",
            )
        if self.gap and self.gap.kind == "infinite":
            lines.append("This policy's plan misses a hard minimum, so no gap can be given.")
        elif self.gap:
            top = said(self.gap.value + self.gap.half_width)
            lines.append(
                f"With 95% confidence, this policy's plan is within {top} of the best possible."
                if self.gap.kind == "bound"
                else (
                    f"This policy's plan is within about {top} of the best possible; "
                    "that rests on a heuristic, so it is an estimate, not a bound."
                )
            )
        return lines


def draw_members(case: Case, train: Years | None, size: int, seed: int) -> xr.Dataset:
    """Independent members. Those of a yields table are drawn with replacement."""
    weather = sample(case, train, size, seed)
    if case.yields is None:
        return weather
    outcomes = stream(seed, "outcomes").choice(weather["member"].values, size)
    return weatherless(range(size)).assign(outcome=("member", outcomes))


def solve_on(case: Case, policy: Policy, weather: xr.Dataset, effort: Effort) -> Plan:
    """Plan on all of these members, with the whole of any time limit."""
    if policy.planner in ("two-stage", "alns"):
        policy = policy.with_changes({"planner.members": weather.sizes["member"]})
    plan = make_plan(case, policy, weather, replace(effort, began=time.monotonic()))
    return replace(plan, front=None, alternatives={})


def measure_worth(
    case: Case,
    policy: Policy,
    train: Years | None,
    fresh: xr.Dataset,
    size: int,
    replicates: list[tuple[int, Plan]],
    effort: Effort,
    workers: Workers,
) -> Worth:
    """All three are risk-neutral. With a season known, areas are also cut with foresight.

    replicates: the policy's plans on independent ensembles of that size, each with its seed.
    """
    best = single = policy
    if rivals := kind_of(case).rivals:
        name = "two-stage" if policy.planner == "two-stage" else rivals[0]
        best, single = (replace(policy, planner=n, settings={}) for n in (name, rivals[1]))
    usual = sample(
        case, train, None if case.yields is not None else size, derive(effort.seed, "usual")
    )
    policies = [policy, single] if best == policy else [policy, single, best]
    own, mean, *other = workers.map(_solve, (case, usual, effort), policies, "Planning")
    stochastic = other[0] if other else own
    results = _run(case, [stochastic, mean, own], policy, fresh, replace(effort, workers=workers))
    costs = _costs(results, case.judged_by)
    short = hard_shortage(results).any("member").values

    count = fresh.sizes["member"]
    if case.yields is None:
        count = min(int(np.clip(FORESEEN_LOTS // len(case.lots), 6, 30)), count)
    seasons = [fresh.isel(member=[i]).drop_attrs(deep=False) for i in range(count)]
    foreseen = np.array(workers.map(_foresee, (case, single, effort), seasons, "Foreseeing"))
    exact = is_exact(results) and stochastic.status == "optimal" and effort.seconds is None

    def figure(gains: np.ndarray) -> Figure:
        return Figure(
            float(gains.mean()), 0.0 if exact else margin(gains), "exact" if exact else "estimate"
        )

    evpi = figure((costs[0, :count] - foreseen)[~np.isnan(foreseen)])
    if rivals is None:
        return Worth(None, evpi, None)
    infinite = Figure(math.inf, 0.0, "infinite")
    vss = infinite if short[1] and not short[0] else figure(costs[1] - costs[0])
    if short[2] and not short[0]:
        return Worth(vss, evpi, infinite)
    shared = case, own, best, train, size, effort
    tasks = [(seed, plan if best == policy else None) for seed, plan in replicates]
    gaps, proved = np.array(workers.map(_gap, shared, tasks, "Bounding the gap")).T
    gap = Figure(
        float(gaps.mean()),
        margin(gaps, CONFIDENCE),
        "bound" if proved.all() and not short[2] else "estimate",
    )
    return Worth(vss, evpi, gap)


def _run(
    case: Case, plans: list[Plan], policy: Policy, weather: xr.Dataset, effort: Effort
) -> xr.Dataset:
    entries = {str(i): Entry(plan, policy) for i, plan in enumerate(plans)}
    return run_chain(case, entries, weather, effort.seed, effort.workers, engine=effort.engine)


def _costs(results: xr.Dataset, figure: str) -> np.ndarray:
    return sign_of(figure) * total(results, figure).values


def _solve(shared: Any, policy: Policy) -> Plan:
    case, weather, effort = shared
    return solve_on(case, policy, weather, effort)


def _foresee(shared: Any, season: xr.Dataset) -> float:
    case, policy, effort = shared
    try:
        plan = solve_on(case, policy, season, effort)
    except InputError:  # no plan meets the hard limits in this season
        return math.nan
    results = _run(case, [plan], policy, season, effort)
    figure = "foresight_profit" if "foresight_profit" in results else case.judged_by
    return float(_costs(results, figure)[0, 0])


def _gap(shared: Any, task: tuple[int, Plan | None]) -> tuple[float, bool]:
    """One replication of Mak, Morton and Wood: the plan against the optimum on new members."""
    (case, plan, best, train, size, effort), (seed, rival) = shared, task
    weather, effort = draw_members(case, train, size, seed), replace(effort, seed=seed)
    rival = rival or solve_on(case, best, weather, effort)
    results = _run(case, [plan, rival], best, weather, effort)
    own, other = _costs(results, case.judged_by).mean(axis=1)
    if rival.bound is not None:
        return max(own - sign_of(case.judged_by) * rival.bound, 0.0), True
    return max(own - other, 0.0), False
