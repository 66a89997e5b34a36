"""Comparing named options, each of which is a set of changes to the case, net of their costs.

Every option is one point of a study, and the first point is the unchanged case. All points meet
the same seasons, so an option's gain is measured member by member against that baseline.

The gain is in the figure that judges the case, such as profit or cost. That figure already counts
the costs that an option sets, so nothing is subtracted here.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.plan import Plan
from twin.case.settings import flatten_keys, read_toml
from twin.chain.results import sign_of
from twin.errors import InputError, RunError, collected_warnings, format_names
from twin.runs.robustness import PairedGain, is_exact, paired_gain
from twin.storage.files import PathLike, Source
from twin.studies.what_ifs.design import Point, check_point
from twin.studies.what_ifs.notes import StudyNote, all_texts, answer_texts, notes_on_plans
from twin.studies.what_ifs.options import AS_IT_IS, Options
from twin.studies.what_ifs.outcomes import outcome_table, summarise_members
from twin.studies.what_ifs.running import run_study
from twin.studies.what_ifs.setting_up import StudyRequest

OptionsLike: TypeAlias = Mapping[str, Point] | PathLike

# The keys for land, crews, planters and capacity, which in real life have a price.
RESOURCE_KEYS = re.compile(
    r"area_factor|harvest\.crews|field\.\w+_per_day|sites\..*(capacity|closed)"
)
NO_GAIN_MEASURED = PairedGain(np.nan, np.nan, np.nan, "")  # for an option that failed


class _NamedOptions(NamedTuple):
    changes: dict[str, Point]  # by the option's name; the first option changes nothing
    origin: str  # how messages name their source, such as "options.toml"
    file: Path | None  # None if they were given as a mapping


def compare_options(request: StudyRequest, given: OptionsLike) -> Options:
    """Run each option, and measure what it gains over the unchanged case."""
    options = _read_options(given)
    request = _with_default_planner(request)
    # Check each option alone first, so that an error can name it.
    for name, point in options.changes.items():
        try:
            _check_option(request, point)
        except InputError as error:
            raise InputError(f'{options.origin}, option "{name}": {error}') from None
    names = list(options.changes)
    points = list(options.changes.values())
    # This check of all together gives each option's case, and issues the warnings.
    cases, doubts = request.check(points)

    figure = request.case.judged_by
    study = request.make_study(partial(summarise_members, figure=figure, by_member=True))
    results = run_study(study, points, doubts, request.workers)
    summary = results.dataset
    baseline_error = summary["error"].values[0]
    if baseline_error:
        raise RunError(
            f"the case as it is failed, so no option can be set against it: {baseline_error}"
        )

    notes = notes_on_plans(summary) + results.notes
    notes += _notes_on_missing_costs(request.case, options.changes)
    inputs = request.input_files(cases)
    if options.file is not None:
        inputs += (options.file,)
    return Options(
        table=_option_table(summary, names, figure),
        changes=options.changes,
        plans=_plans_by_option(results.plans, names) if request.replan else {},
        attrs=summary.attrs | {"replanned": int(request.replan)},
        notes=all_texts(notes),
        inputs=inputs,
        _answer_notes=answer_texts(notes),  # only the notes that are marked `in_answer`
    )


def _read_options(given: OptionsLike) -> _NamedOptions:
    """Read options from a TOML file or a mapping."""
    if isinstance(given, str | Path):
        source = Source.read(given)
        changes = _parse_tables(read_toml(source), source.name)
        return _NamedOptions(changes, source.name, source.path)
    origin = "the options"
    return _NamedOptions(_parse_tables(given, origin), origin, file=None)


def _parse_tables(tables: object, origin: str) -> dict[str, Point]:
    """Give each option's changes, after a baseline, which is added if the user named none."""
    if not isinstance(tables, Mapping) or not any(tables.values()):
        raise InputError(
            "no option changes anything",
            file=origin,
            fix='write each as [NAME], and then "KEY" = VALUE',
        )

    changes: dict[str, Point] = {}
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            raise InputError(
                f"{name} is in no option", file=origin, fix="put it under a heading, as [NAME]"
            )
        changes[str(name)] = _with_dotted_keys(table)

    baseline = next((name for name, point in changes.items() if not point), AS_IT_IS)
    if changes.get(baseline):
        raise InputError(
            f'"{baseline}" is the name of the unchanged case', file=origin, fix="choose another"
        )
    return {baseline: {}, **changes}


def _with_dotted_keys(table: Mapping[str, Any]) -> Point:
    """Flatten the nested tables that TOML makes of a dotted key that has no quotes."""
    point: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and "." not in key:
            point |= flatten_keys({key: value})
        else:
            point[key] = value
    return point


def _with_default_planner(request: StudyRequest) -> StudyRequest:
    """Choose the best planner for the kind of case, if options are to be planned without one."""
    if not request.replan or request.policy.planner is not None:
        return request
    # Two names: this kind's best planner for many seasons, and its best for a single season.
    best_planners = kind_of(request.case).vss_planners
    if not best_planners:  # no planner of this kind uses many seasons
        return request
    best_planner = best_planners[0]
    return replace(request, policy=replace(request.policy, planner=best_planner, name=best_planner))


def _check_option(request: StudyRequest, point: Point) -> None:
    """Refuse an option that is not valid, or that cannot be compared with the unchanged case."""
    with collected_warnings():  # silenced, as `request.check` gives them later
        option_case, _ = check_point(request.case, [request.policy], point)
    if option_case.judged_by != request.case.judged_by:
        raise InputError(
            f"it is judged by {option_case.judged_by}, and the case by {request.case.judged_by}",
            fix="give both a market, or neither",
        )


def _option_table(summary: xr.Dataset, names: list[str], figure: str) -> pd.DataFrame:
    """Give a row for each option and plan: its mean `figure`, its gain, and the other figures."""
    outcomes = outcome_table(summary)
    outcomes.insert(0, "option", np.array(names)[outcomes.pop("point")])

    gains = _gain_table(summary, figure)
    if "fixed_cost" in outcomes:
        # This column is only for information: the gain already counts these costs.
        fixed_costs = summary["fixed_cost"].fillna(0)
        gains["extra_fixed_cost"] = (fixed_costs - fixed_costs[0]).values.ravel()

    leading_columns = ["option", "plan", figure]
    other_figures = outcomes.drop(columns=leading_columns)
    return pd.concat([outcomes[leading_columns], gains, other_figures], axis=1)


def _gain_table(summary: xr.Dataset, figure: str) -> pd.DataFrame:
    """Give a row for each option and plan, with its gain over the same plan at the baseline."""
    values = summary["by_member"].transpose("point", "plan", "member").values
    minimising_sign = sign_of(figure)  # 1 if less is better, and -1 if more is
    benefits = -minimising_sign * values  # so that more is better
    gains = benefits - benefits[0]

    has_no_sampling_error = is_exact(summary)  # the members are all the seasons that can happen
    rows = []
    for member_gains in gains.reshape(-1, summary.sizes["member"]):
        measured = member_gains[~np.isnan(member_gains)]
        rows.append(
            paired_gain(measured, has_no_sampling_error) if len(measured) else NO_GAIN_MEASURED
        )
    return pd.DataFrame(rows, columns=["gain", "low", "high", "verdict"])


def _plans_by_option(
    plans_by_point: dict[int, dict[str, Plan]], names: list[str]
) -> dict[str, Plan]:
    plans = {}
    for index, point_plans in plans_by_point.items():
        (plan,) = point_plans.values()  # a sweep that plans again has a single policy
        plans[names[index]] = plan
    return plans


def _notes_on_missing_costs(case: Case, changes: dict[str, Point]) -> list[StudyNote]:
    names = [name for name, point in changes.items() if _changes_resources_for_free(case, point)]
    if not names:
        return []
    return [StudyNote(f"No cost is given for {format_names(names)}; add one, such as costs.fixed.")]


def _changes_resources_for_free(case: Case, point: Point) -> bool:
    """Say whether an option changes a resource that neither it nor the case puts a price on."""
    if any(key.startswith("costs.") for key in point):
        return False
    return any(RESOURCE_KEYS.match(key) and not _has_price(case, key) for key in point)


def _has_price(case: Case, resource_key: str) -> bool:
    """Say whether the case itself charges for crews or open days, if the key changes those."""
    if resource_key.endswith("harvest.crews"):
        return bool(case.spec.costs.crew)
    if resource_key.endswith("closed"):
        return bool(case.spec.costs.open_day)
    return False
