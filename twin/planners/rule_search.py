"""Searching a case's operating rules, with the chain as the judge."""

import itertools
import math
import typing
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.plan import Plan, decisions
from twin.case.policy import Policy, RuleSettings
from twin.chain.chain import Chain
from twin.chain.events.rules import in_force, longest_hold
from twin.chain.model.building import Members
from twin.chain.results import sign_of
from twin.chain.run import Entry, Setting, prepare
from twin.chain.support import COMPILED_ENGINE, unsupported
from twin.errors import InputError, choose_from
from twin.planners.protocol import Effort
from twin.planners.pso_ocba import FIRST_RUNS, Scores, search

Space = Mapping[str, Sequence[Any]]  # (low, high) is a range; a list or a range() is of choices
RUNS_A_BATCH = 25
IN_CHAIN = [
    key for key in RuleSettings.model_fields if key not in ("replan_every_days", "change_cost")
]


@dataclass(frozen=True)
class Found:
    policy: Policy
    searched: dict[str, Any]
    runs: int
    history: list[float]


def default_space(case: Case, policy: Policy) -> dict[str, Sequence[Any]]:
    """The settings that can matter in this case."""
    spec = case.spec
    beds = spec.nursery.beds if spec.nursery else 0
    longest = longest_hold(case) if np.isfinite(case.capacities).any() else 0

    def named(key: str) -> list[str]:
        return list(typing.get_args(RuleSettings.model_fields[key].annotation))

    settings: list[tuple[str, Sequence[Any], object]] = [
        ("accept_up_to", range(2 * beds + 1), beds),
        ("high_rate_from", range(3 * beds + 1), beds),
        ("backlog", named("backlog"), beds),
        ("next_lot", named("next_lot"), spec.harvest.crews or longest or case.works_by_day),
        ("hold_days", range(longest + 1), longest),
        ("rent", named("rent"), spec.store.overflow_limit),
    ]
    return {
        key: values for key, values, matters in settings if matters and key not in policy.own_rules
    }


def search_rules(
    case: Case,
    plan: Plan,
    policy: Policy,
    weather: xr.Dataset,
    space: Space,
    budget: tuple[int, int, int],
    effort: Effort,
) -> Found:
    """`budget` is (particles, iterations, runs an iteration)."""
    # The season must be long enough for any rule that is tried.
    longest = {"hold_days": 1} if "hold_days" in space else {}
    entries = {"": Entry(plan, policy), "held": Entry(plan, Policy(rules=longest))}
    setting, weather = prepare(case, entries, weather, effort.seed)
    members, sign = Members.of(case, weather), -sign_of(case.judged_by)

    if effort.engine != "simpy" and not unsupported(case, policy, COMPILED_ENGINE):
        setting = replace(setting, engine="compiled")

    def decode(position: np.ndarray) -> Hashable:
        return tuple(
            (key, _value_at(values, x)) for (key, values), x in zip(space.items(), position)
        )

    with effort.workers.session(_run, (setting, decisions(case, plan), policy, members)) as session:

        def run(asked: list[tuple[Any, range]]) -> list[np.ndarray]:
            flat = [(point, r) for point, replications in asked for r in replications]
            size = min(math.ceil(len(flat) / effort.workers.cores), RUNS_A_BATCH) or 1
            batches = [flat[i : i + size] for i in range(0, len(flat), size)]
            values = sign * np.array([v for batch in session.map(batches) for v in batch])
            return np.split(values, np.cumsum([len(r) for _, r in asked])[:-1])

        scores = Scores(run)
        particles, iterations, runs = budget
        best, history = search(
            scores, decode, len(space), (), particles, iterations, runs, len(members), effort
        )
    searched = dict(typing.cast(tuple[tuple[str, Any], ...], best))
    if not searched:  # the rules that it started from won; write them out all the same
        searched = {key: getattr(in_force(case, policy), key) for key in space}
    tuned = replace(policy, rules={**policy.rules, **searched}, name="tuned")
    return Found(tuned, searched, scores.spent, [sign * value for value in history])


def checked_space(
    case: Case, policy: Policy, space: Space | None, budget: tuple[int, int, int]
) -> Space:
    particles, iterations, runs = budget
    if particles < 2 or iterations < 1 or runs < FIRST_RUNS * (particles + 1):
        raise InputError(
            f"the budget is too small: tuning needs 2 particles, 1 iteration, and "
            f"{FIRST_RUNS * (particles + 1)} runs an iteration for {particles} particles"
        )
    space = space or default_space(case, policy)
    if why := kind_of(case).without_rules:
        raise InputError(f"{case.origin} has no rule to tune: {why}")
    if not space:
        raise InputError(
            f"{case.origin} has no rule to tune; add a nursery, crews, a daily_capacity, "
            "harvest.max_hold_days or "
            "store.overflow_limit, or name a setting with --vary"
        )
    for key, values in space.items():
        if key not in IN_CHAIN:
            raise InputError(f"unknown rule {key!r} to tune; {choose_from(key, IN_CHAIN)}")
        if not len(values) or (_is_span(values) and values[0] > values[1]):
            raise InputError(f"{key} has no values to try; give LOW:HIGH or A,B,C")
        for value in (values[0], values[-1]) if isinstance(values, range) else values:
            replace(policy, rules={**policy.rules, key: value})
    return space


def _is_span(values: Sequence[Any]) -> bool:
    numbers = all(isinstance(value, int | float) for value in values[:2])
    return isinstance(values, tuple) and len(values) == 2 and numbers


def _value_at(values: Sequence[Any], share: float) -> Any:
    if _is_span(values):
        low, high = values
        if isinstance(low, float) or isinstance(high, float):
            return float(f"{low + share * (high - low):.4g}")
        values = range(low, high + 1)
    return values[min(int(share * len(values)), len(values) - 1)]


def _run(
    shared: tuple[Setting, Decisions, Policy, Members], batch: list[tuple[Any, int]]
) -> list[float]:
    setting, decided, policy, members = shared
    values = []
    for point, runs in itertools.groupby(batch, key=lambda run: run[0]):
        tried = replace(policy, rules={**policy.rules, **dict(point)})
        chain = Chain(setting.case, setting.calendar, decided, tried, setting.seed)
        figures = chain.run(members[[replication for _, replication in runs]], setting.engine)[0]
        values += figures[setting.case.judged_by].sum(axis=1).tolist()
    return values
