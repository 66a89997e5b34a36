"""Varying keys of the case, the weather or the rules, to find where a plan breaks."""

import itertools
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.policy import PolicyLike, load_policy
from twin.chain.metrics import LOSSES, figure_name
from twin.common.notebooks import ShownInNotebooks
from twin.common.years import Years
from twin.errors import InputError
from twin.parallel.workers import Workers, WorkersLike
from twin.runs.entries import Plans
from twin.runs.harm import LOSS_WORDS
from twin.runs.wording import format_number, format_percent
from twin.studies.what_ifs.evaluating import run_study
from twin.studies.what_ifs.options import OptionsLike, compare_options
from twin.studies.what_ifs.outcomes import (
    OutcomeLimit,
    cautions,
    outcome_table,
    parse_limit,
    point_words,
    pressing,
    summarised,
)
from twin.studies.what_ifs.points import TrialSeasons
from twin.studies.what_ifs.setting_up import Request

MOST_POINTS = 100_000


@dataclass(frozen=True)
class Sweep(ShownInNotebooks):
    """table: one row a point, with its keys and the mean of each figure over the members."""

    table: pd.DataFrame
    keys: list[str]
    limit: OutcomeLimit | None
    crossings: list[dict[str, Any]]
    attrs: dict[str, Any]
    notes: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def headlines(self) -> pd.DataFrame:
        figure, limited = self.attrs["judged_by"], [self.limit.figure] if self.limit else []
        wanted = [*self.keys, *limited, figure, f"{figure}_p10", f"{figure}_p90"]
        harms = [*(f"{cause}_share" for cause in LOSSES), "shortage"]
        wanted += [name for name in harms if name in self.table and self.table[name].any()]
        wanted.append("error")
        return self.table[[column for column in dict.fromkeys(wanted) if column in self.table]]

    def summary(self) -> dict[str, Any]:
        return {
            "answer": str(self),
            "crossings": self.crossings,
            "notes": list(self.notes),
            "points": self.table.to_dict("records"),
        }

    def __str__(self) -> str:
        return " ".join([self._finding(), *pressing(self.notes)])

    def _finding(self) -> str:
        if self.limit is not None:
            sentences = [crossing["sentence"] for crossing in self.crossings]
            return " ".join(sentences + _other_losses(self.table, self.limit))
        figure = self.attrs["judged_by"]
        if self.table[figure].nunique() == 1:
            return (
                f"Mean {figure_name(figure)} is "
                f"{format_number(self.table[figure].max())} at every point."
            )
        low, high = (
            self.table.loc[i] for i in (self.table[figure].idxmin(), self.table[figure].idxmax())
        )
        return (
            f"Mean {figure_name(figure)} runs from {format_number(low[figure])} at "
            f"{point_words(low[self.keys])} "
            f"to {format_number(high[figure])} at {point_words(high[self.keys])}."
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
    limit: such as "waste>5%" or "profit<0"; it is looked for along the first key.
    """
    request = Request(
        case, plan, load_policy(policy), TrialSeasons(test, members), train, seed, seconds,
        Workers.of(workers), replan,
    )  # fmt: skip
    if options is not None:
        if vary or limit:
            raise InputError(
                "options take no --vary or --limit; give those in a sweep of their own"
            )
        return compare_options(request, options)
    for key, values in (vary or {}).items():
        if isinstance(values, str | Mapping) or not isinstance(values, Sized):
            raise InputError(f"{key} is to vary over {values!r}; give a list of values")
    if not vary or not 0 < np.prod([len(v) for v in vary.values()], dtype=float) <= MOST_POINTS:
        raise InputError(
            f"a sweep takes 1 to {MOST_POINTS:,} points; give --vary KEY=A,B,C, or --options FILE"
        )
    points = [dict(zip(vary, values)) for values in itertools.product(*vary.values())]
    cases, doubts = request.check(points)
    bound, figure = None if limit is None else parse_limit(limit, cases), cases[0].judged_by
    done = run_study(
        request.study(partial(summarised, figure=figure)), points, doubts, request.workers
    )
    table = outcome_table(summary := done.results)
    keys = [*vary, "plan"] if summary.sizes["plan"] > 1 else list(vary)
    settings = _settings(points).iloc[table.pop("point")].reset_index(drop=True)
    table = settings.join(table if "plan" in keys else table.drop(columns="plan"))
    crossings = [] if bound is None else _crossings(_that_ran(table), keys, bound)
    attrs = summary.attrs | {"replanned": int(replan), "plan": ", ".join(summary["plan"].values)}
    notes, inputs = (*cautions(summary), *done.notes), request.inputs(cases)
    return Sweep(table, keys, bound, crossings, attrs, notes, inputs)


def _settings(points: list[dict[str, Any]]) -> pd.DataFrame:
    """None removes a key, and must not become a number that is missing."""
    table = pd.DataFrame(points, dtype=object)
    return table.assign(**pd.DataFrame(points).dropna(axis="columns"))


def _that_ran(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["error"] == ""].reset_index(drop=True) if "error" in table else table


def _other_losses(table: pd.DataFrame, limit: OutcomeLimit) -> list[str]:
    """A limit on one cause of loss is blind to the rest, so name those that would pass it."""
    cause = limit.figure.removesuffix("_share")
    ending = limit.figure.removeprefix(cause)
    if cause not in LOSSES or not limit.above:
        return []
    hidden = table[(table[f"lost{ending}"] > limit.value) & ~(table[limit.figure] > limit.value)]
    others = [c for c in LOSSES if c != cause and c in hidden and (hidden[c] > 1e-9).any()]
    if not others:
        return []
    named = ", ".join(
        f"{format_percent(hidden[f'{c}_share'].max())} {LOSS_WORDS[c]}" for c in others
    )
    whole = f"{100 * limit.value:g}%" if ending else f"{limit.value:g}"
    return [
        f"But where it does not, crop is lost in other ways: up to {named}. "
        f"The limit 'lost>{whole}' counts every cause."
    ]


def _crossings(table: pd.DataFrame, keys: list[str], limit: OutcomeLimit) -> list[dict[str, Any]]:
    """Along the first key, for each setting of the others; between points, by a straight line."""
    key, others, crossings = keys[0], keys[1:], []
    numeric = table[key].dtype.kind in "iuf"
    for _, rows in (
        table.groupby([table[k].astype(str) for k in others], sort=False)
        if others
        else [((), table)]
    ):
        rows = rows.sort_values(key) if numeric else rows
        x, over = (
            rows[key].tolist(),
            (rows.reindex(columns=[limit.figure])[limit.figure].fillna(0).to_numpy() - limit.value)
            * (1 if limit.above else -1),
        )
        at: list[Any] = [value for value, past in zip(x, over) if past > 0]
        if numeric:
            turns = np.flatnonzero((over[1:] > 0) != (over[:-1] > 0))
            at = [x[i] + (x[i + 1] - x[i]) * over[i] / (over[i] - over[i + 1]) for i in turns]
        where = " and at ".join(point_words({key: value}) for value in at)
        if (over > 0).all() or not at:
            at, where = [], f"{'every' if (over > 0).all() else 'no'} value of {key} tried"
        given = f"With {point_words(rows.iloc[0][others])}, " if others else ""
        sentence = f"{given}{limit} at {where}."
        crossings.append(
            {
                "key": key,
                "at": at,
                "with": dict(rows.iloc[0][others]),
                "sentence": sentence[0].upper() + sentence[1:],
            }
        )
    return crossings
