"""The figures that a case's results have, and how each combines over sites."""

import numpy as np

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.chain.ledger import LOSSES, Ledger

COSTS = (
    "sowing_cost",
    "rate_cost",
    "waiting_cost",
    "penalty_cost",
    "land_cost",
    "planting_cost",
    "cutting_cost",
)
AVERAGED = (
    "median_gap",
    "crew_use",
    "crew_wait_days",
    "acceptance",
    "bed_use",
    "backlog_orders",
    "order_wait_days",
)
LARGEST = ("max_gap", "max_deviation", "most_farms")
GAINS = (
    "profit",
    "foresight_profit",
    "profit_per_day",
    "revenue",
    "order_revenue",
    "revenue_per_day",
    "delivered",
    "acceptance",
    "harvested",
)


def metric_names(case: Case, holds: bool) -> list[str]:
    """`holds` says that some rule may keep ripe lots waiting."""
    spec, lots = case.spec, case.has_lots
    own, harvest, crops = kind_of(case).metrics, spec.harvest, case.crops
    late = case.limits_planting or "beds" in case.lots
    delays = harvest.crews or harvest.max_rain_mm is not None or case.works_by_day
    waits = holds or delays or any(crop.max_hold_days for crop in crops)
    groups = [
        ("median_gap max_gap", lots and np.isfinite(case.capacities).any()),
        ("harvest_weeks waste", lots),
        ("unripe", "unripe" in own),
        ("cost", True),
        ("revenue profit", spec.market or spec.nursery),
        ("grown harvested delivered", lots),
        ("unplanted late_lots", late),
        ("frosted", case.has_frost),
        ("spoiled", any(crop.value_loss_per_day for crop in crops)),
        ("abandoned", waits),
        ("idle_days", case.works_by_day),
        ("planting_cost", case.is_operation and case.options["planting_cost"].any()),
        ("crew_use crew_wait_days breakdowns", harvest.crews),
        ("farm_moves", harvest.crews),
        ("rented", spec.store.overflow_limit),
        ("unsold stock shortage penalty_cost", spec.market),
        (" ".join(own), True),
        ("revenue_per_day profit_per_day acceptance bed_use backlog_orders", spec.nursery),
        ("order_wait_days order_revenue sowing_cost rate_cost waiting_cost", spec.nursery),
    ]
    names = [name for names, present in groups if present for name in names.split()]
    return list(dict.fromkeys(names))


def settle_accounts(ledger: Ledger, days: float) -> None:
    totals, spec = ledger.totals, ledger.case.spec
    totals["cost"] = (
        spec.costs.waste * sum(totals[cause] for cause in LOSSES if cause in totals)
        + spec.costs.harvest_week * totals["harvest_weeks"]
        + spec.store.overflow_price * totals["rented"]
        + sum(totals[name] for name in COSTS if name in totals)
    )
    totals["profit"] = totals["revenue"] - totals["cost"]
    totals["revenue_per_day"] = totals["revenue"] / days
    totals["profit_per_day"] = totals["profit"] / days
