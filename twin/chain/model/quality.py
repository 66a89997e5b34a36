"""The rules of a crop with a quality curve: where on it a lot is, and what that is worth."""

from twin.chain.model.layout import Operation, Season
from twin.common.days import NEVER
from twin.compiling.call_graph import compilable
from twin.weather.heat import TOLERANCE_GDU
from twin.weather.ripening import ripe_day


@compilable
def crop_of(op: Operation, season: Season, lot: int) -> int:
    return op.options[season.state.fates[lot].option].crop


@compilable
def has_curve(op: Operation, season: Season, lot: int) -> bool:
    return op.crops[crop_of(op, season, lot)].curve_rows > 0


@compilable
def heat_past_ripe(op: Operation, season: Season, lot: int, day: int) -> float:
    """At the end of a day. After `max_days` a lot is at least ripe."""
    fate, option = season.state.fates[lot], op.options[season.state.fates[lot].option]
    heat = season.weather.heat[option.series]
    past = heat[day + 1] - heat[min(fate.planted, day + 1)] - season.weather.needs[fate.option]
    return max(past, 0.0) if day >= fate.planted + option.max_days else past


@compilable
def shares_at(op: Operation, crop: int, heat: float) -> tuple[float, float]:
    """Of the yield and of the price. The curve is level beyond its ends."""
    curve, row = op.curves[crop], 1
    while row < op.crops[crop].curve_rows - 1 and curve[row].heat < heat:
        row += 1
    low, high = curve[row - 1], curve[row]
    along = min(max((heat - low.heat) / (high.heat - low.heat), 0.0), 1.0)
    return (
        low.yield_share + along * (high.yield_share - low.yield_share),
        low.price_share + along * (high.price_share - low.price_share),
    )


@compilable
def yield_share(op: Operation, season: Season, lot: int, day: int) -> float:
    return shares_at(op, crop_of(op, season, lot), heat_past_ripe(op, season, lot, day))[0]


@compilable
def condition(op: Operation, season: Season, lot: int, day: int) -> tuple[float, float, float]:
    """Of a lot with a curve: its heat past ripe, and its shares of the yield and of the price."""
    heat = heat_past_ripe(op, season, lot, day)
    weight, price = shares_at(op, crop_of(op, season, lot), heat)
    return heat, weight, price


@compilable
def ripeness(op: Operation, season: Season, lot: int, day: int) -> float:
    """How far a lot that stands is through its curve, or else through its days, from 0 to 1."""
    crop = op.crops[crop_of(op, season, lot)]
    if not crop.curve_rows:
        return (day + 1 - season.state.standing[lot].since) / (crop.max_hold_days + 1)
    return (heat_past_ripe(op, season, lot, day) - crop.first_heat) / (
        crop.last_heat - crop.first_heat
    )


@compilable
def _day_at(op: Operation, season: Season, lot: int, heat: float, near: int) -> int:
    """The first day on which a lot is that far past ripe. For `near`, see `ripe_day`."""
    fate, option = season.state.fates[lot], op.options[season.state.fates[lot].option]
    need, longest = (
        season.weather.needs[fate.option] + heat,
        option.max_days if heat <= 0 else NEVER,
    )
    return ripe_day(season.weather.heat[option.series], fate.planted, need, longest, near)


@compilable
def offered_on(op: Operation, season: Season, lot: int) -> int:
    """`cut_earlier` is offered the whole curve, and so is the look-ahead once it takes over."""
    crop, takes_over = op.crops[crop_of(op, season, lot)], op.terms[0].looks_ahead_from
    day = _day_at(op, season, lot, crop.first_heat if crop.cut_earlier else crop.cut_from, 0)
    if takes_over < day:
        return max(_day_at(op, season, lot, crop.first_heat, 0), takes_over)
    return day


@compilable
def bypassed_on(op: Operation, season: Season, lot: int, today: int) -> int:
    """The first day, from today on, on which a lot is beyond its curve."""
    beyond = op.crops[crop_of(op, season, lot)].last_heat + 2 * TOLERANCE_GDU
    return _day_at(op, season, lot, beyond, today)
