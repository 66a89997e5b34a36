"""The figures that a case's results have, and how each combines over sites."""

import numpy as np

from twin.case.case import Case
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


def figure_names(case: Case, holds: bool) -> list[str]:
    """`holds` says that some rule may keep ripe lots waiting."""
    spec, lots = case.spec, case.decides != "rules"
    areas, field, harvest = case.decides == "areas", spec.field, spec.harvest
    late = field.lots_per_day or field.max_rain_mm is not None or "beds" in case.lots
    waits = holds or harvest.crews or harvest.max_rain_mm is not None or harvest.max_hold_days
    groups = [
        ("median_gap max_gap", lots and np.isfinite(case.capacities).any()),
        ("harvest_weeks waste", lots),
        ("unripe", lots and not areas),
        ("cost", True),
        ("revenue profit", spec.market or spec.nursery),
        ("grown harvested delivered", lots),
        ("unplanted late_lots", late),
        ("frosted", field.frost_c is not None),
        ("spoiled", harvest.value_loss_per_day),
        ("abandoned", waits or case.decides == "harvests"),
        ("crew_use crew_wait_days breakdowns", harvest.crews),
        ("farm_moves", harvest.crews or case.decides == "harvests"),
        ("rented", spec.store.overflow_limit),
        ("unsold stock shortage penalty_cost", spec.market),
        ("area left diseased land_cost planting_cost cutting_cost foresight_profit", areas),
        (
            "total_deviation max_deviation farm_visits most_farms short_months",
            case.decides == "harvests",
        ),
        ("revenue_per_day profit_per_day acceptance bed_use backlog_orders", spec.nursery),
        ("order_wait_days order_revenue sowing_cost rate_cost waiting_cost", spec.nursery),
    ]
    return [name for names, present in groups if present for name in names.split()]


def settle_accounts(ledger: Ledger, days: float) -> None:
    totals, spec = ledger.totals, ledger.case.spec
    totals["cost"] = (
        spec.costs.waste * sum(totals[cause] for cause in LOSSES)
        + spec.costs.harvest_week * totals["harvest_weeks"]
        + spec.store.overflow_price * totals["rented"]
        + sum(totals[name] for name in COSTS)
    )
    totals["profit"] = totals["revenue"] - totals["cost"]
    totals["revenue_per_day"] = totals["revenue"] / days
    totals["profit_per_day"] = totals["profit"] / days


def count_deviations(
    ledger: Ledger, cut_day: np.ndarray, ripe_day: np.ndarray, owed: list[float]
) -> None:
    """For planned harvests: months between ripeness and cutting, farms visited, months short.

    A plot that is never cut counts as cut on the season's last day.
    """
    case, calendar, totals = ledger.case, ledger.calendar, ledger.totals
    month = calendar.month(np.where(cut_day < 0, calendar.days - 1, cut_day))
    deviation = np.abs(month - calendar.month(ripe_day))
    farms = case.remembered("farm numbers", lambda: case.lots["farm"].factorize()[0])
    for site in range(len(case.sites)):
        here = case.lot_sites == site
        visits = np.unique(np.stack([month, farms])[:, here & (cut_day >= 0)], axis=1)[0]
        totals["total_deviation"][site] = deviation[here].sum()
        totals["max_deviation"][site] = deviation[here].max(initial=0)
        totals["farm_visits"][site] = len(visits)
        totals["most_farms"][site] = np.unique(visits, return_counts=True)[1].max(initial=0)
    assert case.contracts is not None
    opens = case.contracts["from"].to_numpy().astype("datetime64[M]")
    ledger.add("short_months", None, len(set(opens[np.array(owed) > 0])))
