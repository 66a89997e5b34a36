"""From the members' ledgers to their figures and series, whichever engine filled them."""

import numpy as np

from twin.case.case import Case
from twin.chain.calendar import Calendar
from twin.chain.metrics import COMING_LOSSES, cost_prices, fixed_cost
from twin.chain.model.accounts import ACCOUNTS
from twin.chain.model.layout import Operation, Seasons
from twin.common.days import NEVER

ByMember = dict[str, np.ndarray]


def figures_of(
    case: Case, calendar: Calendar, op: Operation, seasons: Seasons, days: np.ndarray
) -> ByMember:
    """Each (member, site). `days` are those by which each member's daily figures are divided."""
    totals = dict(zip(ACCOUNTS, np.moveaxis(seasons.ledger.totals, -1, 0)))
    totals["fixed_cost"] += fixed_cost(case) / len(case.sites)
    totals["cost"] = sum(
        price * totals[name] for name, price in cost_prices(case).items() if price > 0
    )
    totals["profit"] = totals["revenue"] - totals["cost"]
    for name in ("revenue", "profit"):
        totals[f"{name}_per_day"] = totals[name] / days[:, None]
    begun, span = (
        np.maximum(totals["lots_begun"], 1),
        totals["crews_finished"] - totals["crews_began"],
    )
    use = totals["crew_days"] / np.maximum(span, 1) / op.terms["crews"][0]
    totals["crew_use"] = np.where(totals["lots_begun"], use, 0)
    totals["crew_wait_days"] = totals["days_waited"] / begun
    for name in ("crew_use", "crew_wait_days") if len(op.pools) == 1 else ():
        totals[name] = np.repeat(totals[name][:, :1], len(case.sites), axis=1)
    if np.isfinite(case.capacities).any():
        totals["median_gap"], totals["max_gap"] = _gaps(
            case.capacities, seasons.ledger.weekly["harvest"]
        )
    if case.works_by_day:
        busy = seasons.ledger.daily["harvest"] > 0
        between = (busy.cumsum(axis=2) > 0) & (busy[..., ::-1].cumsum(axis=2)[..., ::-1] > 0)
        totals["idle_days"] = (between & ~busy & ~op.closed).sum(axis=2) * 1.0 * case.daily_sites
    if len(op.lots) and "planting_date" in case.lots:
        _count_months(case, calendar, op, seasons, totals)
    return totals


def _gaps(capacities: np.ndarray, harvest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median and the largest distance from capacity, of the weeks with a harvest."""
    gaps = np.sort(np.where(harvest > 0, np.abs(capacities[:, None] - harvest), np.inf))
    weeks = (harvest > 0).sum(axis=2, keepdims=True)
    places = np.concatenate([(weeks - 1) // 2, weeks // 2, weeks - 1], axis=2).clip(0)
    found = np.where(weeks > 0, np.take_along_axis(gaps, places, 2), 0)
    found[:, np.isinf(capacities)] = np.nan
    return found[..., :2].mean(axis=2), found[..., 2]


def _count_months(
    case: Case, calendar: Calendar, op: Operation, seasons: Seasons, totals: ByMember
) -> None:
    """For a plan of harvests. A plot that is never cut counts as cut on the season's last day."""
    assert case.contracts is not None
    opens, lots = case.contracts["from"].to_numpy("M8[M]"), op.lots
    for m, first_day in enumerate(seasons.ledger.tally["first_day"]):
        month = calendar.month(np.minimum(first_day, seasons.days[m] - 1))
        deviation = np.abs(month - calendar.month(seasons.state.fates["ripe"][m])) * ~lots["lost"]
        for site in range(len(case.sites)):
            here = lots["site"] == site
            visits = np.unique(
                np.stack([month, lots["farm"]])[:, here & (first_day < NEVER)], axis=1
            )
            totals["total_deviation"][m, site] = deviation[here].sum()
            totals["max_deviation"][m, site] = deviation[here].max(initial=0)
            totals["farm_visits"][m, site] = visits.shape[1]
            totals["most_farms"][m, site] = np.unique(visits[0], return_counts=True)[1].max(
                initial=0
            )
        totals["short_months"][m] = len(set(opens[seasons.ledger.owed[m] > 0])) / len(case.sites)


def series_of(case: Case, op: Operation, seasons: Seasons) -> ByMember:
    """By member, and then by week, day, contract, crop or lot."""
    in_season, last_day = op.terms["today"][0] < NEVER, seasons.days[:, None] - 1
    latest = seasons.ledger.totals[..., ACCOUNTS.index("last_field_day")].astype(int)
    series = {
        "harvest": seasons.ledger.weekly["harvest"],
        "weekly_waste": seasons.ledger.weekly["waste"],
        "last_field_day": np.minimum(latest, last_day),
    }
    if case.works_by_day or in_season:
        series |= {
            f"daily_{name}": seasons.ledger.daily[name] for name in ("harvest", "use", "abandoned")
        }
    if case.spec.market:
        series["contract_shortage"] = seasons.ledger.owed
    if len(op.lots):
        series |= _by_lot(case, op, seasons, in_season)
    if case.spec.hauls:
        series["hauled"] = seasons.ledger.hauled
    if case.has_curves:
        series["harvest_by_quality"] = seasons.ledger.graded
    if in_season:
        series["coming_loss"] = seasons.ledger.coming[
            :, [ACCOUNTS.index(name) for name in COMING_LOSSES]
        ]
        series["daily_loss"] = seasons.ledger.daily["loss"]
    return series


def _by_lot(case: Case, op: Operation, seasons: Seasons, in_season: bool) -> ByMember:
    fates, tally, days = seasons.state.fates, seasons.ledger.tally, seasons.days[:, None]
    uncut, grown = tally["first_day"] == NEVER, fates["size"] + tally["gained"]
    series = {
        "lot_loss": grown - tally["cut"] + tally["wasted"],
        "harvest_day": np.where(uncut, -1, tally["first_day"]),
        # The last day on which warmth or frost could act on it.
        "lot_last_day": np.where(
            fates["frosted"], fates["due"], np.minimum(fates["ripe"], days - 1)
        ),
        "lot_loss_chance": 1.0 * ((uncut | (tally["abandoned"] > 1e-9)) & (grown > 0)),
    }
    if np.isfinite(case.capacities).any():
        series["lot_overflow_chance"] = 1.0 * (tally["wasted"] > 1e-9)
    if in_season:
        never = (fates["ripe"] >= days) | fates["frosted"] | op.lots["lost"]
        series["ready_day"] = np.where(never, NEVER, fates["ripe"])
        series["due_day"] = fates["called"]
    if in_season or op.terms["second_crops"][0]:
        series["planting_day"] = fates["planted"]
    if in_season or len(seasons.ledger.log):
        series["end_day"] = tally["end_day"]
    if len(case.crops) > 1:
        crops = np.eye(len(case.crops))[op.options["crop"][seasons.state.chosen]]
        by_lot = {"grown": grown, "harvested": tally["cut"], "abandoned": tally["abandoned"]}
        series |= {
            f"crop_{name}": np.einsum("ml,lc->mc", own, crops) for name, own in by_lot.items()
        }
    return series
