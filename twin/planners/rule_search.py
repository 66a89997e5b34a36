"""Searching a case's operating rules, with the chain as the judge.

A *space* gives the values to try for each setting of the rules. A *point* is a tuple of pairs
(key, value) that override the policy, so the empty point is the policy as it stands. The particle
swarm in `pso_ocba.py` searches the points, with each member of the ensemble as one replication.
"""

import itertools
import math
import typing
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import can_look_ahead, can_wait_for_a_site, kind_of
from twin.case.plan import Plan, decisions
from twin.case.policy import Policy, RuleSettings
from twin.case.settings import with_changed_keys
from twin.chain.chain import Chain
from twin.chain.engines import choose_engine
from twin.chain.events.rules import effective_settings, longest_hold
from twin.chain.model.building import Members, build_crop_arrays
from twin.chain.results import sign_of
from twin.chain.run import Entry, RunSetting, prepare_run
from twin.errors import InputError, choose_from
from twin.planners.protocol import Effort
from twin.planners.pso_ocba import FIRST_RUNS, RunPoints, Scores, search

# The values to try, by setting. A tuple (low, high) is a *span*, which stands for all the numbers
# between the two. A list or a `range` gives the values one by one.
Space = Mapping[str, Sequence[Any]]
# The particles, the iterations, and the runs in each iteration (None for the default).
Budget = tuple[int, int, int | None]

# A *run* simulates one point in one member. By default an iteration has SLOW_RUNS. On the compiled
# engine with no look-ahead it has up to QUICK_RUNS, if lots × runs is within QUICK_LOTS_TIMES_RUNS.
SLOW_RUNS = 300
QUICK_RUNS = 4000
QUICK_LOTS_TIMES_RUNS = 600_000
BATCHES_PER_ITERATION = 12  # so a worker is given at most this fraction of the default runs at once

NOT_SEARCHED = ("replan_every_days", "change_cost", "parameters")  # keys of `RuleSettings`
RULES_BY_CROP = ("cut_from", "cut_earlier")  # each crop may have its own value: "cut_from.pea"
MOST_OPEN_FOR_DAYS = 1.5  # the highest value of `open_for_days` that is tried by default
MOST_DIVERT_AFTER_DAYS = 3  # the same for `divert_after_days`


@dataclass(frozen=True)
class TunedRules:
    """The outcome of a search of the rules."""

    policy: Policy
    searched: dict[str, Any]  # the value chosen for each setting of the space
    runs: int  # made in the whole search
    history: list[float]  # the best estimate of `case.judged_by`, such as profit, by iteration


class _SharedWithWorkers(NamedTuple):
    """What each worker is sent once, before any batch of runs."""

    setting: RunSetting  # the case, calendar, seed and engine of every run
    plan_decisions: Decisions
    policy: Policy
    members: Members  # the ensemble, as the chain's arrays


def default_space(case: Case, policy: Policy) -> dict[str, Sequence[Any]]:
    """Give the values to try for each setting that can matter in a case.

    `dispatch` is left out because the look-ahead is slow. Any built-in rule that the user has
    replaced with their own is left out too.
    """
    built_in = _nursery_space(case) | _harvest_space(case, policy)
    if _can_follow_heat(case, policy):
        built_in["follow_heat"] = _tenths_up_to(1)
    space = {key: values for key, values in built_in.items() if key not in policy.own_rules}
    return space | _parameters_of_own_rules(policy)


def _nursery_space(case: Case) -> dict[str, Sequence[Any]]:
    """Give the values to try for the nursery's rules, if it has a limited number of beds."""
    nursery = case.spec.nursery
    if not nursery or not nursery.beds:
        return {}
    # The first two are thresholds, counted in beds. Orders can queue, so they may exceed the beds.
    return {
        "accept_up_to": range(2 * nursery.beds + 1),
        "high_rate_from": range(3 * nursery.beds + 1),
        "backlog": _named_values("backlog"),
    }


def _harvest_space(case: Case, policy: Policy) -> dict[str, Sequence[Any]]:
    """Give the values to try for those rules of cutting and storing that can have an effect."""
    spec = case.spec
    # Lots are held only when a site's weekly capacity is used up.
    most_hold_days = longest_hold(case) if np.isfinite(case.capacities).any() else 0
    has_queues = spec.harvest.crews or most_hold_days or case.works_by_day
    # The look-ahead replaces the rules that take lots from a queue in turn, and the pacing rules
    # `cut_earlier` and `open_for_days`. Those two work only in cases that could look ahead.
    cuts_in_turn = not (policy.looks_ahead and can_look_ahead(case))
    can_pace = cuts_in_turn and can_look_ahead(case)

    space: dict[str, Sequence[Any]] = {}
    # The look-ahead acts only at sites with daily intake. The others still take lots in turn.
    if has_queues and (cuts_in_turn or not case.daily_sites.all()):
        orders = _named_values("next_lot")
        space["next_lot"] = [name for name in orders if name != "ripest" or case.works_by_day]
    if most_hold_days:
        space["hold_days"] = range(most_hold_days + 1)
    if spec.store.overflow_limit:  # the storage that a site can rent each week
        space["rent"] = _named_values("rent")

    for crop in case.crops:
        if not crop.curve:
            continue
        # Heats are GDU past ripe. Cutting may start up to halfway from ripe to the curve's end.
        first_heat = math.ceil(crop.curve.heat[0])
        last_heat = math.floor(crop.curve.heat[-1])
        latest_start = max(first_heat, min(last_heat, last_heat // 2))
        start_heats = range(first_heat, latest_start + 1)
        if cuts_in_turn and first_heat <= last_heat:
            space[f"cut_from.{crop.name}"] = start_heats
        if can_pace:
            space[f"cut_earlier.{crop.name}"] = range(len(start_heats))

    if can_pace and spec.costs.harvest_week:  # a cost for each week with any harvest
        space["open_for_days"] = _tenths_up_to(MOST_OPEN_FOR_DAYS)
    if cuts_in_turn and can_wait_for_a_site(case):
        space["divert_after_days"] = range(MOST_DIVERT_AFTER_DAYS + 1)
    return space


def _named_values(key: str) -> list[str]:
    """List the words that a built-in rule accepts."""
    return list(typing.get_args(RuleSettings.model_fields[key].annotation))


def _tenths_up_to(highest: float) -> list[float]:
    return [tenths / 10 for tenths in range(round(10 * highest) + 1)]


def _can_follow_heat(case: Case, policy: Policy) -> bool:
    """Say whether the heat clock could move any lot. It is not tried together with re-planning."""
    if not (kind_of(case).decides_planting and case.has_weather and "required_gdus" in case.lots):
        return False
    earliest_dates, latest_dates = case.windows
    is_movable = (latest_dates > earliest_dates) & ~case.fixed
    return bool(is_movable.any()) and not policy.built_in.replan_every_days


def _parameters_of_own_rules(policy: Policy) -> dict[str, Sequence[Any]]:
    """Give the values to try for the parameters that the user's own rules declare as tunable."""
    return {
        f"parameters.{key}.{name}": values
        for key in policy.own_rules
        for name, values in policy.tunable(key).items()
    }


def checked_space(case: Case, policy: Policy, space: Space | None, budget: Budget) -> Space:
    """Give the space to search, by default the case's own. Refuse a bad space or budget."""
    _check_budget(budget)
    why_no_rules = kind_of(case).why_no_rules
    if why_no_rules:
        raise InputError(f"{case.origin} has no rule to tune: {why_no_rules}", file=case.origin)
    if not space:
        space = default_space(case, policy)
    if not space:
        raise InputError(
            f"{case.origin} has no rule to tune",
            file=case.origin,
            fix="add a nursery, crews, a daily_capacity, harvest.max_hold_days or "
            "store.overflow_limit, or name a setting with --vary",
        )

    tunable = [key for key in RuleSettings.model_fields if key not in NOT_SEARCHED]
    tunable += [f"{key}.{crop.name}" for key in RULES_BY_CROP for crop in case.crops if crop.curve]
    tunable += _parameters_of_own_rules(policy)
    for key, values in space.items():
        if key not in tunable:
            raise InputError(f"unknown rule {key!r} to tune", fix=choose_from(key, tunable))
        rule = key.partition(".")[0]
        if rule != key and rule in space:
            raise InputError(f"both {rule} and {key} are to be tuned", fix="give one or the other")
        _check_values(case, policy, key, values)
    return space


def _check_budget(budget: Budget) -> None:
    particles, iterations, runs = budget
    least_runs = _least_runs(particles)
    if particles < 2 or iterations < 1 or (runs is not None and runs < least_runs):
        raise InputError(
            f"the budget is too small: tuning needs 2 particles, 1 iteration, and "
            f"{least_runs} runs an iteration for {particles} particles"
        )


def _least_runs(particles: int) -> int:
    """Count the runs that the first iteration needs, for each particle and the present rules."""
    return FIRST_RUNS * (particles + 1)


def _check_values(case: Case, policy: Policy, key: str, values: Sequence[Any]) -> None:
    """Refuse values that a setting cannot take. Of a range, only the ends are checked."""
    if not len(values) or (_is_span(values) and values[0] > values[1]):
        raise InputError(f"{key} has no values to try", fix="give LOW:HIGH or A,B,C")
    if isinstance(values, range):
        values = (values[0], values[-1])
    for value in values:
        tried = with_values(case, policy, {key: value})
        if case.has_curves:
            build_crop_arrays(case, tried)  # refuses a start beyond a curve's end


def search_rules(
    case: Case,
    plan: Plan,
    policy: Policy,
    weather: xr.Dataset,
    space: Space,
    budget: Budget,
    effort: Effort,
) -> TunedRules:
    """Search a space for the rules under which a plan does best."""
    particles, iterations, runs = budget
    member_count = weather.sizes["member"]
    if not runs:
        runs = max(_default_runs(case, policy, space, effort), _least_runs(particles))
    with scoring(case, plan, policy, weather, space, effort) as run:
        scores = Scores(run)
        best, best_scores = search(
            scores,
            decode=partial(point_at, space),
            dimensions=len(space),
            incumbent=(),
            particles=particles,
            iterations=iterations,
            runs_per_iteration=runs,
            most_runs_a_point=member_count,
            effort=effort,
        )

    searched = dict(typing.cast(tuple[tuple[str, Any], ...], best))
    if not searched:  # the policy as it stands won, so report its present values
        searched = {key: _present_value(case, policy, key) for key in space}
    tuned = replace(with_values(case, policy, searched), name="tuned")
    sign = -sign_of(case.judged_by)  # turns a score back into the figure
    return TunedRules(tuned, searched, scores.spent, [sign * score for score in best_scores])


def with_values(case: Case, policy: Policy, values: Mapping[str, Any]) -> Policy:
    """Set some of a policy's rules. A value for one crop leaves the other crops as they were."""
    rules = {key: getattr(policy.built_in, key) for key in (*RULES_BY_CROP, "parameters")}
    for key in RULES_BY_CROP:
        if not isinstance(rules[key], dict):
            rules[key] = {crop.name: rules[key] for crop in case.crops if crop.curve}
    rules = with_changed_keys(rules, values)

    names = [key.partition(".")[0] for key in values]
    new_rules = {name: rules[name] for name in names}
    return replace(policy, rules={**policy.rules, **new_rules})


def _present_value(case: Case, policy: Policy, key: str) -> Any:
    """Give the value that a setting of the space has under a policy."""
    rule, _, subkey = key.partition(".")  # a subkey is a crop, or an own rule and its parameter
    if rule == "parameters":
        own_rule, _, parameter = subkey.partition(".")
        return getattr(policy.own_rule(own_rule), parameter)
    value = getattr(effective_settings(case, policy), rule)
    if subkey and isinstance(value, dict):
        return value.get(subkey, 0)
    return value


def point_at(space: Space, position: np.ndarray) -> Hashable:
    """Turn a position in the unit cube into a point, with one axis for each setting."""
    return tuple(
        (key, _value_at(values, share)) for (key, values), share in zip(space.items(), position)
    )


def _is_span(values: Sequence[Any]) -> bool:
    """Say whether the values are a tuple (low, high), which stands for all the numbers between."""
    are_numbers = all(isinstance(value, int | float) for value in values[:2])
    return isinstance(values, tuple) and len(values) == 2 and are_numbers


def _value_at(values: Sequence[Any], share: float) -> Any:
    """Give the value that lies a share of the way through a span or a list of values."""
    if _is_span(values):
        low, high = values
        if isinstance(low, float) or isinstance(high, float):
            return float(f"{low + share * (high - low):.4g}")  # 4 significant digits
        values = range(low, high + 1)
    return values[min(int(share * len(values)), len(values) - 1)]


@contextmanager
def scoring(
    case: Case, plan: Plan, policy: Policy, weather: xr.Dataset, space: Space, effort: Effort
) -> Iterator[RunPoints]:
    """Start the workers, and yield a function that scores points in the chain. Higher is better."""
    # The calendar must be long enough for any rule that is tried. The entry "longest" is never
    # run: it only switches on the rules that can make a season longer.
    lengthening_rules = {key: 1 for key in ("hold_days", "follow_heat") if key in space}
    entries = {"": Entry(plan, policy), "longest": Entry(plan, Policy(rules=lengthening_rules))}
    setting, weather = prepare_run(case, entries, weather, effort.seed)
    members = Members.of(case, weather)
    sign = -sign_of(case.judged_by)  # turns the figure into a score, of which more is better
    if _runs_compiled(case, policy, effort):
        setting = replace(setting, engine="compiled")
    largest_batch = _default_runs(case, policy, space, effort) // BATCHES_PER_ITERATION
    shared = _SharedWithWorkers(setting, decisions(case, plan), policy, members)

    with effort.workers.session(_run_batch, shared) as session:

        def run_points(requests: list[tuple[Any, range]]) -> list[np.ndarray]:
            runs = [(point, member) for point, replications in requests for member in replications]
            runs_per_core = math.ceil(len(runs) / effort.workers.cores)
            batch_size = max(min(runs_per_core, largest_batch), 1)
            batches = [runs[i : i + batch_size] for i in range(0, len(runs), batch_size)]
            figures = [figure for batch in session.map(batches) for figure in batch]

            ends = np.cumsum([len(replications) for _, replications in requests])
            return np.split(sign * np.array(figures), ends[:-1])

        yield run_points


def _runs_compiled(case: Case, policy: Policy, effort: Effort) -> bool:
    return choose_engine(case, [policy], effort.engine) == "compiled"


def _default_runs(case: Case, policy: Policy, space: Space, effort: Effort) -> int:
    """Give the number of runs in an iteration, where the user has not set it."""
    if policy.looks_ahead or "dispatch" in space or not _runs_compiled(case, policy, effort):
        return SLOW_RUNS
    affordable = QUICK_LOTS_TIMES_RUNS // max(len(case.lots), 1)
    return int(np.clip(affordable, SLOW_RUNS, QUICK_RUNS))


def _run_batch(shared: _SharedWithWorkers, batch: list[tuple[Any, int]]) -> list[float]:
    """Give the figure that ranks plans, for each (point, member) of a batch, in a worker."""
    setting = shared.setting
    case = setting.case
    values = []
    for point, runs in itertools.groupby(batch, key=lambda run: run[0]):
        policy = with_values(case, shared.policy, dict(point))
        chain = Chain(case, setting.calendar, shared.plan_decisions, policy, setting.seed)
        members = shared.members[[member for _, member in runs]]
        figures = chain.run(members, setting.engine)[0]  # each by (member, site)
        values += figures[case.judged_by].sum(axis=1).tolist()
    return values
