"""Where the weekly table, and a single season, differ from the chain."""

import numpy as np

from twin.case.case import Case
from twin.case.policy import Policy


def beyond_the_table(case: Case, policy: Policy) -> list[str]:
    spec, capped = case.spec, np.isfinite(case.capacities).any()
    field, harvest = spec.field, spec.harvest
    crowded = field.lots_per_day and field.lots_per_day < np.bincount(case.lot_sites).max()
    has = {
        "the nursery": spec.nursery,
        "the limit on planting": crowded or field.area_per_day or field.closed,
        "wet days": field.max_rain_mm is not None or harvest.max_rain_mm is not None,
        "errors in yields": field.yield_error,
        "crews": harvest.crews,
        "holding": capped and case.holds(policy),
        "your rule for renting": spec.store.overflow_limit and "rent" in policy.own_rules,
        "daily intake": case.works_by_day,
        "the choice of varieties": case.chooses_varieties,
        "optional lots": case.optional.any(),
        "planting costs": case.options["planting_cost"].any(),
        "the market": spec.market,
    }
    return [name for name, present in has.items() if present]


def hidden_by_one_season(case: Case, policy: Policy) -> list[str]:
    has = {
        "frost (a mean season hides it)": case.has_frost,
        "errors in heat needs": case.has_heat_errors,
        "planting by heat": policy.built_in.follow_heat,
    }
    return [name for name, present in has.items() if present]


def blind_spots(case: Case, policy: Policy, *, one_season: bool) -> list[str]:
    """Of a planner that has only the weekly table, with fixed dates."""
    clock = ["planting by heat"] * bool(policy.built_in.follow_heat)
    return beyond_the_table(case, policy) + (
        hidden_by_one_season(case, policy) if one_season else clock
    )


def roughed_in(case: Case, policy: Policy) -> list[str]:
    """What the copy of the chain only approximates."""
    has = {
        "breakdowns": case.spec.harvest.breakdown_every_days,
        "waits for transplants": np.any(case.lots.get("beds", 0)),
        "your own rules": {"next_lot", "hold_days", "rent"} & policy.own_rules.keys(),
    }
    return [name for name, present in has.items() if present]
