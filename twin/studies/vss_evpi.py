"""The value of the stochastic solution, of perfect information, and the optimality gap."""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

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
from twin.runs.robustness import is_exact
from twin.runs.wording import format_amount
from twin.weather.ensemble import weatherless
from twin.weather.samplers import sample

FORESEEN_LOTS = 9000  # lots × members that are planned with perfect information


@dataclass(frozen=True)
class Estimate:
    value: float
    half_width: float
    kind: str  # "exact", "bound", "infinite", or "estimate" if it rests on a heuristic or a sample


INFINITE = Estimate(math.inf, 0.0, "infinite")


@dataclass(frozen=True)
class Worth:
    vss: Estimate | None = None
    evpi: Estimate | None = None
    gap: Estimate | None = None  # its half-width is one-sided

    def summary(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"vss": None, "evpi": None, "gap": None}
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
            return format_amount(value, attrs["judged_by"], attrs)

        def about(figure: Estimate) -> str:
            if figure.kind == "exact":
                return said(figure.value)
            doubt = f" ± {said(figure.half_width)}" if math.isfinite(figure.half_width) else ""
            return f"an estimated {said(figure.value)}{doubt}"

        lines = []
        if self.evpi:
            lines.append(f"Knowing the season beforehand would gain {about(self.evpi)} (EVPI).")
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


@dataclass(frozen=True)
class Appraisal:
    """All three figures are risk-neutral. Each makes only the plans that it needs."""

    case: Case
    policy: Policy
    train: Years | None
    fresh: xr.Dataset
    size: int  # of the ensembles that are planned on
    effort: Effort
    workers: Workers

    @cached_property
    def policies(self) -> dict[str, Policy]:
        """The user's own, the best for many seasons, and the best for a single one."""
        best = single = self.policy
        if rivals := kind_of(self.case).rivals:
            name = "two-stage" if self.policy.planner == "two-stage" else rivals[0]
            best, single = (replace(self.policy, planner=n, settings={}) for n in (name, rivals[1]))
        return {"own": self.policy, "best": best, "single": single}

    @cached_property
    def _made(self) -> list[tuple[Policy, Plan, xr.Dataset]]:
        return []

    def judged(self, *names: str) -> list[tuple[Plan, xr.Dataset]]:
        """The plans of these policies, each with its results on the fresh members."""
        case, new = self.case, list[Policy]()
        for policy in map(self.policies.__getitem__, names):
            new += [] if policy in [*new, *(made[0] for made in self._made)] else [policy]
        if new:
            count = None if case.yields is not None else self.size
            usual = sample(case, self.train, count, derive(self.effort.seed, "usual"))
            plans = self.workers.map(_solve, (case, usual, self.effort), new, "Planning")
            effort = replace(self.effort, workers=self.workers)
            results = _run(case, plans, self.policy, self.fresh, effort)
            self._made.extend(zip(new, plans, (results.isel(plan=[i]) for i in range(len(new)))))
        return [next(made[1:] for made in self._made if made[0] == self.policies[n]) for n in names]

    def _figure(self, gains: np.ndarray) -> Estimate:
        ((plan, results),) = self.judged("best")
        if is_exact(results) and plan.status == "optimal" and self.effort.seconds is None:
            return Estimate(float(gains.mean()), 0.0, "exact")
        return Estimate(float(gains.mean()), margin(gains), "estimate")

    def vss(self) -> Estimate | None:
        if kind_of(self.case).rivals is None:
            return None
        (_, many), (_, one) = self.judged("best", "single")
        if hard_shortage(one).any() and not hard_shortage(many).any():
            return INFINITE
        return self._figure(
            (_costs(one, self.case.judged_by) - _costs(many, self.case.judged_by))[0]
        )

    def evpi(self) -> Estimate:
        """With a season known, areas are also cut with foresight."""
        case, count, ((_, results),) = self.case, self.fresh.sizes["member"], self.judged("best")
        if case.yields is None:
            count = min(int(np.clip(FORESEEN_LOTS // len(case.lots), 6, 30)), count)
        seasons = [self.fresh.isel(member=[i]).drop_attrs(deep=False) for i in range(count)]
        shared = case, self.policies["single"], self.effort
        foreseen = np.array(self.workers.map(_foresee, shared, seasons, "Foreseeing"))
        return self._figure(
            (_costs(results, case.judged_by)[0, :count] - foreseen)[~np.isnan(foreseen)]
        )

    def gap(self, replicates: list[tuple[int, Plan | None]]) -> Estimate | None:
        """replicates: seeds of ensembles, each with the policy's plan on it, if that was made."""
        if kind_of(self.case).rivals is None:
            return None
        (plan, results), best = self.judged("own")[0], self.policies["best"]
        if (short := hard_shortage(results).any()) and not hard_shortage(
            self.judged("best")[0][1]
        ).any():
            return INFINITE
        shared = self.case, plan, best, self.train, self.size, self.effort
        tasks = [(seed, made if best == self.policy else None) for seed, made in replicates]
        gaps, proved = np.array(self.workers.map(_gap, shared, tasks, "Bounding the gap")).T
        kind = "bound" if proved.all() and not short else "estimate"
        return Estimate(float(gaps.mean()), margin(gaps, CONFIDENCE), kind)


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
