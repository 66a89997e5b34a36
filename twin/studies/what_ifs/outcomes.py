"""A row for each point and plan, with its mean figures; and limits that such a row may pass."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.chain.metrics import LOSSES, figure_name, figure_names, figure_of
from twin.chain.results import SEEN, UNKNOWN, hard_shortage, sign_of, total
from twin.common.risk import cvar
from twin.errors import InputError, choose_from
from twin.runs.robustness import has_capacity, overflows
from twin.runs.wording import format_number, sample_labels

SHARED_OUT = (*LOSSES, "lost")  # also given as shares of what was grown
ROWS = ("point", "plan")


@dataclass(frozen=True)
class OutcomeLimit:
    figure: str
    above: bool
    value: float

    def __str__(self) -> str:
        shown = (
            f"{100 * self.value:g}%"
            if figure_of(self.figure).unit == "share"
            else format_number(self.value)
        )
        name = figure_name(self.figure.removesuffix("_share"))
        return f"{name} {'passes' if self.above else 'falls below'} {shown}"

    def passed(self, table: pd.DataFrame) -> pd.Series:
        """A figure that a point's case does not have is 0 there."""
        values = table.reindex(columns=[self.figure])[self.figure].fillna(0)
        return values > self.value if self.above else values < self.value


def summarised(results: xr.Dataset, figure: str, *, by_member: bool = False) -> xr.Dataset:
    """Each figure's mean, and the spread of this one. `by_member` also keeps it as `each`."""
    names = [figure, *results.attrs["figures"].split()]
    lacking = results.assign({figure: results.get(figure, results["cost"] * np.nan)})
    totals = {n: total(lacking, n).where(lacking[n].notnull().any("site")) for n in names}
    means: dict[str, Any] = {name: own.values.mean(axis=-1) for name, own in totals.items()}
    each, sign = totals[figure].values, sign_of(figure)
    found = {
        figure: means[figure],
        f"{figure}_p10": np.quantile(each, 0.1, axis=-1),
        f"{figure}_p90": np.quantile(each, 0.9, axis=-1),
        f"{figure}_cvar": sign * np.apply_along_axis(cvar, -1, sign * each),
    } | means
    if "grown" in means:
        found["lost"] = sum(np.nan_to_num(means.get(cause, 0)) for cause in LOSSES)
        grown = np.where(means["grown"] > 0, means["grown"], 1)
        found |= {f"{name}_share": found[name] / grown for name in SHARED_OUT if name in found}
    if has_capacity(results):
        found["overflow_chance"] = overflows(results).any(("site", "week")).mean("member").values
    labels = results["in_sample"].values
    unknown = (labels == UNKNOWN).any(axis=-1)
    found["in_sample"] = np.where(unknown, np.nan, (labels == SEEN).mean(axis=-1))
    short = (hard_shortage(results) > 0).any("member") | (results["broken_limits"] != "")
    if "most_farms" in results and (most := results.attrs["max_farms"]):
        short |= (results["most_farms"] > most).any(("member", "site"))
    found["breaks_a_limit"] = short.transpose(*ROWS).values
    variables = {name: (ROWS, values) for name, values in found.items()}
    coords = {name: results[name].values for name in ROWS}
    summary = xr.Dataset(variables, coords, results.attrs)
    return summary.assign(each=totals[figure].reset_coords(drop=True)) if by_member else summary


def outcome_table(summary: xr.Dataset) -> pd.DataFrame:
    """With the columns `point`, `plan` and, if any point failed, `error`."""
    figures = [name for name in summary if name not in ("each", "breaks_a_limit")]
    table = summary[figures].reset_coords(drop=True).to_dataframe(ROWS).reset_index()
    if summary.attrs["failed"]:
        table["error"] = summary["error"].values[table["point"]]
    return table


def cautions(summary: xr.Dataset) -> list[str]:
    """Of plans that have seen the weather that judges them, and of those that break limits."""
    seen = summary["in_sample"].isel(point=summary["error"].values == "")
    labels = np.where(seen.isnull().any("point"), UNKNOWN, SEEN * (seen > 0).any("point"))
    plans = summary["plan"].values if summary.sizes["plan"] > 1 else np.array(["the plan"])
    labelled = xr.Dataset({"in_sample": (("plan", "member"), labels[:, None])}, {"plan": plans})
    notes = sample_labels(labelled.assign_attrs(summary.attrs))
    for plan in plans[(summary["breaks_a_limit"] == 1).any("point").values]:
        who = "The plan" if len(plans) == 1 else f"Plan {plan}"
        notes.append(f"{who} breaks a hard limit at some points; `twin stress` says which.")
    return notes


def pressing(notes: tuple[str, ...]) -> list[str]:
    """Those that belong in a study's answer."""
    return [note for note in notes if re.match(r"In-sample|\S+ of \S+ points? failed", note)]


def parse_limit(text: str, cases: list[Case]) -> OutcomeLimit:
    found = re.fullmatch(r"\s*(\w+)\s*([<>])=?\s*(-?\d+\.?\d*(?:e[+-]?\d+)?)\s*(%?)\s*", text)
    if not found:
        raise InputError(
            f"the limit {text!r} cannot be read; write one such as 'waste>5%' or 'profit<0'"
        )
    figure, value = (
        found[1].replace("bypassed", "abandoned"),
        float(found[3]) / (100 if found[4] else 1),
    )
    known = list(dict.fromkeys(name for case in cases for name in figure_names(case, False)))
    known += ["lost"] if "grown" in known else []
    known += [f"{name}_share" for name in SHARED_OUT if name in known]
    known += ["overflow_chance"] if "max_gap" in known else []
    known += [f"{cases[0].judged_by}_{key}" for key in ("p10", "p90", "cvar")]
    figure += "_share" if found[4] and figure in SHARED_OUT else ""
    if figure not in known:
        raise InputError(
            f"the limit names no figure of this case, {figure!r}; {choose_from(figure, known)}"
        )
    if found[4] and figure_of(figure).unit != "share":
        raise InputError(f"{figure} is not a share, so its limit cannot be in %; give it in units")
    return OutcomeLimit(figure, found[2] == ">", value)


def point_words(values: Any) -> str:
    def said(key: str, value: Any) -> str:
        if key == "weather.warmer":
            return f"{abs(value):.2g} °C {'warmer' if value >= 0 else 'colder'}"
        return f"{key} = {format_number(value) if isinstance(value, float) else value}"

    return ", ".join(said(key, value) for key, value in values.items())
