"""Keys that are set, but can have no effect in this case."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from glob import escape

import numpy as np

from twin.case.case import Case
from twin.case.kinds import can_look_ahead, can_wait_for_a_site, kind_of
from twin.case.policy import Policy
from twin.case.schema import OneCrop, Place
from twin.case.settings import dotted
from twin.tables.remarks import Idle


def idle_keys(case: Case, policy: Policy, updating: bool = False) -> list[str]:
    """A sentence for each cause, with the keys of the case and of the policy that it idles."""
    written = [*dotted(case.content), *dotted({"rules": policy.rules})]
    written += [f"planner.{key}" for key in policy.settings]
    found = []
    own = kind_of(case).idle_keys(case)
    for patterns, idle, why in (
        *own,
        *_sections(case),
        *_stages(case, policy),
        *_rules(case, policy),
        *_limits(case, updating),
        *_planning(case, policy, updating),
    ):
        if idle and (keys := _matching(written, patterns)):
            written = [key for key in written if key not in keys]
            verb = "has" if len(keys) == 1 else "have"
            found.append(f"{', '.join(keys)} {verb} no effect, as {why}")
    return found


def named_as_idle(text: str) -> list[str]:
    """The keys that a sentence of `idle_keys` names. Any other warning has none."""
    found = re.match(r"(.+?) (has|have) no effect, as ", text)
    return found[1].split(", ") if found else []


def idle_sampling_keys(case: Case) -> list[str]:
    return sampling_keys(list(dotted(case.content)))


def sampling_keys(keys: list[str]) -> list[str]:
    return _matching(keys, "weather.sampler|weather.block_days|weather.trend_year|weather.outlook*")


def _matching(keys: list[str], patterns: str) -> list[str]:
    return [key for key in keys if any(fnmatchcase(key, p) for p in patterns.split("|"))]


def _sections(case: Case) -> Iterator[Idle]:
    spec, lots = case.spec, case.lots
    by_heat, files = "required_gdus" in lots, spec.weather_files.values()
    limits = (spec.field.max_rain_mm, spec.harvest.max_rain_mm, *(c.frost_c for c in case.crops))
    keys = ("base", "cap", "method", "day_length_power", "stages.*", "max_days")
    of_crops = "|".join(f"crops.*.{key}" for key in keys)
    yield (
        "crop.*|field.heat_need_error|s*.*.heat_factor*|" + of_crops,
        not by_heat,
        "no lot ripens by heat",
    )
    yield (
        "weather.*|stations.*|sites.*.weather|sites.*.gdu_column|sites.*.units|sites.*.rain_units|"
        "sites.*.columns.*|sites.*.sheet|sites.*.station|sites.*.use_daily_mean",
        not by_heat and all(limit is None for limit in limits),
        "nothing in the case depends on weather",
    )
    yield (
        "crop.base|crop.cap|crop.method",
        all(f.gdu_column for f in files),
        "heat comes from gdu_column",
    )
    stations = {case.stations[number] for number in np.unique(case.lot_stations)}
    for name in sorted(spec.sites.keys() - {case.sites[n] for n in case.routes["site"].unique()}):
        idle = ("capacity", "daily_capacity*", "closed") if name in stations else ("*",)
        yield "|".join(f"sites.{escape(name)}.{k}" for k in idle), True, "no lot goes to that site"
    for name, site in sorted(spec.sites.items()):
        unused = files and not (site.weather and name in stations)
        patterns = "|".join(f"sites.{escape(name)}.{k}" for k in Place.model_fields)
        yield patterns, unused, "no lot has that weather"
    for name in sorted(spec.stations.keys() - stations):
        yield f"stations.{escape(name)}.*", True, "no lot lies at that station"
    for name in sorted(spec.crops.keys() - {crop.name for crop in case.crops}):
        yield f"crops.{escape(name)}.*", True, "no lot grows that crop"
    keeping = ("max_hold_days", "value_loss_per_day")
    replaced = [f"crops.{escape(name)}" for name in case.curves]
    replaced += ["harvest"] if all(crop.curve for crop in case.crops) else []
    yield (
        "|".join(f"{section}.{key}" for section in replaced for key in keeping),
        case.has_curves,
        "the crop's quality curve takes their place",
    )
    own = [spec.crops.get(crop.name, OneCrop()).model_fields_set for crop in case.crops]
    for key in OneCrop.model_fields:
        usual = "|".join(f"{section}.{key}*" for section in ("crop", "harvest", "field"))
        yield usual, all(key in keys for keys in own), f"every crop has its own {key}"
    sampler = spec.weather.sampler
    yield "weather.block_days", sampler != "bootstrap", "weather.sampler is not bootstrap"
    warmed = sum(month.warmer is not None for month in spec.weather.months.values())
    yield "weather.trend_year", warmed == 12, "weather.months takes the place of the trend"
    dry = spec.field.max_rain_mm is None and spec.harvest.max_rain_mm is None
    yield "weather.*rain_factor", dry, "no max_rain_mm stops work on wet days"
    wetter = [spell.rain_factor != 1 and not spell.degrees for spell in spec.weather.spells]
    yield "weather.spells", dry and all(wetter) and wetter, "no max_rain_mm stops work on wet days"
    yield "weather.trend_year", sampler != "generator", "weather.sampler is not generator"


def _stages(case: Case, policy: Policy) -> Iterator[Idle]:
    spec, lots = case.spec, case.lots
    field, harvest, store, market = spec.field, spec.harvest, spec.store, spec.market
    if nursery := spec.nursery:
        outside = nursery.orders_per_day or nursery.orders
        own = "beds" in lots and lots["beds"].any()
        yield "nursery.*", not (outside or own), "there are no orders, and no lot has beds"
        yield (
            "nursery.largest_order|nursery.crops.*.share" + ("|nursery.days" if len(lots) else ""),
            not nursery.orders_per_day,
            "there is no nursery.orders_per_day",
        )
        yield "nursery.waiting_cost", not outside, "only outside orders pay for waiting"
    errors = field.heat_need_error or field.yield_error
    yield (
        "field.shared_error|field.station_error",
        not errors,
        "there is no heat_need_error or yield_error",
    )
    yield "field.yield_s*_error", not field.yield_error, "there is no yield_error"
    by_light = any(crop.heat.day_length_power for crop in case.crops)
    yield (
        "s*.*.latitude",
        not (by_light or spec.fit),
        "no crop has a day_length_power; only `twin fit` reads it",
    )
    yield "harvest.repair_days", not harvest.breakdown_every_days, "crews never break down"
    yield "harvest.move_days", len(lots) and lots["farm"].nunique() < 2, "there is only one farm"
    capped = np.isfinite(case.capacities).any()
    delayed = case.works_by_day or harvest.crews or harvest.max_rain_mm is not None
    waits = delayed or (capped and case.holds(policy))
    yield (
        "harvest.value_loss_per_day|crops.*.value_loss_per_day",
        not waits and "planting_date" not in lots,
        "no ripe lot ever waits; set harvest.max_hold_days",
    )
    yield "harvest.max_hold_days|crops.*.max_hold_days", not waits, "no ripe lot ever waits"
    yield (
        "store.overflow_*|rules.rent|rules.hold_days",
        not capped,
        "no site has a weekly capacity" if case.works_by_day else "no site has a capacity",
    )
    yield (
        "rules.hold_days",
        case.daily_sites.all() and not store.overflow_limit,
        "lots wait for a daily intake as long as max_hold_days allows",
    )
    yield "store.overflow_price|rules.rent", not store.overflow_limit, "there is no room to rent"
    yield "store.shelf_life_days", market is None, "there is no [market] to keep stock for"
    yield "market.spot_cap*", market and market.spot_price is None, "there is no spot_price"
    yield "rules.next_lot", not (waits or capped), "ripe lots never queue"
    yield "rules.cut_*", not case.has_curves, "no crop has a quality curve"
    yield (
        "rules.dispatch|rules.cut_earlier*|rules.open_for_days",
        not can_look_ahead(case),
        "no ripe lot waits for a daily intake",
    )
    yield (
        "rules.divert_after_days",
        not can_wait_for_a_site(case),
        "no lot can wait for a cheaper site",
    )
    looks_ahead = policy.looks_ahead and can_look_ahead(case)
    yield "rules.cut_*", looks_ahead, "the look-ahead decides when to cut"
    yield "rules.open_for_days|rules.divert_after_days", looks_ahead, "the look-ahead picks sites"
    yield "rules.next_lot", looks_ahead and case.daily_sites.all(), "the look-ahead sets the turns"
    for crop in (crop for crop in case.crops if not crop.curve):
        yield f"rules.cut_*.{escape(crop.name)}", True, "that crop has no quality curve"


def _limits(case: Case, updating: bool) -> Iterator[Idle]:
    spec, lots = case.spec, case.lots
    yield (
        "limits|field.shared|field.together_days|field.turnaround_days|field.late_days|"
        "planner.max_changes",
        not kind_of(case).plans_planting,
        "the case does not plan planting dates",
    )
    planters = spec.field.lots_per_day or spec.field.area_per_day
    yield "field.shared", not planters, "there is no lots_per_day or area_per_day to share"
    yield "harvest.shared|costs.crew", not spec.harvest.crews, "there are no harvest.crews"
    yield "field.shared|harvest.shared", spec.hauls, "planters and crews are one pool with hauls"
    yield "field.shared|harvest.shared", lots["site"].nunique() < 2, "all lots go to one site"
    tied = "together" in lots and lots["together"][lots["together"] != ""].duplicated().any()
    yield "field.together_days", not tied, "no lots are tied together"
    yield "field.turnaround_days", (case.first_crops < 0).all(), "no lot comes after another"
    held_up = updating or case.limits_planting or ("beds" in lots and lots["beds"].any())
    yield "field.late_days", not held_up, "nothing holds up a planting; only an update reads it"


def _planning(case: Case, policy: Policy, updating: bool) -> Iterator[Idle]:
    settings, kind = policy.settings, kind_of(case)
    yield "rules.follow_heat", not kind.plans_planting, "the case does not plan planting dates"
    yield "window_days", not kind.plans_planting, "the case does not plan planting dates"
    limited = np.isfinite([*case.capacities, *case.daily_capacities.flat]).any()
    unlimited = kind.plans_planting and not (limited or case.spec.harvest.crews)
    yield "planner.margin", unlimited, "there is no capacity to keep free"
    yield "weather.sampler|weather.block_days", updating, "an update always uses the generator"
    of_search = "|".join(f"planner.{escape(key)}" for key in settings if key != "max_changes")
    yield of_search, updating, "an update uses only the policy's rules and max_changes"
    unchanged = policy.planner in (None, "original") and not updating
    yield "planner.max_changes", unchanged, "the planner original changes nothing"
    fixed = not (updating or policy.built_in.replan_every_days)
    yield "rules.change_cost", fixed, "there is no rules.replan_every_days"
    weighted = settings.get("risk_weight") or settings.get("cvar_weight")
    neutral = not weighted and policy.planner != "nsga2"
    yield "planner.risk|planner.cvar_level", neutral, "the weight on risk is 0"


def _rules(case: Case, policy: Policy) -> Iterator[Idle]:
    nursery, rules = case.spec.nursery, policy.built_in
    yield "rules.accept*|rules.backlog|rules.*rate*", not nursery, "there is no [nursery]"
    outside = nursery and (nursery.orders_per_day or nursery.orders)
    yield "rules.accept*", not outside, "there are no outside orders"
    yield "rules.accept_up_to", "accept" in policy.own_rules, "rules.accept decides"
    fixed = rules.rate != "threshold" or "rate" in policy.own_rules
    yield "rules.high_rate_from", fixed, 'rules.rate is not "threshold"'
