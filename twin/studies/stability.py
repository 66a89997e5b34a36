"""How far to trust a planner: the spread of its plans, and what better information is worth."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.plan import Plan, decisions
from twin.case.policy import Policy, PolicyLike, load_policy
from twin.chain.engines import AGREEMENT, Checked, engine_notes
from twin.chain.metrics import figure_name
from twin.chain.results import SEEN, sign_of
from twin.common import size_limits
from twin.common.notebooks import ShownInNotebooks
from twin.common.risk import margin
from twin.common.seeds import derive
from twin.common.years import Years
from twin.errors import InputError, choose_from, counted, warn
from twin.parallel.workers import Workers, WorkersLike
from twin.planners.dates.scope import fits_the_week_table
from twin.planners.protocol import Effort, OneSeason
from twin.planners.registry import check_size, planner_for
from twin.runs.comparing import split_years, usual_split
from twin.runs.robustness import figure_by_plan, is_exact
from twin.runs.simulating import simulate
from twin.runs.wording import format_amount, format_percent, format_rough
from twin.studies.vss_evpi import Appraisal, Estimate, Worth, draw_members, solve_on
from twin.weather.samplers import sample

PARTS = ("sizes", "vss", "evpi", "gap")
GOOD_ENOUGH = 0.05  # of what planning for many seasons gains
WORK_SHARE = 0.25  # it makes some 70 searches, and their last gains are small


@dataclass(frozen=True)
class Stability(ShownInNotebooks):
    """runs: one row for each plan made. sizes: their summary by size of ensemble."""

    runs: pd.DataFrame
    sizes: pd.DataFrame
    enough_members: int | None
    advice: str
    worth: Worth
    attrs: dict[str, Any]
    notes: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        facts = {
            "advice": self.advice,
            "enough_members": self.enough_members,
            "notes": list(self.notes),
        }
        return facts | self.worth.summary() | {"sizes": self.sizes.reset_index().to_dict("records")}

    def __str__(self) -> str:
        return " ".join([self.advice, *self.worth.sentences(self.attrs), *self.notes]).strip()


def stability(
    case: Case,
    policy: PolicyLike,
    *,
    train: Years | None = None,
    test: Years | None = None,
    sizes: Sequence[int] | None = None,
    replicates: int = 8,
    members: int | None = None,
    parts: str | Sequence[str] | None = None,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
) -> Stability:
    """Plan on `replicates` independent ensembles of each size, and run every plan on `members`
    fresh ones and on the `test` years. By default the last quarter of the record is held out.

    parts: only some of "sizes", "vss", "evpi" and "gap".
    """
    rules, workers = load_policy(policy), Workers.of(workers)
    planner, wanted = planner_for(case, rules), _parts(parts)
    if planner is None or not (case.has_weather or case.yields is not None):
        raise InputError(
            f"{case.origin} has no plan that depends on weather or yields, so there is no "
            f"stability to measure; use `twin stress` for the spread of its results"
        )
    if replicates < 2:
        raise InputError(f"replicates is {replicates}; give 2 or more")
    one_season = isinstance(planner, OneSeason) and planner.on_one_season and case.has_weather
    fixed = one_season or not rules.searches
    sizes = sorted(set(sizes or kind_of(case).stability_sizes))[-1 if fixed else 0 :]
    for size in sizes:
        size_limits.check_members(size)
        check_size(case, rules, size)
    if isinstance(rules.settings.get("objective"), Mapping):
        warn(
            f"planner.objective steers the plans of {rules.origin}, but this study judges them by "
            f"{case.judged_by} alone"
        )
    train, real = _held_out(case, train, test)
    fresh = sample(case, train, members or kind_of(case).fresh_members, derive(seed, "fresh"))
    share = 1 if seconds or "sweeps" in rules.settings else WORK_SHARE
    effort = Effort(seed, seconds, Workers(1), engine=Checked(0), work_share=share)
    tasks = [(size, replicate) for size in sizes for replicate in range(replicates)]
    plans: dict[tuple[int, int], Plan] = {}
    runs, table, notes, judged = pd.DataFrame(), pd.DataFrame(), [], []
    if "sizes" in wanted:
        plans = dict(
            zip(tasks, workers.map(_plan, (case, rules, train, effort), tasks, "Planning"))
        )
        judge = partial(_judged, case, plans, rules.as_planned, seed=seed, workers=workers)
        judged = [judge(weather) for weather in (real, fresh) if weather is not None]
        runs, notes = _runs(plans, judged), _labels(judged[0], rules) if real is not None else []
        table = _by_size(case, runs, list(plans.values()), judged[-1])
    differences = [results.attrs.get("engine_difference") for results in judged]
    if any((difference or 0) > AGREEMENT for difference in differences):
        effort = replace(effort, engine="simpy")
    appraisal = Appraisal(case, rules.as_planned, train, fresh, sizes[-1], effort, workers)
    largest = [(_seed(seed, task), plans.get(task)) for task in tasks[-replicates:]]
    vss = appraisal.vss() if "vss" in wanted or (plans and not fixed) else None
    worth = Worth(
        vss if "vss" in wanted else None,
        appraisal.evpi() if "evpi" in wanted else None,
        appraisal.gap(largest) if "gap" in wanted else None,
    )
    attrs = (
        judged[-1] if judged else appraisal.judged("best" if wanted != {"gap"} else "own")[0][1]
    ).attrs
    enough, advice = _advice(runs, table, vss, attrs, fixed) if plans else (None, "")
    if not (advice or worth.sentences(attrs)):
        advice = "These plans are made on one season, so they have no VSS and no gap."
    notes += engine_notes(differences)
    if share < 1 and kind_of(case).plans_planting and not fits_the_week_table(case, rules):
        notes.append(
            f"Each search had {share:.0%} of its usual effort, so `twin plan` may do a little "
            f"better. Set planner.sweeps to choose the effort."
        )
    inputs = (*case.inputs, *rules.inputs)
    return Stability(runs, table, enough, advice, worth, attrs, tuple(notes), inputs)


def _parts(given: str | Sequence[str] | None) -> set[str]:
    names = given.split(",") if isinstance(given, str) else given or PARTS
    for name in (wanted := {str(name).strip().lower() for name in names}) - set(PARTS):
        raise InputError(f"a stability study has no part {name!r}; {choose_from(name, PARTS)}")
    return wanted


def _judged(
    case: Case,
    plans: dict[tuple[int, int], Plan],
    policy: Policy,
    weather: xr.Dataset,
    **how: Any,
) -> xr.Dataset:
    named = {f"{size} members, {replicate + 1}": plan for (size, replicate), plan in plans.items()}
    return simulate(case, named, weather, policy=policy, engine=Checked(25), **how)


def _runs(plans: dict[tuple[int, int], Plan], judged: list[xr.Dataset]) -> pd.DataFrame:
    """`judged` are their results in any held-out years, and then on the fresh members."""
    runs = pd.DataFrame(list(plans), columns=["members", "replicate"])
    for name in ("objective", "promised"):
        runs[name] = np.array([getattr(plan, name) for plan in plans.values()], dtype=float)
    for name, results in zip(("held_out", "fresh")[-len(judged) :], judged):
        runs[name] = figure_by_plan(results, None)[1].mean(axis=1)
    return runs


def _labels(held_out: xr.Dataset, policy: Policy) -> list[str]:
    if (held_out["in_sample"] == SEEN).any():
        return [
            "In-sample: the test years were also planned, tuned or fitted on, so the held-out "
            "figures look better than they are."
        ]
    if policy.train is None or held_out.attrs.get("fit_years") == "unknown":
        return [
            "It is not known which years the rules or the fit saw, so the held-out figures may be "
            "in-sample."
        ]
    return []


def _held_out(
    case: Case, train: Years | None, test: Years | None
) -> tuple[list[int] | None, xr.Dataset | None]:
    if train is None and test is None:
        if not (split := usual_split(case)):
            return None, None
        test = split[1]
    return split_years(case, train, test)


def _plan(shared: Any, task: tuple[int, int]) -> Plan:
    case, policy, train, effort = shared
    weather = draw_members(case, train, task[0], seed := _seed(effort.seed, task))
    return solve_on(case, policy, weather, replace(effort, seed=seed))


def _seed(seed: int, task: tuple[int, int]) -> int:
    return derive(seed, "stability", *task)


def _by_size(case: Case, runs: pd.DataFrame, plans: list[Plan], fresh: xr.Dataset) -> pd.DataFrame:
    groups = runs.drop(columns="replicate").groupby("members")
    table = groups.mean().join(groups.std().add_suffix("_sd"))
    table = table[[f"{name}{part}" for name in groups.mean() for part in ("", "_sd")]]
    optimism = sign_of(case.judged_by) * (runs["fresh"] - runs["promised"]).to_numpy()
    each = figure_by_plan(fresh, None)[1]
    for size, rows in groups.indices.items():
        # All plans meet the same fresh members, so their luck does not average out.
        luck = 0 if is_exact(fresh) else np.nan_to_num(margin(each[rows].mean(axis=0)))
        mean, half = optimism[rows].mean(), math.hypot(margin(optimism[rows]), luck)
        spread = kind_of(case).plan_spread([decisions(case, plans[row]) for row in rows])
        columns = ["optimism", "optimism_low", "optimism_high", "plan_spread"]
        table.loc[size, columns] = mean, mean - half, mean + half, spread
    return table


def _advice(
    runs: pd.DataFrame,
    table: pd.DataFrame,
    vss: Estimate | None,
    attrs: dict[str, Any],
    fixed: bool,
) -> tuple[int | None, str]:
    if fixed:
        return None, "This policy does not plan on the members, so their number does not matter."
    figure = attrs["judged_by"]
    costs = sign_of(figure) * table["fresh"]
    behind, gain, yardstick = costs - costs.min(), float(np.ptp(costs)), "the sizes differ by"
    if vss is not None and 0 < vss.value < math.inf:
        gain, yardstick = vss.value, "planning for many seasons gains"
    noise = 1e-9 * max(costs.abs().max(), 1)
    good = (behind <= GOOD_ENOUGH * gain + noise)[::-1].cummin()[::-1]  # and every larger size
    size, largest = int(good.idxmax() if good.any() else table.index[-1]), table.index[-1]
    within = f"{GOOD_ENOUGH:.0%} of the {format_amount(gain, figure, attrs)} that {yardstick}"
    if len(table) == 1:
        advice = f"Only ensembles of {size} were tried, so more or fewer may do as well."
    elif not good.any():
        advice = (
            f"Use at least {size} members. Plans from {costs.idxmin()} did better, which is likely "
            "to be chance; more replicates would tell."
        )
    elif size == largest:
        advice = (
            f"Use at least {size} members, and more may help: the next smaller size gives up over "
            f"{within}."
        )
    else:
        advice = (
            f"Planning on {counted(size, 'season')} is enough for this case: against the best "
            f"size up to {largest}, it gives up at most {within}."
        )
        own, best = (runs["fresh"][runs["members"] == n].to_numpy() for n in (size, costs.idxmin()))
        doubt = behind[size] + math.hypot(margin(own), margin(best))
        if size != costs.idxmin() and doubt > 2 * GOOD_ENOUGH * gain + noise:
            advice += f" It could be {format_percent(doubt / gain)}; more replicates would tell."
    optimism, low, high = table.loc[size, ["optimism", "optimism_low", "optimism_high"]]
    low, high = (low, high) if optimism > 0 else (-high, -low)
    return size, (
        f"{advice} At that size the promised {figure_name(figure)} is "
        f"{format_amount(abs(optimism), figure, attrs)} "
        f"{'better' if optimism > 0 else 'worse'} than new "
        f"seasons deliver (95% interval {format_rough(low)} to {format_rough(high)})."
    )
