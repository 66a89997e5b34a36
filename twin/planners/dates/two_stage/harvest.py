"""The second stage: one member's harvest, with its season known and with lots split at will.

Whatever the chain can do is allowed here, at no higher cost. So the model's best is a bound.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twin.chain.model.accounts import ACCOUNT
from twin.chain.model.layout import NEVER_RENT, WET_FOR_HARVEST, Operation
from twin.common.days import NEVER
from twin.planners.dates.search.trial import Model
from twin.planners.dates.two_stage.groups import Groups, Routes, Source
from twin.solver import Model as Programme
from twin.solver import Row, Variable, scaled, summed
from twin.weather.heat import TOLERANCE_GDU

Terms = list[tuple[Variable, float]]
NEAR_DAYS = 10  # in a large model, stands whose spans differ by less may be one
LONGEST_WAIT_DAYS = 12  # a longer harvest window is taken as endless


class Cut(NamedTuple):
    """For each unit cleared: the least and most weight, and the most weight × price share."""

    cleared: Variable
    least: float
    most: float
    value: float


class CapacityRow(NamedTuple):
    kind: str  # "daily", "weekly" or "crews"
    place: int  # a site, or a pool of crews
    row: Row
    is_open: Variable
    step: float  # what 1% of a day, a unit a week or a crew adds to the row, when it is open


@dataclass
class Harvest:
    lp: Programme
    model: Model
    member: int
    whole: bool  # weeks and days are open or shut, and not partly open
    cost: Terms = field(default_factory=list)
    cuts: dict[tuple[Source, int], list[Cut]] = field(default_factory=lambda: defaultdict(list))
    # By site and day, and then by crop.
    intake: dict[tuple[int, int], dict[int, Terms]] = field(default_factory=dict)
    open_weeks: dict[tuple[int, int], Variable] = field(default_factory=dict)
    open_days: dict[tuple[int, int], Variable] = field(default_factory=dict)
    capacity_rows: list[CapacityRow] = field(default_factory=list)

    @property
    def op(self) -> Operation:
        return self.model.op

    def week_of(self, day: int) -> int:
        return (day + int(self.op.terms["offset"][0])) // 7

    def workable(self, source: Source) -> np.ndarray:
        """By day."""
        sites = [site for site, _ in source.routes if self.op.daily_capacity[site, source.crop]]
        wet = self.model.seasons.weather.wet[self.member, source.station] & WET_FOR_HARVEST
        return (wet == 0) & ~self.op.closed[sites].all(axis=0)

    def opening(self, price: float, label: str) -> Variable:
        if not price:
            return self.lp.variable(1, 1, label)
        is_open = self.lp.integer(label=label) if self.whole else self.lp.variable(0, 1, label)
        self.cost.append((is_open, price))
        return is_open


def define_ripening(h: Harvest, groups: Groups, sown: list[Variable], ranges: np.ndarray) -> None:
    """Groups that can be cut from the same day are one stand. What is not cut of it is lost."""
    prices, stands = h.op.prices, defaultdict(list)
    options = h.op.options[groups.choices[groups.examples, 1]]
    each = prices[ACCOUNT.planting_cost] * options["planting_cost"] * ranges["surely_sown"]
    each = each / groups.amounts[groups.examples]
    refunds = np.array([haul_refund(h.op, source) for source in groups.sources])[groups.source_of]
    never = ranges["first"] == NEVER
    each += never * (ranges["loss_price"] - refunds) * ranges["least"]
    h.cost += zip(sown, each.tolist())
    curved = h.op.crops["curve_rows"][options["crop"]] > 0
    ends = np.where(curved, ranges["bypassed_by"], ranges["offered_by"])
    alike = (
        list(zip(ends, ranges["low_mark"])) if h.whole else (ends - ranges["first"]) // NEAR_DAYS
    )
    for group in np.flatnonzero(~never).tolist():
        key = groups.source_of[group], ranges["first"][group], alike[group]
        stands[key].append(group)
    backlogs: dict[Source, dict[int, Terms]] = defaultdict(lambda: defaultdict(list))
    for (number, *_), rows in stands.items():
        source, own = groups.sources[number], ranges[rows]
        loss = _loss_price(h, source, own)
        if h.op.crops[source.crop]["curve_rows"]:
            uses = list(_cuts_on_a_curve(h, source, own))
        else:
            uses = list(_cuts_in_a_window(h, source, own, backlogs[source]))
        amounts = [sown[row] for row in rows]
        h.lp.at_most([*summed(uses), *zip(amounts, (-own["most"]).tolist())], 0, "stand")
        # All counts as lost until it is cut, but for what a late sowing may never have grown.
        uncut, spared = loss - refunds[rows[0]], max(loss, 0) * (own["most"] - own["least"])
        h.cost += [*zip(amounts, (uncut * own["most"] - spared).tolist()), *summed(uses, -uncut)]
    for source, joining in backlogs.items():
        if joining:
            _define_backlog(h, source, joining)


def least_yield(op: Operation, crop: int) -> float:
    """Of a unit that is cleared."""
    traits = op.crops[crop]
    if traits["curve_rows"]:
        return float(shares_between(op, crop, np.array([[-np.inf], [np.inf]]))[0].min())
    days = traits["max_hold_days"]
    return float(traits["keeps"] ** days) if days <= LONGEST_WAIT_DAYS else 0.0


def haul_refund(op: Operation, source: Source) -> float:
    """The first stage pays each lot's premium for hauling. This comes back for a unit not cut."""
    return op.prices[ACCOUNT.haul_cost] * source.premium * least_yield(op, source.crop)


def shares_between(op: Operation, crop: int, heats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the yield and the price, wherever they or their product may be least or most within
    each range of heat past ripe. `heats` is (low and high, range)."""
    traits = op.crops[crop]
    curve = op.curves[crop, : traits["curve_rows"]]
    heat, weight, price = curve["heat"], curve["yield_share"], curve["price_share"]
    rise, fall = np.diff(weight), np.diff(price)
    turns = -(weight[:-1] * fall + price[:-1] * rise) / np.where(rise * fall, 2 * rise * fall, 1)
    points = np.append(heat, heat[:-1] + turns.clip(0, 1) * np.diff(heat))
    low, high = heats.clip(traits["cut_from"] - TOLERANCE_GDU)
    points = points.clip(low[:, None], high[:, None])
    return np.interp(points, heat, weight), np.interp(points, heat, price)


def _waits_in_a_queue(h: Harvest, source: Source) -> bool:
    op, rains = h.op, (h.model.seasons.weather.wet[h.member] & WET_FOR_HARVEST).any()
    slow = np.isfinite(op.crops["rate"]).any()
    return bool(slow or rains or op.pools[source.pool]["daily"] or len(source.routes) > 1)


def _loss_price(h: Harvest, source: Source, ranges: np.ndarray) -> float:
    """The least that it can cost to lose a unit of a stand."""
    op, traits, price = h.op, h.op.crops[source.crop], float(ranges["loss_price"].min())
    if traits["curve_rows"]:
        return price
    on_one_day = ranges["first"][0] == ranges["offered_by"].max()
    left = least_yield(op, source.crop) if on_one_day or traits["keeps"] == 1 else 0.0
    limited = np.isfinite(op.weekly_capacity[[site for site, _ in source.routes]]).any()
    if limited and not op.pools[source.pool]["wholly_daily"]:  # it may be cut, and then wasted
        wasted = op.prices[ACCOUNT.waste] + op.prices[ACCOUNT.harvested]
        only = op.pools[source.pool]["at_once"] and not op.terms["limits_planting"][0]
        price = wasted if only else min(price, wasted)
    if traits["keeps"] == 1:
        return price
    return min(price, left * price + (1 - left) * op.prices[ACCOUNT.spoiled])


def _cuts_on_a_curve(h: Harvest, source: Source, ranges: np.ndarray) -> Iterator[Variable]:
    days = np.arange(ranges["first"][0], ranges["bypassed_by"].max())
    days = days[h.workable(source)[days]]
    heat = h.model.seasons.weather.heat[h.member, source.series, days + 1]
    low, high = heat - ranges["high_mark"].max(), heat - ranges["low_mark"].min()
    high = np.where(days >= ranges["ripe_anyway"].min(), high.clip(0), high)
    weights, prices = shares_between(h.op, source.crop, np.array([low, high]))
    shares = np.array([weights.min(axis=1), weights.max(axis=1), (weights * prices).max(axis=1)])
    for day, (least, most, value) in zip(days.tolist(), shares.T.tolist()):
        cleared = h.lp.variable(label="cut")
        h.cuts[source, day].append(Cut(cleared, least, most, value))
        yield cleared


def _cuts_in_a_window(
    h: Harvest, source: Source, ranges: np.ndarray, backlog: dict[int, Terms]
) -> Iterator[Variable]:
    """Each day of waiting spoils a share."""
    op, traits, workable = h.op, h.op.crops[source.crop], h.workable(source)
    ripe, window = int(ranges["offered_by"].max()), int(traits["max_hold_days"])
    if not _waits_in_a_queue(h, source):
        limited = np.isfinite(op.weekly_capacity[source.routes[0][0]])
        window = min(window, int(traits["hold_days"]) if limited else 0)
    if window > LONGEST_WAIT_DAYS:
        window, waiting = -1, h.lp.variable(label="wait")
        backlog[ripe].append((waiting, 1.0))
        yield waiting
    for day in range(ranges["first"][0], min(ripe + window + 1, len(workable))):
        if workable[day]:
            cleared, left = h.lp.variable(label="cut"), traits["keeps"] ** max(day - ripe, 0)
            h.cuts[source, day].append(Cut(cleared, left, left, left))
            h.cost.append((cleared, op.prices[ACCOUNT.spoiled] * (1 - left)))
            yield cleared


def _define_backlog(h: Harvest, source: Source, joining: dict[int, Terms]) -> None:
    """Crop with an endless window stands from day to day. What is given up never joins it."""
    keeps, workable = h.op.crops[source.crop]["keeps"], h.workable(source)
    left: Terms = []
    for day in range(min(joining), len(workable)):
        uses = [standing := h.lp.variable(0, None if day + 1 < len(workable) else 0, "stand")]
        if workable[day]:
            uses.append(cleared := h.lp.variable(label="cut"))
            h.cuts[source, day].append(Cut(cleared, 1.0, 1.0, 1.0))
        h.lp.equal([*summed(uses), *scaled([*joining.get(day, []), *left], -1)], 0, "backlog")
        h.cost.append((standing, h.op.prices[ACCOUNT.spoiled] * (1 - keeps)))
        left = [(standing, keeps)]


def define_hauls(h: Harvest) -> None:
    """What is cut goes to the open sites that may take it."""
    op = h.op
    loads: dict[tuple[Routes, int, int], Terms] = defaultdict(list)
    for (source, day), cuts in h.cuts.items():
        loads[source.routes, source.crop, day] += [(cut.cleared, cut.least) for cut in cuts]
        h.cost += [(cut.cleared, op.prices[ACCOUNT.harvested] * cut.most) for cut in cuts]
    for (routes, crop, day), load in loads.items():
        sites = {s: c for s, c in routes if op.daily_capacity[s, crop] and not op.closed[s, day]}
        parts = [load]
        if len(sites) > 1:
            hauled = [h.lp.variable(label="haul") for _ in sites]
            h.lp.equal([*load, *summed(hauled, -1)], 0, "hauls")
            parts = [[(part, 1.0)] for part in hauled]
        for (site, cost), part in zip(sites.items(), parts):
            h.intake.setdefault((site, day), defaultdict(list))[crop] += part
            h.cost += scaled(part, op.prices[ACCOUNT.haul_cost] * cost) if cost else []


def define_opening(h: Harvest) -> None:
    """A site pays for each week and day that is open, and a day is open only if its week is."""
    for site, day in h.intake:
        if (week := (site, h.week_of(day))) not in h.open_weeks:
            h.open_weeks[week] = h.opening(h.op.prices[ACCOUNT.harvest_weeks], "week_open")
        h.open_days[site, day] = h.open_weeks[week]
        if price := h.op.prices[ACCOUNT.open_days]:
            h.open_days[site, day] = is_open = h.opening(price, "day_open")
            h.lp.at_most([(is_open, 1), (h.open_weeks[week], -1)], 0, "day_in_week")


def define_daily_capacity(h: Harvest, most: float) -> None:
    """The crops share a site's day. `most` is more than any day can bring."""
    for (site, day), crops in h.intake.items():
        capacity, is_open = h.op.daily_capacity[site], h.open_days[site, day]
        limited = [crop for crop in crops if np.isfinite(capacity[crop])]
        if limited:
            unit = capacity[limited].max()
            use = [term for crop in limited for term in scaled(crops[crop], unit / capacity[crop])]
            row = h.lp.at_most([*use, (is_open, -unit)], 0, "daily_capacity")
            h.capacity_rows.append(CapacityRow("daily", site, row, is_open, unit / 100))
        free = [term for crop in crops if crop not in limited for term in crops[crop]]
        if free and h.op.prices[[ACCOUNT.open_days, ACCOUNT.harvest_weeks]].any():
            h.lp.at_most([*free, (is_open, -most)], 0, "only_if_open")


def define_crews(h: Harvest) -> None:
    """A pool's crews share their day among its sites."""
    op = h.op
    work: dict[tuple[int, int], Terms] = defaultdict(list)
    for (source, day), cuts in h.cuts.items():
        if np.isfinite(rate := op.crops[source.crop]["rate"]):
            work[source.pool, day] += [(cut.cleared, cut.least / rate) for cut in cuts]
    pooled = len(op.pools) < len(op.closed)
    for (pool, day), days in work.items():
        at_work = h.lp.variable(1, 1, "crews") if pooled else h.open_days[pool, day]
        row = h.lp.at_most([*days, (at_work, -op.terms["crews"][0])], 0, "crews")
        h.capacity_rows.append(CapacityRow("crews", pool, row, at_work, 1))


def define_weekly_capacity(h: Harvest, most: float) -> None:
    """A week takes in no more than the site's own room, and what it rents."""
    op = h.op
    loads: dict[tuple[int, int], Terms] = defaultdict(list)
    rentable = 0 if op.terms["rent"][0] == NEVER_RENT else min(op.terms["rent_limit"][0], most)
    for (site, day), crops in h.intake.items():
        if op.weekly_capacity[site] < most:
            loads[site, h.week_of(day)] += [term for load in crops.values() for term in load]
    for (site, week), load in loads.items():
        is_open = h.open_weeks[site, week]
        if rentable:
            load.append((rented := h.lp.variable(label="rent"), -1))
            h.lp.at_most([(rented, 1), (is_open, -rentable)], 0, "rent_limit")
            h.cost.append((rented, op.prices[ACCOUNT.rented]))
        row = h.lp.at_most([*load, (is_open, -op.weekly_capacity[site])], 0, "weekly_capacity")
        h.capacity_rows.append(CapacityRow("weekly", site, row, is_open, 1))
