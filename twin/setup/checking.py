"""What was understood of a case, and what looks wrong with it."""

from typing import Any

import numpy as np
import pandas as pd

from twin.case.case import Case, assumptions
from twin.case.fitted import Fitted
from twin.case.idle_keys import idle_keys
from twin.case.limit_checks import count_limits
from twin.case.policy import Policy
from twin.case.quality import Curve
from twin.common.years import spans
from twin.errors import InputError, collected_warnings, counted
from twin.planners.registry import PLANNERS
from twin.runs.wording import number
from twin.setup.findings import Findings
from twin.setup.plan_checks import CHECKS
from twin.weather.history import history, station_record
from twin.weather.ripening import Growth
from twin.weather.seasons import mean_season, replay

SHORT_RECORD_YEARS = 10
MOST_LOTS_SHOWN = 200
_STAGES = ("nursery", "land", "field", "harvest", "store", "market")


def check(case: Case) -> Findings:
    """Read all of a case, weather included. Faults raise; warnings are listed as problems."""
    found = Findings(notes=assumptions(case))
    with collected_warnings() as warned:
        _check(case, found)
    remarks = [*(remark.text for remark in case.remarks), *idle_keys(case, Policy()), *warned]
    remarks = [text for text in remarks if "of gaps in the season" not in text]  # said already
    found.problems = list(dict.fromkeys([*(f"{text}." for text in remarks), *found.problems]))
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
        "planners": list(PLANNERS[case.decides]),
    }
    if case.has_lots:
        found.understood["season"] = f"{case.start} to {case.season_end or 'the last harvest'}"
        found.understood["weeks_start"] = spec.week_starts
        found.understood["sites"] = {site: _site(case, i) for i, site in enumerate(case.sites)}
    if case.spec.hauls:
        found.understood["hauls"] = _hauls(case)
    if case.contracts is not None:
        found.understood["contracts"] = len(case.contracts)
    if limits := count_limits(case):
        found.understood["limits"] = limits
    if case.has_weather:
        _check_weather(case, found)
    if checks := CHECKS.get(case.decides):
        checks(case, found)


def _site(case: Case, index: int) -> dict[str, Any]:
    lots = case.scaled_lots[case.lot_sites == index]
    facts: dict[str, Any] = {"lots": len(lots)}
    if "harvest_quantity" in lots:
        facts["quantity"] = float(lots["harvest_quantity"].sum())
    facts["capacity_a_week"] = (
        float(case.capacities[index]) if np.isfinite(case.capacities[index]) else "no limit"
    )
    if case.daily_sites[index]:
        facts |= _daily_intake(case, index)
    if case.spec.hauls:
        facts = _with_hauls(case, index, facts)
    if case.has_weather and case.sites[index] in case.stations:
        facts["weather"] = station_record(case, case.sites[index]).describe()
    return facts


def _with_hauls(case: Case, index: int, facts: dict[str, Any]) -> dict[str, Any]:
    """No lot belongs to a site, so each figure says which lots it is of."""
    lots = case.routes["lot"]
    here = case.routes["site"] == index
    names = {
        "lots": "lots_cheapest_here",
        "quantity": "quantity_of_those",
        "full_days_of_intake_needed": "full_days_of_intake_for_those",
    }
    return {
        "lots_it_may_take": int(here.sum()),
        "lots_with_no_other_site": int((here & ~lots.duplicated(keep=False)).sum()),
        **{shown: facts[name] for name, shown in names.items() if name in facts},
        **{name: fact for name, fact in facts.items() if name not in names},
    }


def _hauls(case: Case) -> dict[str, Any]:
    lots, costs, spec = case.routes["lot"], case.routes["cost"], case.spec
    span = " to ".join(dict.fromkeys(f"{cost:,.6g}" for cost in (costs.min(), costs.max())))
    return {
        "lots_with_a_choice_of_sites": int((lots.value_counts() > 1).sum()),
        "cost": f"{span} {spec.currency}".strip() + f"/{spec.unit}",
    }


def _curve(curve: Curve) -> dict[str, str]:
    """Its rows in words. The user must see that each column was read as it was meant."""
    rows = {}
    for i, heat in enumerate(curve.heat):
        when = f"{abs(heat):g} GDU {'before' if heat < 0 else 'past'} ripe" if heat else "ripe"
        reading = "" if curve.reading is None else f"reading {curve.reading[i]:g}, "
        shares = 100 * curve.yield_share[i], 100 * curve.price_share[i]
        rows[when] = "{}{:.4g}% of the yield, {:.4g}% of the price".format(reading, *shares)
    return rows | {"beyond that": "bypassed"}


def _daily_intake(case: Case, index: int) -> dict[str, Any]:
    limits, site = case.daily_capacities[index], case.spec.sites[case.sites[index]]
    facts: dict[str, Any] = {"closed": list(map(str, site.closed))}
    if site.daily_capacity is not None:
        own = case.as_planted(None)[case.lot_sites == index]
        facts["capacity_a_day"] = site.daily_capacity
        with np.errstate(divide="ignore", invalid="ignore"):
            days = own["harvest_quantity"] / limits[own["crop"]]
        facts["full_days_of_intake_needed"] = float(days.sum())
    return facts


def _crop(case: Case, index: int) -> dict[str, Any]:
    crop, own = case.crops[index], case.as_planted(None)["crop"] == index
    keys = ["max_days", "max_hold_days", "value_loss_per_day", "frost_c"]
    varieties = case.options["variety"][case.options["crop"] == index].unique()
    facts: dict[str, Any] = {
        "lots": int(own.sum()),
        "heat": str(crop.heat),
        "varieties": [v for v in varieties if v],
    }
    if crop.curve:
        facts["curve"], keys = _curve(crop.curve), ["max_days", "frost_c"]
    return facts | {key: value for key in keys if (value := getattr(crop, key)) is not None}


def _show_fit(case: Case, fitted: Fitted, found: Findings) -> None:
    """Only what the fit itself says. The case's remarks name where it is overruled."""
    error = fitted.keys.get("field", {}).get("heat_need_error", 0)
    rows = pd.concat([case.lots, case.alternatives], ignore_index=True).dropna(
        subset="required_gdus"
    )
    rows = rows[~rows["need_is_own"] & (rows["required_gdus_error"] > 0)].drop_duplicates("variety")
    errors = fitted.rows_for(rows["variety"])["required_gdus_error"].set_axis(rows.index)
    rows = rows.assign(error=errors.fillna(rows["required_gdus_error"]))
    found.understood["fit"] = {
        "years": spans(fitted.years) if fitted.years else "not known",
        "error in heat needs": f"{error:.1%}",
    } | {
        row.variety or "no variety": f"{number(row.required_gdus)} GDU ± {row.error:.1%}"
        for row in rows[:MOST_LOTS_SHOWN].itertuples()
    }


def _show_days_to_maturity(case: Case, found: Findings) -> None:
    options = case.options.assign(need=Growth.of_all(case).need).dropna(subset="days_to_maturity")
    if options.empty:
        return
    names = case.lot_index[options["lot"]] + (", " + options["variety"]).replace(", ", "")
    shown = {
        name: f"{days:g} days is {number(need)} GDU"
        for name, days, need in zip(
            names[:MOST_LOTS_SHOWN], options["days_to_maturity"], options["need"]
        )
    }
    more = len(options) - len(shown)
    found.understood["days_to_maturity"] = shown | ({"more": more} if more else {})
    found.problems.append(
        "Heat needs that come from days_to_maturity are rough: each is the mean season's heat in "
        "so many days from the middle of the lot's window. Give required_gdus where you know it."
    )


def _check_weather(case: Case, found: Findings) -> None:
    records = [station_record(case, name) for name in case.stations]
    if case.spec.stations:
        found.understood["stations"] = {
            name: {"lots": int((case.lot_stations == i).sum()), "weather": record.describe()}
            | place.model_dump(include={"heat_factor", "latitude"}, exclude_none=True)
            for i, ((name, place), record) in enumerate(zip(case.weather_files.items(), records))
        }
    if case.spec.crops or len(case.crops) > 1 or case.has_curves:
        found.understood["crops"] = {crop.name: _crop(case, i) for i, crop in enumerate(case.crops)}
    elif any(file.gdu_column is None for file in case.weather_files.values()):
        found.understood["heat"] = str(case.crops[0].heat)
    if case.catalogue.fitted and "need_is_own" in case.lots:
        _show_fit(case, case.catalogue.fitted, found)
    if "days_to_maturity" in case.lots:
        _show_days_to_maturity(case, found)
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
        found.problems.append(f"The seasons of {spans(absent)} are left out because of long gaps.")
    if len(years) < SHORT_RECORD_YEARS:
        found.problems.append(
            f"The record is short: {counted(len(years), 'whole season')}. With under "
            f"{SHORT_RECORD_YEARS}, odds are rough and plans can rarely be told apart."
        )
