"""Where the weekly table, on which planners of dates work, differs from the chain."""

import numpy as np

from twin.case.case import Case
from twin.case.policy import Policy

HOLDING = "holding"


def blind_spots(case: Case, policy: Policy, *, one_season: bool) -> list[str]:
    spec, capped = case.spec, np.isfinite(case.capacities).any()
    field, harvest = spec.field, spec.harvest
    crowded = field.lots_per_day and field.lots_per_day < np.bincount(case.lot_sites).max()
    has = {
        "the nursery": spec.nursery,
        "the limit on planting": crowded or field.area_per_day or field.closed,
        "wet days": field.max_rain_mm is not None or harvest.max_rain_mm is not None,
        "frost (a mean season hides it)": one_season and case.has_frost,
        "errors in heat needs": one_season and field.heat_need_error,
        "errors in yields": field.yield_error,
        "crews": harvest.crews,
        HOLDING: capped and case.holds(policy),
        "your rule for renting": spec.store.overflow_limit and "rent" in policy.own_rules,
        "daily intake": case.works_by_day,
        "the choice of varieties": case.chooses_varieties,
        "optional lots": case.optional.any(),
        "planting costs": case.options["planting_cost"].any(),
        "the market": spec.market,
    }
    return [name for name, present in has.items() if present]
