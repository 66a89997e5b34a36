"""Figures in words, in the case's own units."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from twin.analysis.robustness import differences, is_exact, robustness
from twin.chain.ledger import LOSSES
from twin.chain.results import SEEN, sign_of, total
from twin.weather.record import spans


def number(value: float) -> str:
    if not math.isfinite(value):
        return "–"
    if abs(value) >= 100 or abs(value - round(value)) < 1e-9:
        return f"{round(value):,}"
    return f"{value:.3g}" if abs(value) >= 1e-3 else f"{value:.1e}"


def figure_name(figure: str) -> str:
    return figure.replace("_per_day", " a day").replace("_", " ")


def amount(value: float, figure: str, attrs: Mapping[Any, Any]) -> str:
    """A value of the headline figure, with its unit."""
    unit = "months" if figure.endswith("deviation") else attrs.get("currency", "")
    return f"{number(value)} {unit}".strip()


def seasons(results: xr.Dataset) -> str:
    """Such as "10 held-out years (2013-2022)"."""
    count, seen = results.sizes["member"], results["in_sample"].values
    plural = "s" * (count > 1)
    label = "in-sample " if (seen == SEEN).any() else ""
    if results.attrs["weather"] == "replay":
        if label and not (seen == SEEN).any(axis=0).all():
            label = "partly in-sample "
        elif (seen == 0).all() and results["promised"].notnull().any():
            label = "held-out "
        return (
            f"{count} {label or 'replayed '}year{plural} ({spans(list(results['member'].values))})"
        )
    if results.attrs["weather"] == "draws":
        return f"{count:,} {label}{'outcome' if is_exact(results) else 'simulated run'}{plural}"
    return f"{count:,} {label}sampled season{plural}"


def answer(results: xr.Dataset) -> str:
    """The results in a sentence or two."""
    figure, table = results.attrs["judged_by"], robustness(results)
    ranked = table["mean"].mul(sign_of(figure)).sort_values(kind="stable").index
    best, name = table.loc[ranked[0]], figure_name(figure)

    def said(value: float) -> str:
        return amount(value, figure, results.attrs)

    also = ""
    if "short_months" in results:
        short = float(total(results, "short_months").sel(plan=ranked[0]).mean())
        also = f", and leaves the mill short in {number(short)} month(s) a season"
    elif "grown" in results:
        own = results.sel(plan=ranked[0])
        lost = sum(float(total(own, cause).mean()) for cause in LOSSES if cause in own)
        also = f", and loses {number(lost)} {results.attrs['unit']} a season" * bool(lost)
    if len(ranked) == 1:
        opening = (
            f"Over {seasons(results)}, {ranked[0]} has a mean {name} of {said(best['mean'])}{also}."
        )
        if results.sizes["member"] == 1:
            return opening
        when = "" if results.attrs["weather"] == "replay" else "member "
        return f"{opening} At worst, in {when}{best['worst_member']}, it is {said(best['worst'])}."
    extreme = "lowest" if sign_of(figure) > 0 else "highest"
    opening = (
        f"Over {seasons(results)}, {ranked[0]} has the {extreme} mean {name}, "
        f"{said(best['mean'])}{also}."
    )
    pair = differences(results.sel(plan=[ranked[1], ranked[0]])).iloc[0]
    if pair["verdict"] == "the same":
        return f"{opening} So has {ranked[1]}, in every one of them."
    lead = f"That is {said(abs(pair['difference']))} better than {ranked[1]}"
    if is_exact(results):
        return f"{opening} {lead}."
    low, high = sorted(-sign_of(figure) * pair[["low", "high"]])
    interval = f" (95% interval {number(low)} to {number(high)})" if math.isfinite(low) else ""
    if pair["verdict"] == "better":
        return f"{opening} {lead}{interval}."
    unit = "years" if results.attrs["weather"] == "replay" else "members"
    return f"{opening} {lead}{interval}, but these are too few {unit} to tell the two apart."
