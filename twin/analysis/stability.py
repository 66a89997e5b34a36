"""How far to trust a planner: the spread of its plans, and what better information is worth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.analysis import running
from twin.analysis.comparing import split_years
from twin.analysis.robustness import by_plan
from twin.analysis.vss_evpi import Worth, draw_members, measure_worth, solve_on
from twin.analysis.wording import amount
from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.plan import Plan, decisions
from twin.case.policy import PolicyLike, load_policy
from twin.chain.metrics import figure_name
from twin.chain.results import SEEN, sign_of
from twin.chain.run import AGREEMENT, Checked, engine_notes
from twin.common import size_limits
from twin.common.notebooks import ShownInNotebooks
from twin.common.seeds import derive
from twin.common.years import Years
from twin.errors import InputError, counted
from twin.parallel.workers import Workers, WorkersLike
from twin.planners.dates.scope import fits_the_week_table
from twin.planners.protocol import Effort, OneSeason
from twin.planners.registry import check_size, planner_for
from twin.weather.samplers import sample
from twin.weather.seasons import replay

GOOD_ENOUGH = 0.01  # of the best size's result on fresh members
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
        return " ".join([self.advice, *self.worth.sentences(self.attrs), *self.notes])


def stability(
    case: Case,
    policy: PolicyLike,
    *,
    train: Years | None = None,
    test: Years | None = None,
    sizes: Sequence[int] | None = None,
    replicates: int = 8,
    members: int | None = None,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
) -> Stability:
    """Plan on `replicates` independent ensembles of each size, and run every plan on `members`
    fresh ones and on the `test` years. By default the last quarter of the record is held out.
    """
    rules, workers = load_policy(policy), Workers.of(workers)
    planner = planner_for(case, rules)
    if planner is None or not (case.has_weather or case.yields is not None):
        raise InputError(
            f"{case.origin} has no plan that depends on weather or yields, so there is no "
            f"stability to measure; use `twin stress` for the spread of its results"
        )
    if replicates < 2:
        raise InputError(f"replicates is {replicates}; give 2 or more")
    one_season = isinstance(planner, OneSeason) and planner.on_one_season and case.has_weather
    fixed = one_season or rules.planner in (None, "original")
    sizes = sorted(set(sizes or kind_of(case).stability_sizes))[-1 if fixed else 0 :]
    for size in sizes:
        size_limits.check_members(size)
        check_size(case, rules, size)
    train, real = _held_out(case, train, test)
    fresh = sample(case, train, members or kind_of(case).fresh_members, derive(seed, "fresh"))
    share = 1 if seconds or "sweeps" in rules.settings else WORK_SHARE
    effort = Effort(seed, seconds, Workers(1), engine=Checked(0), work_share=share)
    tasks = [(size, replicate) for size in sizes for replicate in range(replicates)]
    plans: list[Plan] = workers.map(_plan, (case, rules, train, effort), tasks, "Planning")

    named = {
        f"{size} members, {replicate + 1}": plan for (size, replicate), plan in zip(tasks, plans)
    }
    runs = pd.DataFrame(tasks, columns=["members", "replicate"])
    runs["objective"] = np.array([plan.objective for plan in plans], dtype=float)
    runs["promised"] = np.array([plan.promised for plan in plans], dtype=float)
    as_planned, notes, differences = rules.as_planned, [], []
    for column, weather in (("held_out", real), ("fresh", fresh)):
        if weather is not None:
            results = running.simulate(
                case,
                named,
                weather,
                policy=as_planned,
                seed=seed,
                workers=workers,
                stories=False,
                engine=Checked(25),
            )
            differences.append(results.attrs.get("engine_difference"))
            runs[column] = by_plan(results, None)[1].mean(axis=1)
            if column == "held_out" and (results["in_sample"] == SEEN).any():
                notes.append(
                    "In-sample: the test years were also planned, tuned or fitted on, so the "
                    "held-out figures look better than they are."
                )
            elif column == "held_out" and (
                rules.train is None or results.attrs.get("fit_years") == "unknown"
            ):
                notes.append(
                    "It is not known which years the rules or the fit saw, so the held-out "
                    "figures may be in-sample."
                )
    table = _by_size(case, runs, plans)
    enough, advice = _advice(table, results.attrs, fixed)
    if any((difference or 0) > AGREEMENT for difference in differences):
        effort = replace(effort, engine="simpy")
    largest = [
        (_seed(seed, task), plan) for task, plan in zip(tasks, plans) if task[0] == sizes[-1]
    ]
    worth = measure_worth(case, as_planned, train, fresh, sizes[-1], largest, effort, workers)
    notes += engine_notes(differences)
    if share < 1 and kind_of(case).plans_planting and not fits_the_week_table(case, rules):
        notes.append(
            f"Each search had {share:.0%} of its usual effort, so `twin plan` may do a little "
            f"better. Set planner.sweeps to choose the effort."
        )
    inputs = (*case.inputs, *rules.inputs)
    return Stability(runs, table, enough, advice, worth, results.attrs, tuple(notes), inputs)


def _held_out(
    case: Case, train: Years | None, test: Years | None
) -> tuple[list[int] | None, xr.Dataset | None]:
    if train is None and test is None:
        years = replay(case)["member"].values.tolist() if case.has_weather else []
        if len(years) < 8:
            return None, None
        test = years[-(len(years) // 4) :]
    return split_years(case, train, test)


def _plan(shared: Any, task: tuple[int, int]) -> Plan:
    case, policy, train, effort = shared
    weather = draw_members(case, train, task[0], seed := _seed(effort.seed, task))
    return solve_on(case, policy, weather, replace(effort, seed=seed))


def _seed(seed: int, task: tuple[int, int]) -> int:
    return derive(seed, "stability", *task)


def _by_size(case: Case, runs: pd.DataFrame, plans: list[Plan]) -> pd.DataFrame:
    groups = runs.drop(columns="replicate").groupby("members")
    table = groups.mean().join(groups.std().add_suffix("_sd"))
    table = table[[f"{name}{part}" for name in groups.mean() for part in ("", "_sd")]]
    table["optimism"] = sign_of(case.judged_by) * (table["fresh"] - table["promised"])
    for size, rows in groups.indices.items():
        decided = [decisions(case, plans[row]) for row in rows]
        table.loc[size, "plan_spread"] = kind_of(case).plan_spread(decided)
    return table


def _advice(table: pd.DataFrame, attrs: dict[str, Any], fixed: bool) -> tuple[int | None, str]:
    figure = attrs["judged_by"]
    if fixed:
        return None, "This policy does not plan on the members, so their number does not matter."
    costs = sign_of(figure) * table["fresh"]
    behind = (costs - costs.min()) / max(abs(costs.min()), 1e-9)
    good = (behind <= GOOD_ENOUGH)[::-1].cummin()[::-1]  # this size and every larger one
    size = int(good.idxmax() if good.any() else table.index[-1])
    optimism = table["optimism"][size]
    promise = (
        f"At that size the promised {figure_name(figure)} is "
        f"{amount(abs(optimism), figure, attrs)} "
        f"{'better' if optimism > 0 else 'worse'} than new seasons deliver."
    )
    if size == table.index[-1]:
        return (
            size,
            f"Use at least {size} members: no smaller ensemble came within "
            f"{GOOD_ENOUGH:.0%} of that, and more may help. {promise}",
        )
    return (
        size,
        f"Planning on {counted(size, 'season')} is enough for this case: those plans come within "
        f"{GOOD_ENOUGH:.0%} of "
        f"those from up to {table.index[-1]}. {promise}",
    )
