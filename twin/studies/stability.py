"""How far to trust a planner: the spread of its plans, and what better information is worth.

The planner is run on several independent ensembles of each size, and every plan is judged on the
same fresh members (sampled seasons that no planner saw) and on any held-out years. That shows how
many members are enough, and the planner's optimism: how much more it promises than new seasons
deliver. `vss_evpi.py` gives the value of the stochastic solution (VSS), the expected value of
perfect information (EVPI), and the optimality gap.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from twin.chain.engines import AGREEMENT, CheckedEngine, engine_notes
from twin.chain.metrics import figure_name
from twin.chain.results import SEEN, sign_of
from twin.common import size_limits
from twin.common.risk import margin_of_error
from twin.common.seeds import derive_seed
from twin.common.study_result import StudyResult
from twin.common.years import Years
from twin.errors import InputError, choose_from, counted, warn
from twin.parallel.workers import Workers, WorkersLike
from twin.planners.dates.scope import fits_the_week_table
from twin.planners.protocol import Effort, OneSeasonPlanner
from twin.planners.registry import check_size, planner_for
from twin.runs.comparing import default_year_split, split_years
from twin.runs.robustness import figure_by_plan, is_exact
from twin.runs.simulating import simulate
from twin.runs.wording import format_amount, format_percent, format_rough
from twin.studies.vss_evpi import Appraisal, Estimate, Worth, draw_members, solve_on
from twin.weather.samplers import sample

PARTS = ("sizes", "vss", "evpi", "gap")
# A size of ensemble is enough if its plans fall behind the best size's by at most this share of the
# VSS.
GOOD_ENOUGH = 0.05
# The share of its usual work that each search does. A study makes some 70 searches, and each gains
# little towards its end.
WORK_SHARE = 0.25
SEASONS_CHECKED = 25  # that are run again in SimPy, to check the compiled engine
RELATIVE_ROUNDING = 1e-9  # costs that differ by less than this share count as equal

Draw = tuple[int, int]  # one ensemble: its size, and its number among those of that size


@dataclass(frozen=True)
class Stability(StudyResult):
    """What a stability study found.

    runs: one row for each plan made.
    sizes: the summary of those rows, by size of ensemble.
    enough_members: the size that is advised, or None if sizes were not tried or cannot matter.
    advice: that finding in words.
    worth: the VSS, the EVPI and the optimality gap.
    attrs: those of the results on the fresh members, such as the figure that judges plans.
    """

    kind = "stability"

    runs: pd.DataFrame
    sizes: pd.DataFrame
    enough_members: int | None
    advice: str
    worth: Worth
    attrs: dict[str, Any]
    notes: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def run_attrs(self) -> dict[str, Any]:
        return self.attrs

    @property
    def opening(self) -> str:
        return self.advice or str(self)

    @property
    def main_table(self) -> pd.DataFrame:
        return self.sizes

    def tables(self) -> dict[str, pd.DataFrame]:
        if not len(self.runs):
            return {}
        return {"runs": self.runs, "sizes": self.sizes.reset_index()}

    def summary(self) -> dict[str, Any]:
        return {
            "advice": self.advice,
            "enough_members": self.enough_members,
            "notes": list(self.notes),
            **self.worth.summary(),
            "sizes": self.sizes.reset_index().to_dict("records"),
        }

    def __str__(self) -> str:
        return " ".join([self.advice, *self.worth.sentences(self.attrs), *self.notes]).strip()


@dataclass(frozen=True)
class _SizeTrials:
    """The plans made on ensembles of each size, and how they did. Empty if that part is skipped."""

    plans: dict[Draw, Plan] = field(default_factory=dict)
    # For any held-out years, and then for the fresh members.
    results: list[xr.Dataset] = field(default_factory=list)
    runs: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each plan
    by_size: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each size
    notes: list[str] = field(default_factory=list)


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
    """Measure how a planner's results depend on the ensemble that it plans on.

    The planner is run on `replicates` independent ensembles of each of the `sizes`. Every plan is
    then run on `members` fresh seasons and on the `test` years, which by default are the last
    quarter of the record.

    parts: only some of "sizes", "vss", "evpi" and "gap".
    seconds: a time limit for making each plan.
    """
    policy = load_policy(policy)
    workers = Workers.of(workers)
    planner = planner_for(case, policy)
    wanted = _wanted_parts(parts)
    _check_measurable(case, planner is not None, replicates)

    on_one_season = (
        isinstance(planner, OneSeasonPlanner) and planner.on_one_season and case.has_weather
    )
    keeps_the_given_plan = not policy.searches
    ignores_members = on_one_season or keeps_the_given_plan
    sizes = _sizes_to_try(case, policy, sizes, ignores_members)
    # An objective that is a table weighs figures of the user's choice.
    if isinstance(policy.settings.get("objective"), Mapping):
        warn(
            f"planner.objective steers the plans of {policy.origin}, but this study judges them by "
            f"{case.judged_by} alone"
        )

    train, held_out = _split_record(case, train, test)
    fresh = sample(case, train, members or kind_of(case).unseen_members, derive_seed(seed, "fresh"))
    # Searches are not shortened if the user has set a time limit, or their passes (`sweeps`).
    work_share = 1 if seconds or "sweeps" in policy.settings else WORK_SHARE
    # `seasons=0` asks for the compiled engine without a check in SimPy. The judging makes that.
    effort = Effort(
        seed, seconds, Workers(count=1), engine=CheckedEngine(seasons=0), work_share=work_share
    )

    draws = [(size, replicate) for size in sizes for replicate in range(replicates)]
    trials = _SizeTrials()
    if "sizes" in wanted:
        plans = workers.map(_plan, (case, policy, train, effort), draws, "Planning")
        trials = _judge_plans(case, policy, dict(zip(draws, plans)), held_out, fresh, seed, workers)
    # Plan in SimPy from here on, if the compiled engine was found to disagree with it.
    engine_differences = [results.attrs.get("engine_difference") for results in trials.results]
    if any((difference or 0) > AGREEMENT for difference in engine_differences):
        effort = replace(effort, engine="simpy")

    appraisal = Appraisal(case, policy.as_planned, train, fresh, sizes[-1], effort, workers)
    largest_replicates = [
        (_seed_of(seed, draw), trials.plans.get(draw)) for draw in draws[-replicates:]
    ]
    vss = None
    if "vss" in wanted or (trials.plans and not ignores_members):  # the advice needs the VSS
        vss = appraisal.vss()
    worth = Worth(
        vss=vss if "vss" in wanted else None,
        evpi=appraisal.evpi() if "evpi" in wanted else None,
        gap=appraisal.gap(largest_replicates) if "gap" in wanted else None,
    )

    attrs = _fresh_results(trials, appraisal, wanted).attrs
    enough_members, advice = _advice(trials, vss, attrs, ignores_members)
    if not advice and not worth.sentences(attrs):
        advice = "These plans are made on one season, so they have no VSS and no gap."
    notes = (
        *trials.notes,
        *engine_notes(engine_differences),
        *_effort_notes(case, policy, work_share),
    )
    inputs = (*case.inputs, *policy.inputs)
    return Stability(
        trials.runs, trials.by_size, enough_members, advice, worth, attrs, notes, inputs
    )


def _wanted_parts(parts: str | Sequence[str] | None) -> set[str]:
    if isinstance(parts, str):
        parts = parts.split(",")
    wanted = {str(name).strip().lower() for name in parts or PARTS}
    unknown = wanted - set(PARTS)
    if unknown:
        name = next(iter(unknown))
        raise InputError(f"a stability study has no part {name!r}", fix=choose_from(name, PARTS))
    return wanted


def _check_measurable(case: Case, has_planner: bool, replicates: int) -> None:
    if not has_planner or not (case.has_weather or case.yields is not None):
        raise InputError(
            f"{case.origin} has no plan that depends on weather or yields, so there is no "
            "stability to measure",
            file=case.origin,
            fix="use `twin stress` for the spread of its results",
        )
    if replicates < 2:
        raise InputError(f"replicates is {replicates}", fix="give 2 or more")


def _sizes_to_try(
    case: Case, policy: Policy, requested: Sequence[int] | None, ignores_members: bool
) -> list[int]:
    """Give the sizes of ensemble in rising order, or only the largest if size cannot matter."""
    sizes = sorted(set(requested or kind_of(case).stability_member_counts))
    if ignores_members:
        sizes = sizes[-1:]
    for size in sizes:
        size_limits.check_members(size)
        check_size(case, policy, size)
    return sizes


def _split_record(
    case: Case, train: Years | None, test: Years | None
) -> tuple[list[int] | None, xr.Dataset | None]:
    """Give the years to plan on, and the weather of the held-out years, if there are any."""
    if train is None and test is None:
        split = default_year_split(case)
        if not split:
            return None, None
        _, test = split
    return split_years(case, train, test)


def _plan(shared: tuple[Case, Policy, Years | None, Effort], draw: Draw) -> Plan:
    """Draw one ensemble, and plan on it."""
    case, policy, train, effort = shared
    size, _ = draw
    seed = _seed_of(effort.seed, draw)
    weather = draw_members(case, train, size, seed)
    return solve_on(case, policy, weather, replace(effort, seed=seed))


def _seed_of(study_seed: int, draw: Draw) -> int:
    return derive_seed(study_seed, "stability", *draw)


def _judge_plans(
    case: Case,
    policy: Policy,
    plans: dict[Draw, Plan],
    held_out: xr.Dataset | None,
    fresh: xr.Dataset,
    seed: int,
    workers: Workers,
) -> _SizeTrials:
    """Run every plan in any held-out years and on the fresh members, and tabulate the results."""
    named = {f"{size} members, {replicate + 1}": plan for (size, replicate), plan in plans.items()}
    judge = partial(
        simulate,
        case,
        named,
        policy=policy.as_planned,
        engine=CheckedEngine(SEASONS_CHECKED),
        seed=seed,
        workers=workers,
    )
    results = {}
    if held_out is not None:
        results["held_out"] = judge(held_out)
    results["fresh"] = judge(fresh)

    runs = _runs_table(plans, results)
    notes = []
    if held_out is not None:
        notes = _in_sample_notes(results["held_out"], policy)
    by_size = _size_table(case, runs, list(plans.values()), results["fresh"])
    return _SizeTrials(plans, list(results.values()), runs, by_size, notes)


def _runs_table(plans: dict[Draw, Plan], results: dict[str, xr.Dataset]) -> pd.DataFrame:
    """Give a row for each plan: what its planner claimed, and its mean in each set of results."""
    runs = pd.DataFrame(list(plans), columns=["members", "replicate"])
    runs["objective"] = np.array([plan.objective for plan in plans.values()], dtype=float)
    runs["promised"] = np.array([plan.promised for plan in plans.values()], dtype=float)
    for column, dataset in results.items():
        _, by_member = figure_by_plan(dataset, figure=None)
        runs[column] = by_member.mean(axis=1)
    return runs


def _in_sample_notes(held_out: xr.Dataset, policy: Policy) -> list[str]:
    if (held_out["in_sample"] == SEEN).any():
        return [
            "In-sample: the test years were also planned, tuned or fitted on, so the held-out "
            "figures look better than they are."
        ]
    # `policy.train` is None if the years that its rules were tuned on are unknown.
    if policy.train is None or held_out.attrs.get("fit_years") == "unknown":
        return [
            "It is not known which years the rules or the fit saw, so the held-out figures may be "
            "in-sample."
        ]
    return []


def _size_table(
    case: Case, runs: pd.DataFrame, plans: list[Plan], fresh_results: xr.Dataset
) -> pd.DataFrame:
    """Summarise the runs by size: means and deviations, optimism, and how much the plans differ."""
    groups = runs.drop(columns="replicate").groupby("members")
    means = groups.mean()
    table = means.join(groups.std().add_suffix("_sd"))
    table = table[[f"{name}{suffix}" for name in means for suffix in ("", "_sd")]]

    # The sign makes optimism positive if a plan does worse than was promised.
    optimism = sign_of(case.judged_by) * (runs["fresh"] - runs["promised"]).to_numpy()
    _, by_member = figure_by_plan(fresh_results, figure=None)
    new_columns = ["optimism", "optimism_low", "optimism_high", "plan_spread"]
    for size, rows in groups.indices.items():
        # All plans meet the same fresh members, so their sampling error does not average out.
        sampling_margin = 0.0
        if not is_exact(fresh_results):  # the members are only a sample of what can happen
            sampling_margin = np.nan_to_num(margin_of_error(by_member[rows].mean(axis=0)))
        mean = optimism[rows].mean()
        half_width = math.hypot(margin_of_error(optimism[rows]), sampling_margin)
        spread = kind_of(case).plan_spread([decisions(case, plans[row]) for row in rows])
        table.loc[size, new_columns] = (mean, mean - half_width, mean + half_width, spread)
    return table


def _fresh_results(trials: _SizeTrials, appraisal: Appraisal, wanted: set[str]) -> xr.Dataset:
    """Give results on the fresh members, from a plan that the wanted measures need anyway."""
    if trials.results:
        return trials.results[-1]
    if wanted == {"gap"}:  # the gap needs the user's plan; the VSS and EVPI need the best planner's
        return appraisal.judged("user").results
    return appraisal.judged("best").results


def _effort_notes(case: Case, policy: Policy, work_share: float) -> list[str]:
    """Note that searches were shortened, unless they ran on the week table."""
    if work_share < 1 and kind_of(case).decides_planting and not fits_the_week_table(case, policy):
        return [
            f"Each search had {work_share:.0%} of its usual effort, so `twin plan` may do a little "
            f"better. Set planner.sweeps to choose the effort."
        ]
    return []


def _advice(
    trials: _SizeTrials, vss: Estimate | None, attrs: dict[str, Any], ignores_members: bool
) -> tuple[int | None, str]:
    """Give the number of members that is enough, if any was measured, and the advice in words."""
    if not trials.plans:
        return None, ""
    if ignores_members:
        return None, "This policy does not plan on the members, so their number does not matter."
    size, advice = _recommend_size(trials, vss, attrs)
    return size, f"{advice} {_optimism_sentence(trials.by_size, size, attrs)}"


def _recommend_size(
    trials: _SizeTrials, vss: Estimate | None, attrs: dict[str, Any]
) -> tuple[int, str]:
    """Find the smallest size that, like every larger one, does nearly as well as the best.

    Give that size, and the advice in words. "Nearly" is within `GOOD_ENOUGH` of the VSS or, without
    a VSS that is positive and finite, of the range of the sizes' results.
    """
    figure = attrs["judged_by"]
    table = trials.by_size
    costs = sign_of(figure) * table["fresh"]  # signed so that less is better
    behind_best = costs - costs.min()
    if vss is not None and 0 < vss.value < math.inf:
        yardstick = vss.value
        yardstick_words = "planning for many seasons gains"
    else:
        yardstick = float(np.ptp(costs))
        yardstick_words = "the sizes differ by"

    rounding = RELATIVE_ROUNDING * max(costs.abs().max(), 1)
    is_close = behind_best <= GOOD_ENOUGH * yardstick + rounding
    is_enough = is_close[::-1].cummin()[::-1]  # every larger size is close too
    largest = table.index[-1]
    size = int(is_enough.idxmax() if is_enough.any() else largest)
    allowance = (
        f"{GOOD_ENOUGH:.0%} of the {format_amount(yardstick, figure, attrs)} that {yardstick_words}"
    )

    if len(table) == 1:
        return size, f"Only ensembles of {size} were tried, so more or fewer may do as well."
    if not is_enough.any():
        return size, (
            f"Use at least {size} members. Plans from {costs.idxmin()} did better, which is likely "
            "to be chance; more replicates would tell."
        )
    if size == largest:
        return size, (
            f"Use at least {size} members, and more may help: the next smaller size gives up over "
            f"{allowance}."
        )

    advice = (
        f"Planning on {counted(size, 'season')} is enough for this case: against the best "
        f"size up to {largest}, it gives up at most {allowance}."
    )
    best_size = costs.idxmin()
    runs = trials.runs
    at_this_size = runs["fresh"][runs["members"] == size].to_numpy()
    at_best_size = runs["fresh"][runs["members"] == best_size].to_numpy()
    most_behind = behind_best[size] + math.hypot(
        margin_of_error(at_this_size), margin_of_error(at_best_size)
    )
    # Add a caution if, within its interval, the size could give up twice what is allowed.
    if size != best_size and most_behind > 2 * GOOD_ENOUGH * yardstick + rounding:
        advice += (
            f" It could be {format_percent(most_behind / yardstick)}; more replicates would tell."
        )
    return size, advice


def _optimism_sentence(by_size: pd.DataFrame, size: int, attrs: dict[str, Any]) -> str:
    figure = attrs["judged_by"]
    optimism, low, high = by_size.loc[size, ["optimism", "optimism_low", "optimism_high"]]
    if optimism > 0:
        direction = "better"
        interval = f"{format_rough(low)} to {format_rough(high)}"
    else:
        direction = "worse"
        interval = f"{format_rough(-high)} to {format_rough(-low)}"
    return (
        f"At that size the promised {figure_name(figure)} is "
        f"{format_amount(abs(optimism), figure, attrs)} {direction} than new "
        f"seasons deliver (95% interval {interval})."
    )
