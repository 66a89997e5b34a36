"""What a user's own rule is shown of the harvest: copies, and nothing of the days to come."""

from typing import Any, NamedTuple

from twin.chain.events.rules import LotView
from twin.chain.events.season_run import SeasonRun
from twin.chain.model.quality import condition
from twin.chain.model.store import room_on


class SiteView(NamedTuple):
    open: bool
    daily_capacity: dict[str, float]  # by crop
    time_left: float  # a share of today
    taken_this_week: float
    room: float  # this week
    room_to_rent: float


def lot_view(run: SeasonRun, lot: int, now: float) -> LotView:
    case, op, season = run.case, run.op, run.season
    own, standing = op.lots[lot], season.state.standing[lot]
    number = op.options["crop"][season.state.chosen[lot]]
    crop, routes = case.crops[number], op.routes[own["first_route"] : own["end_route"]]
    routes = routes[op.daily_capacity[routes["site"], number] > 0]
    view = LotView(
        case.lot_index[lot],
        case.sites[own["site"]],
        case.lots["farm"].iat[lot],
        float(standing["amount"]),
        int(now) - int(standing["since"]),
        crop.name,
        tuple(case.sites[site] for site in routes["site"]),
        tuple(routes["cost"].tolist()),
    )
    if not crop.curve:
        return view
    heat, weight, price = run.apply(condition, lot, int(now))
    reading = None if crop.curve.reading is None else float(crop.curve.at("reading", heat))
    return view._replace(
        heat_left=float(crop.curve.heat[-1] - heat),
        heat_past_ripe=heat,
        reading=reading,
        yield_share=weight,
        price_share=price,
    )


def surroundings(run: SeasonRun, now: float) -> dict[str, Any]:
    """The sites and the prices, by name."""
    case, op, day, sites = run.case, run.op, int(now), {}
    crops = [crop.name for crop in case.crops]
    for site, name in enumerate(case.sites):
        room = run.apply(room_on, site, day)  # which also begins the site's day
        intake, is_open = run.season.state.intake[site], not op.closed[site, day]
        capacity = dict(zip(crops, op.daily_capacity[site].tolist()))
        time_left = max(1 - float(intake["use"]), 0.0) * is_open
        sites[name] = SiteView(is_open, capacity, time_left, float(intake["load"]), *room)
    return {"sites": sites, "prices": dict(zip(crops, run.rules.prices))}
