"""Named options side by side, each against the case as it is, net of its costs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.plan import Plan
from twin.case.settings import flatten_keys, read_toml
from twin.chain.metrics import figure_name
from twin.chain.results import sign_of
from twin.common.notebooks import ShownInNotebooks
from twin.errors import InputError, RunError, collected_warnings, counted, format_names
from twin.runs.robustness import is_exact, paired_gain
from twin.runs.wording import format_amount, format_rough
from twin.storage.files import PathLike, Source
from twin.studies.what_ifs.design import Point, tried
from twin.studies.what_ifs.evaluating import run_study
from twin.studies.what_ifs.outcomes import cautions, outcome_table, pressing, summarised
from twin.studies.what_ifs.setting_up import Request

OptionsLike: TypeAlias = Mapping[str, Point] | PathLike
AS_IT_IS = "as it is"
_BUYS_MORE = r"area_factor|harvest\.crews|field\.\w+_per_day|sites\..*(capacity|closed)"


@dataclass(frozen=True)
class Options(ShownInNotebooks):
    """table: a row for each option and plan, with its mean figures. Its `gain` over the first
    option, which changes nothing, has a paired 95% interval from `low` to `high`.

    plans: by option, where each has made its own.
    """

    table: pd.DataFrame
    changes: dict[str, Point]
    plans: dict[str, Plan]
    attrs: dict[str, Any]
    notes: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def headlines(self) -> pd.DataFrame:
        figure, several = self.attrs["judged_by"], self.table["plan"].nunique() > 1
        wanted = ["option", *(["plan"] if several else []), figure, "gain", "low", "high"]
        wanted += ["verdict", "extra_fixed_cost", f"{figure}_p10", "lost_share", "error"]
        return self.table[[column for column in wanted if column in self.table]]

    def summary(self) -> dict[str, Any]:
        rows = self.table.to_dict("records")
        return {"answer": str(self), "options": rows, "notes": list(self.notes)}

    def __str__(self) -> str:
        several, first = self.table["plan"].nunique() > 1, next(iter(self.changes))
        against = "the case as it is" if first == AS_IT_IS else f'"{first}"'
        lines = [
            f"Net of its costs, and in the same {counted(self.attrs['members_run'], 'season')}, "
            f"each option is set against {against}."
        ]
        others = self.table[(self.table["option"] != first) & self.table["gain"].notna()]
        for row in others.sort_values("gain", ascending=False, kind="stable").to_dict("records"):
            who = f'"{row["option"]}"' + (f" with {row['plan']}" if several else "")
            lines.append(f"{who} {self._effect(row)}.")
        failed = self.table["option"][self.table["gain"].isna()].unique()
        lines += [f'"{name}" could not be run.' for name in failed]
        return " ".join([*lines, *pressing(self.notes)])

    def _effect(self, row: Mapping[Any, Any]) -> str:
        figure = self.attrs["judged_by"]
        if row["verdict"] == "the same":
            return f"leaves the {figure_name(figure)} as it is"
        sign = 1 if row["gain"] >= 0 else -1
        said = (
            f"{'gains' if sign > 0 else 'loses'} "
            f"{format_amount(abs(row['gain']), figure, self.attrs)}"
        )
        low, high = sorted([sign * row["low"], sign * row["high"]])
        if high - low > 1e-9 * abs(high):
            said += f" (95% interval {format_rough(low)} to {format_rough(high)})"
        return said + (", which may be chance" if row["verdict"] == "too few to tell" else "")


def compare_options(request: Request, given: OptionsLike) -> Options:
    options, origin, file = _read(given)
    if (
        request.replan
        and request.policy.planner is None
        and (rivals := kind_of(request.case).rivals)
    ):
        request = replace(
            request, policy=replace(request.policy, planner=rivals[0], name=rivals[0])
        )
    figure, points = request.case.judged_by, list(options.values())
    for name, point in options.items():
        _check(request, name, point, origin)
    cases, doubts = request.check(points)
    study = request.study(partial(summarised, figure=figure, by_member=True))
    done, names = run_study(study, points, doubts, request.workers), list(options)
    if error := (summary := done.results)["error"].values[0]:
        raise RunError(f"the case as it is failed, so no option can be set against it: {error}")
    table = outcome_table(summary)
    table.insert(0, "option", np.array(names)[table.pop("point")])
    gains = _gains(summary, figure)
    if "fixed_cost" in table:
        fixed = summary["fixed_cost"].fillna(0)
        gains["extra_fixed_cost"] = (fixed - fixed[0]).values.ravel()
    table = pd.concat([table.iloc[:, :3], gains, table.iloc[:, 3:]], axis=1)
    plans = {names[i]: plan for i, own in done.plans.items() for plan in own.values()}
    notes = [*cautions(summary), *done.notes]
    if free := [name for name, point in options.items() if _comes_free(request.case, point)]:
        notes.append(f"No cost is given for {format_names(free)}; add one, such as costs.fixed.")
    attrs = summary.attrs | {"replanned": int(request.replan)}
    inputs = (*request.inputs(cases), *filter(None, [file]))
    return Options(table, options, plans if request.replan else {}, attrs, tuple(notes), inputs)


def _read(given: OptionsLike) -> tuple[dict[str, Point], str, Path | None]:
    """The one that changes nothing comes first."""
    origin, file, tables = "the options", None, given
    if isinstance(given, str | Path):
        source = Source.read(given)
        origin, file, tables = source.name, source.path, read_toml(source)
    if not isinstance(tables, Mapping) or not any(tables.values()):
        raise InputError(
            f'{origin}: no option changes anything; write each as [NAME], and then "KEY" = VALUE'
        )
    options: dict[str, Any] = {}
    for name, changes in tables.items():
        if not isinstance(changes, Mapping):
            raise InputError(f"{origin}: {name} is in no option; put it under a heading, as [NAME]")
        options[str(name)] = {}
        for key, value in changes.items():  # TOML makes a table of a key that has no quotes
            nested = isinstance(value, Mapping) and "." not in key
            options[str(name)] |= flatten_keys({key: value}) if nested else {key: value}
    first = next((name for name, changes in options.items() if not changes), AS_IT_IS)
    if options.get(first):
        raise InputError(f'{origin}: "{first}" is the name of the unchanged case; choose another')
    return {first: {}} | options, origin, file


def _check(request: Request, name: str, point: Point, origin: str) -> None:
    try:
        with collected_warnings():
            case = tried(request.case, [request.policy], point)[0]
        if case.judged_by != request.case.judged_by:
            raise InputError(
                f"it is judged by {case.judged_by}, and the case by {request.case.judged_by}; "
                "give both a market, or neither"
            )
    except InputError as error:
        raise InputError(f'{origin}, option "{name}": {error}') from None


def _gains(summary: xr.Dataset, figure: str) -> pd.DataFrame:
    each = -sign_of(figure) * summary["each"].transpose("point", "plan", "member").values
    rows, exact = [], is_exact(summary)
    for paired in (each - each[0]).reshape(-1, each.shape[-1]):
        paired = paired[~np.isnan(paired)]
        rows.append(paired_gain(paired, exact) if len(paired) else (np.nan, np.nan, np.nan, ""))
    return pd.DataFrame(rows, columns=["gain", "low", "high", "verdict"])


def _comes_free(case: Case, point: Point) -> bool:
    costs = case.spec.costs
    paid = any(key.startswith("costs.") for key in point)
    priced = {"harvest.crews": costs.crew, "closed": costs.open_day}
    return not paid and any(
        re.match(_BUYS_MORE, key) and not any(key.endswith(k) and v for k, v in priced.items())
        for key in point
    )
