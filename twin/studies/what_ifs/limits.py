"""The user's limit on an outcome, such as "waste>5%", beyond which a plan counts as failing."""

import re
from dataclasses import dataclass

import pandas as pd

from twin.case.case import Case
from twin.chain.metrics import figure_name, figure_names, figure_of
from twin.errors import InputError, choose_from
from twin.runs.wording import format_number
from twin.studies.what_ifs.outcomes import FIGURES_WITH_SHARES

LIMIT_PATTERN = re.compile(
    r"""
    \s* (?P<figure> \w+ )
    \s* (?P<comparison> [<>] ) =?
    \s* (?P<number> -? \d+ \.? \d* (?: e [+-]? \d+ )? )
    \s* (?P<percent> %? ) \s*
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class OutcomeLimit:
    """A bound on a column of `outcomes.outcome_table`."""

    figure: str  # the column's name, such as "profit" or "waste_share"
    above: bool  # a plan fails above the value; otherwise it fails below
    value: float  # in the figure's unit, so a share runs from 0 to 1

    def __str__(self) -> str:
        if figure_of(self.figure).unit == "share":
            value = f"{100 * self.value:g}%"
        else:
            value = format_number(self.value)
        name = figure_name(self.figure.removesuffix("_share"))
        verb = "passes" if self.above else "falls below"
        return f"{name} {verb} {value}"

    def passed(self, table: pd.DataFrame) -> pd.Series:
        """Say for each row whether its figure is beyond the limit, so that the plan fails."""
        values = figure_or_zero(table, self.figure)
        if self.above:
            return values > self.value
        return values < self.value


def figure_or_zero(table: pd.DataFrame, figure: str) -> pd.Series:
    """Give a figure's column, with 0 at each point whose case does not have the figure."""
    return table.reindex(columns=[figure])[figure].fillna(0)


def parse_limit(text: str, cases: list[Case]) -> OutcomeLimit:
    """Read a limit such as "profit<0". At least one of the cases must have its figure."""
    match = LIMIT_PATTERN.fullmatch(text)
    if not match:
        raise InputError(
            f"the limit {text!r} cannot be read", fix="write one such as 'waste>5%' or 'profit<0'"
        )

    # Reports say "bypassed" for the figure `abandoned`, so users may write either.
    figure = match["figure"].replace("bypassed", "abandoned")
    value = float(match["number"])
    is_percentage = bool(match["percent"])
    if is_percentage:
        value /= 100
        if figure in FIGURES_WITH_SHARES:
            figure += "_share"

    allowed = _figures_to_limit(cases)
    if figure not in allowed:
        raise InputError(
            f"the limit names no figure of this case, {figure!r}", fix=choose_from(figure, allowed)
        )
    if is_percentage and figure_of(figure).unit != "share":
        raise InputError(
            f"{figure} is not a share, so its limit cannot be in %", fix="give it in units"
        )
    return OutcomeLimit(figure, above=match["comparison"] == ">", value=value)


def _figures_to_limit(cases: list[Case]) -> list[str]:
    """List the figures that `outcomes.summarise_members` will give for these cases."""
    names = [name for case in cases for name in figure_names(case, may_hold_lots=False)]
    names = list(dict.fromkeys(names))
    if "grown" in names:  # `lost` is the sum of all losses of the crop that was grown
        names.append("lost")
    names += [f"{name}_share" for name in FIGURES_WITH_SHARES if name in names]
    if "max_gap" in names:  # only a case with a capacity has this figure
        names.append("overflow_chance")
    names += [f"{cases[0].judged_by}_{statistic}" for statistic in ("p10", "p90", "cvar")]
    return names
