"""Figures in words, in the case's own units."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from twin.chain.metrics import figure_name, figure_of
from twin.chain.results import SEEN, UNKNOWN, breaches, sign_of, total
from twin.common.years import spans
from twin.runs.harm import LOSS_WORDS, mean_losses
from twin.runs.robustness import by_plan, differences, is_exact, robustness


def number(value: float) -> str:
    if not math.isfinite(value):
        return "–"
    if abs(value) >= 100 or abs(value - round(value)) < 1e-9:
        return f"{round(value):,}"
    return f"{value:.3g}" if abs(value) >= 1e-3 else f"{value:.1e}"


def rough(value: float) -> str:
    """To three figures, which is as much as a simulation knows: 1.66 million, or 23,400."""
    if not math.isfinite(value) or abs(value) < 1000:
        return number(value)
    value = float(f"{value:.3g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{value / size:,g} {word}"
    return number(value)


def percent(chance: float) -> str:
    """Never 0% of what may happen, nor 100% of what may not."""
    return (
        "under 1%" if 0 < chance < 0.005 else "over 99%" if 0.995 <= chance < 1 else f"{chance:.0%}"
    )


def amount(value: float, figure: str, attrs: Mapping[Any, Any]) -> str:
    """A value of a figure, with its unit."""
    unit: str = figure_of(figure).unit
    if unit == "share":
        return percent(value)
    if unit in ("day", "week", "month"):
        unit += "" if value == 1 else "s"
    else:
        unit = {"money": attrs.get("currency", ""), "quantity": attrs.get("unit", "")}.get(unit, "")
    return f"{number(value) if attrs.get('exhaustive') else rough(value)} {unit}".strip()


def season_name(results: xr.Dataset, member: object) -> str:
    kind = results.attrs["weather"]
    return f"{'' if kind == 'replay' else 'run ' if kind == 'draws' else 'sampled season '}{member}"


def ranked_plans(results: xr.Dataset) -> list[str]:
    """The best first."""
    figure, values = by_plan(results, None)
    keys = {
        str(p): (sign_of(figure) * v.mean(), bool(breaches(results, p)))
        for p, v in zip(results["plan"].values, values)
    }
    return sorted(keys, key=keys.__getitem__)


def seasons(results: xr.Dataset) -> str:
    """Such as "10 held-out years (2013-2022)"."""
    count, seen = results.sizes["member"], results["in_sample"].values
    plural = "s" if count > 1 else ""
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


def sample_labels(results: xr.Dataset) -> list[str]:
    """Sentences on the plans that have seen, or may have seen, the weather that judges them."""
    plans, seen, lines = results["plan"].values, results["in_sample"].values, []
    fit = results.attrs.get("fit_years")
    how = "planned or tuned" if fit in (None, "unknown") else f"planned, tuned or fitted ({fit})"
    if len(flattered := plans[(seen == SEEN).any(axis=1)]) and not is_exact(results):
        lines.append(
            f"In-sample: {', '.join(flattered)} was {how} on the weather that judges it "
            f"here, so its results look better than they are."
        )
    if fit == "unknown":
        lines.append(
            "The fit does not say which years it saw, so these results may be in-sample; fit again."
        )
    elif len(unknown := plans[(seen == UNKNOWN).any(axis=1)]):
        lines.append(
            f"It is not known which years {', '.join(unknown)} saw, "
            "so these results may be in-sample; name those years with --train."
        )
    return lines


def answer(results: xr.Dataset) -> str:
    """The results in a few sentences."""
    table, ranked = robustness(results), ranked_plans(results)
    broken = {plan: breaches(results, plan) for plan in ranked}
    lines = [_ranking(results, table, ranked)]
    if broken[ranked[0]]:
        lines.append(f"But {ranked[0]} {broken[ranked[0]]}.")
        if sound := [plan for plan in ranked if not broken[plan]]:
            lines.append(f"The best plan that keeps every hard limit is {sound[0]}.")
    return " ".join(lines)


def _harm(results: xr.Dataset, plan: str) -> str:
    own = results.sel(plan=plan)
    if "short_months" in results:
        short = float(total(own, "short_months").mean())
        months = amount(short, "short_months", {})
        return f", and leaves the mill short in {months} a season" if short else ""
    losses, unit, said = mean_losses(results, plan), results.attrs.get("unit"), []
    if lost := sum(losses.values()):
        main = [cause for cause in losses if losses[cause] >= lost / 10][:3]
        causes = ", ".join(f"{rough(losses[cause])} {LOSS_WORDS[cause]}" for cause in main)
        causes = f"({causes})" if len(losses) > 1 else LOSS_WORDS[main[0]]
        said.append(f"loses {rough(lost)} {unit} a season {causes}")
    if "shortage" in own and (short := float(total(own, "shortage").mean())):
        said.insert(short < lost, f"leaves contracts {rough(short)} {unit} short a season")
    return f". It {' and '.join(said)}" if said else ""


def _ranking(results: xr.Dataset, table: pd.DataFrame, ranked: list[str]) -> str:
    figure, also = results.attrs["judged_by"], _harm(results, ranked[0])
    best, name = table.loc[ranked[0]], figure_name(figure)

    def said(value: float) -> str:
        return amount(value, figure, results.attrs)

    extreme = "lowest" if sign_of(figure) > 0 else "highest"
    has = f"a mean {name} of" if len(ranked) == 1 else f"the {extreme} mean {name},"
    opening = f"Over {seasons(results)}, {ranked[0]} has {has} {said(best['mean'])}{also}."
    if len(ranked) == 1:
        if results.sizes["member"] == 1:
            return opening
        season = season_name(results, best["worst_member"])
        return f"{opening} At worst, in {season}, its {name} is {said(best['worst'])}."
    pair = differences(results.sel(plan=[ranked[1], ranked[0]])).iloc[0]
    if pair["verdict"] == "the same":
        return f"{opening} {ranked[1]} has the same {name} in every one{_harm(results, ranked[1])}."
    lead = f"Its {name} is {said(abs(pair['difference']))} better than {ranked[1]}"
    if is_exact(results):
        return f"{opening} {lead}."
    low, high = sorted(-sign_of(figure) * pair[["low", "high"]])
    interval = f" (95% interval {rough(low)} to {rough(high)})" if math.isfinite(low) else ""
    if pair["verdict"].startswith("better"):
        return f"{opening} {lead}{interval}."
    unit = "years" if results.attrs["weather"] == "replay" else "seasons"
    return f"{opening} {lead}{interval}, but these are too few {unit} to tell the two apart."
