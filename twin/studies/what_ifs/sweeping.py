"""`twin.sweep`, which varies keys of the case, weather or rules to find where a plan breaks."""

import itertools
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.policy import PolicyLike, load_policy
from twin.chain.metrics import LOSSES, figure_name
from twin.common.years import Years
from twin.errors import InputError
from twin.parallel.workers import Workers, WorkersLike
from twin.runs.entries import Plans
from twin.runs.wording import format_number
from twin.studies.what_ifs.comparing_options import OptionsLike, compare_options
from twin.studies.what_ifs.crossings import describe_other_losses, describe_point, find_crossings
from twin.studies.what_ifs.design import Point
from twin.studies.what_ifs.limits import OutcomeLimit, parse_limit
from twin.studies.what_ifs.notes import all_texts, answer_texts, notes_on_plans
from twin.studies.what_ifs.outcomes import outcome_table, summarise_members
from twin.studies.what_ifs.points import TrialSeasons
from twin.studies.what_ifs.result import WhatIfResult
from twin.studies.what_ifs.running import run_study
from twin.studies.what_ifs.setting_up import StudyRequest

MOST_GRID_POINTS = 100_000


@dataclass(frozen=True)
class Sweep(WhatIfResult):
    """The results of a sweep over a grid of values.

    table: a row for each point and plan, with its keys and each figure's mean over the members.
    keys: the columns that tell rows apart: the varied keys, and `plan` if there are several.
    crossings: where the limit is crossed along the first key, for each setting of the others.
    limit: the bound on a figure beyond which a plan fails, if the user gave one.
    attrs: those of the results, such as `judged_by`, the figure that judges plans.
    """

    kind = "sweep"

    table: pd.DataFrame
    keys: list[str]
    limit: OutcomeLimit | None
    crossings: list[dict[str, Any]]
    attrs: dict[str, Any]
    notes: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    _answer_notes: tuple[str, ...] = field(default=(), repr=False)  # the notes that `str` repeats

    @property
    def headlines(self) -> pd.DataFrame:
        """The main columns of the table."""
        figure = self.attrs["judged_by"]
        columns = list(self.keys)
        if self.limit is not None:
            columns.append(self.limit.figure)
        columns += [figure, f"{figure}_p10", f"{figure}_p90"]

        loss_shares = [f"{cause}_share" for cause in LOSSES]
        for harm in [*loss_shares, "shortage"]:
            if harm in self.table and self.table[harm].any():
                columns.append(harm)
        columns.append("error")
        return self.table[[column for column in dict.fromkeys(columns) if column in self.table]]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"sweep": self.table}

    def summary(self) -> dict[str, Any]:
        """Give the results as plain values, for JSON."""
        return {
            "answer": str(self),
            "crossings": self.crossings,
            "notes": list(self.notes),
            "points": self.table.to_dict("records"),
        }

    def __str__(self) -> str:
        if self.limit is None:
            sentences = [self._describe_range()]
        else:
            sentences = [crossing["sentence"] for crossing in self.crossings]
            sentences += describe_other_losses(self.table, self.limit)
        return " ".join([*sentences, *self._answer_notes])

    def _describe_range(self) -> str:
        """Say where the figure that judges the case is lowest and highest."""
        figure = self.attrs["judged_by"]
        means = self.table[figure]
        if means.nunique() == 1:
            return f"Mean {figure_name(figure)} is {format_number(means.max())} at every point."

        lowest = self.table.loc[means.idxmin()]
        highest = self.table.loc[means.idxmax()]
        return (
            f"Mean {figure_name(figure)} runs "
            f"from {format_number(lowest[figure])} at {describe_point(lowest[self.keys])} "
            f"to {format_number(highest[figure])} at {describe_point(highest[self.keys])}."
        )


def sweep(
    case: Case,
    plan: Plans = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    options: OptionsLike | None = None,
    policy: PolicyLike = None,
    replan: bool = False,
    limit: str | None = None,
    test: Years | None = None,
    members: int | None = None,
    train: Years | None = None,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
) -> Any:
    """Stress plans at every combination of the values in `vary`, on the same seasons and draws.

    plan: one or several. By default the policy's, or the original dates.
    options: in place of `vary`: changes by the option's name, or a TOML file of them.
    replan: let the policy's planner plan again at each point.
    limit: such as "waste>5%" or "profit<0"; the sweep finds the first key's values that cross it.

    The result is a `Sweep`, or an `Options` if options are given.
    """
    request = StudyRequest(
        case=case,
        plans=plan,
        policy=load_policy(policy),
        weather=TrialSeasons(test, members),
        train=train,
        seed=seed,
        seconds=seconds,
        workers=Workers.of(workers),
        replan=replan,
    )
    if options is None:
        return _sweep_grid(request, vary or {}, limit)
    if vary or limit:
        raise InputError(
            "options take no --vary or --limit", fix="give those in a sweep of their own"
        )
    return compare_options(request, options)


def _sweep_grid(
    request: StudyRequest, vary: Mapping[str, Sequence[Any]], limit_text: str | None
) -> Sweep:
    points = _grid_points(vary)
    cases, doubts = request.check(points)
    limit = None if limit_text is None else parse_limit(limit_text, cases)

    study = request.make_study(partial(summarise_members, figure=cases[0].judged_by))
    results = run_study(study, points, doubts, request.workers)
    summary = results.dataset

    keys = list(vary)
    outcomes = outcome_table(summary)
    if summary.sizes["plan"] > 1:
        keys.append("plan")
    else:
        outcomes = outcomes.drop(columns="plan")
    point_indices = outcomes.pop("point")
    table = _key_table(points).iloc[point_indices].reset_index(drop=True).join(outcomes)

    plan_names = ", ".join(summary["plan"].values)
    notes = notes_on_plans(summary) + results.notes
    return Sweep(
        table=table,
        keys=keys,
        limit=limit,
        crossings=[] if limit is None else find_crossings(table, keys, limit),
        attrs=summary.attrs | {"replanned": int(request.replan), "plan": plan_names},
        notes=all_texts(notes),
        inputs=request.input_files(cases),
        _answer_notes=answer_texts(notes),
    )


def _grid_points(vary: Mapping[str, Sequence[Any]]) -> list[Point]:
    """List every combination of the keys' values. The last key changes fastest."""
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Sized):
            raise InputError(f"{key} is to vary over {values!r}", fix="give a list of values")

    point_count = np.prod([len(values) for values in vary.values()], dtype=float)
    if not vary or not 0 < point_count <= MOST_GRID_POINTS:
        raise InputError(
            f"a sweep takes 1 to {MOST_GRID_POINTS:,} points",
            fix="give --vary KEY=A,B,C",
            command_line_fix="--options FILE",  # further advice, for the command line only
        )
    return [dict(zip(vary, combination)) for combination in itertools.product(*vary.values())]


def _key_table(points: list[Point]) -> pd.DataFrame:
    """Tabulate the keys' values by point.

    None removes a key, and must not turn into NaN. So a column with a None keeps its objects.
    """
    as_objects = pd.DataFrame(points, dtype=object)
    typed_columns = pd.DataFrame(points).dropna(axis="columns")
    return as_objects.assign(**typed_columns)
