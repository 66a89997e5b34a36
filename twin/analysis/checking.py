"""What was understood of a case, and what looks wrong with it."""

from typing import Any

import numpy as np

from twin.analysis.findings import Findings
from twin.case.case import Case
from twin.case.idle_keys import idle_keys
from twin.case.kinds import kind_of
from twin.case.policy import Policy
from twin.errors import InputError, collected_warnings
from twin.parts import load_part
from twin.weather.ensemble import heat_rule
from twin.weather.history import history, site_record
from twin.weather.seasons import mean_season, replay
from twin.years import spans

SHORT_RECORD_YEARS = 10
_STAGES = ("nursery", "land", "field", "harvest", "store", "market")


def check(case: Case) -> Findings:
    """Read all of a case, weather included. Faults raise; doubts are listed as problems."""
    found = Findings()
    with collected_warnings() as warned:
        _check(case, found)
    doubts = [*(doubt.text for doubt in case.doubts), *idle_keys(case, Policy()), *warned]
    doubts = [text for text in doubts if "for gaps in the season" not in text]  # said already
    found.problems = list(dict.fromkeys([*(f"{text}." for text in doubts), *found.problems]))
    return found


def _check(case: Case, found: Findings) -> None:
    spec = case.spec
    found.understood = {
        "case": case.name,
        "decides": case.decides,
        "judged_by": case.judged_by,
        "lots": len(case.lots),
        "unit": spec.unit,
        "stages": [stage for stage in _STAGES if stage in spec.model_fields_set],
        "planners": list(kind_of(case).planners),
    }
    if case.has_lots:
        found.understood["season"] = f"{case.start} to {case.season_end or 'the last harvest'}"
        found.understood["weeks_start"] = spec.week_starts
        found.understood["sites"] = {site: _site(case, i) for i, site in enumerate(case.sites)}
    if case.contracts is not None:
        found.understood["contracts"] = len(case.contracts)
    if case.has_weather:
        _check_weather(case, found)
    if checks := kind_of(case).checks:
        load_part(checks)(case, found)


def _site(case: Case, index: int) -> dict[str, Any]:
    lots = case.lots[case.lot_sites == index]
    facts: dict[str, Any] = {"lots": len(lots)}
    if "harvest_quantity" in lots:
        facts["quantity"] = float(lots["harvest_quantity"].sum())
    facts["capacity_a_week"] = (
        float(case.capacities[index]) if np.isfinite(case.capacities[index]) else "no limit"
    )
    if case.has_weather:
        facts["weather"] = site_record(case, case.sites[index]).describe()
    return facts


def _check_weather(case: Case, found: Findings) -> None:
    records = [site_record(case, site) for site in case.sites]
    if any(site.gdu_column is None for site in case.spec.sites.values()):
        found.understood["heat"] = heat_rule(case)
    found.problems += dict.fromkeys(f"{r.name}: {p}." for r in records for p in r.problems)
    history(case)
    try:
        real = replay(case)
        mean_season(case)
    except InputError as error:
        found.problems.append(f"{error}.")
        return
    years = real["member"].values.tolist()
    found.understood["seasons_on_record"] = spans(years)
    if absent := [year for year in range(years[0], years[-1]) if year not in years]:
        found.problems.append(f"The seasons of {spans(absent)} are left out, for long gaps.")
    if len(years) < SHORT_RECORD_YEARS:
        found.problems.append(
            f"The record is short: {len(years)} whole season(s). With under {SHORT_RECORD_YEARS}, "
            "odds are rough and plans can rarely be told apart."
        )
