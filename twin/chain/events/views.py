"""What a user's own rule is shown of the harvest: copies, and nothing of the days to come."""

from typing import Any, NamedTuple

from twin.chain.events.rules import LotView
from twin.chain.events.season_run import SeasonRun
from twin.chain.model.quality import curve_condition
from twin.chain.model.store import room_on


class SiteView(NamedTuple):
    """What a user's rule is shown of a site."""

    open: bool
    daily_capacity: dict[str, float]  # units a day, by crop
    time_left: float  # the fraction of today's capacity that is unused
    taken_this_week: float
    room: float  # the units that it can still take this week
    room_to_rent: float  # the further units for which it can rent storage this week


def lot_view(run: SeasonRun, lot: int, now: float) -> LotView:
    """Describe a lot that waits to be cut, as it is now."""
    case = run.case
    op = run.op
    facts = op.lots[lot]  # what is true of the lot under any plan
    standing = run.season.state.standing[lot]
    crop_number = op.options["crop"][run.season.state.chosen[lot]]
    crop = case.crops[crop_number]

    routes = op.routes[facts["first_route"] : facts["end_route"]]
    usable_routes = routes[op.daily_capacity[routes["site"], crop_number] > 0]
    view = LotView(
        name=case.lot_index[lot],
        site=case.sites[facts["site"]],
        farm=case.lots["farm"].iat[lot],
        quantity=float(standing["amount"]),
        waited_days=int(now) - int(standing["since"]),
        crop=crop.name,
        sites=tuple(case.sites[site] for site in usable_routes["site"]),
        haul_costs=tuple(usable_routes["cost"].tolist()),
    )
    if not crop.curve:
        return view

    heat, yield_share, price_share = run.apply(curve_condition, lot, int(now))
    reading = None if crop.curve.reading is None else float(crop.curve.at("reading", heat))
    return view._replace(
        heat_left=float(crop.curve.heat[-1] - heat),
        heat_past_ripe=heat,
        reading=reading,
        yield_share=yield_share,
        price_share=price_share,
    )


def surroundings(run: SeasonRun, now: float) -> dict[str, Any]:
    """Give the `sites` and the crops' `prices` that a user's rule is shown, each by name."""
    day = int(now)
    crop_names = [crop.name for crop in run.case.crops]
    sites = {}
    for site, name in enumerate(run.case.sites):
        room, rentable = run.apply(room_on, site, day)  # this also brings `intake` up to date
        intake = run.season.state.intake[site]
        is_open = not run.op.closed[site, day]
        sites[name] = SiteView(
            open=is_open,
            daily_capacity=dict(zip(crop_names, run.op.daily_capacity[site].tolist())),
            # `use` is the fraction of today's capacity that is used.
            time_left=max(1 - float(intake["use"]), 0.0) if is_open else 0.0,
            taken_this_week=float(intake["load"]),
            room=room,
            room_to_rent=rentable,
        )
    return {"sites": sites, "prices": dict(zip(crop_names, run.rules.prices))}
