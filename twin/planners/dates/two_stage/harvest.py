"""The second stage: one member's harvest, with its season known and with lots split at will.

Whatever the chain can do is allowed here, at no higher cost. So the model's best is a bound.

A `MemberHarvest` collects the stage while three modules build it in turn: `stands.py` decides what
is cut on each day, `sites.py` where it is taken in, and `market.py` how it is sold.

A *source* is crop that is cut and hauled alike, and a *stand* is the part of a source that can be
cut from the same day. Cutting *clears* an amount of a stand, of which a share is the weight that
reaches a site. That share is known only to lie within a range, as a stand's lots differ in age.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twin.chain.model.layout import WET_FOR_HARVEST, Operation
from twin.planners.dates.search.trial import SearchModel
from twin.planners.dates.two_stage.groups import CropSource
from twin.planners.dates.two_stage.objective import Terms
from twin.solver import LinearModel as Programme
from twin.solver import Row, Variable
from twin.weather.heat import TOLERANCE_GDU


class DayCut(NamedTuple):
    """The amount of a stand that is cleared on one day, and what each unit of it yields."""

    cleared: Variable
    least_weight: float  # harvested, for each unit cleared
    most_weight: float
    most_value: float  # the most weight × share of the full price, for each unit cleared


class CapacityRow(NamedTuple):
    """A constraint on capacity, with what is needed to turn its dual value into a price."""

    kind: str  # "daily", "weekly" or "crews"
    place: int  # a site, or a pool of crews
    row: Row
    is_open: Variable  # the variable that multiplies the capacity in the constraint
    # The capacity added by one step of easing: 1% of a day, one unit a week, or one crew.
    step: float


class CurveShares(NamedTuple):
    """A quality curve's shares of the yield and of the price, by (range of heat, point)."""

    weight: np.ndarray
    price: np.ndarray


@dataclass
class MemberHarvest:
    """The variables, rows and costs of one member's second stage, as far as it has been built."""

    lp: Programme
    model: SearchModel  # the case and its members, as the compiled engine's arrays
    member: int
    whole: bool  # weeks and days are open or shut, and not partly open
    cost: Terms = field(default_factory=list)  # the member's cost less revenue
    # The cuts, by source and day.
    cuts: dict[tuple[CropSource, int], list[DayCut]] = field(
        default_factory=lambda: defaultdict(list)
    )
    # The weight taken in, by site and day, and then by crop.
    intake: dict[tuple[int, int], dict[int, Terms]] = field(default_factory=dict)
    open_weeks: dict[tuple[int, int], Variable] = field(default_factory=dict)  # by site and week
    open_days: dict[tuple[int, int], Variable] = field(default_factory=dict)  # by site and day
    capacity_rows: list[CapacityRow] = field(default_factory=list)

    @property
    def op(self) -> Operation:
        return self.model.op

    def week_of(self, day: int) -> int:
        days_before_start = int(self.op.terms["offset"][0])  # in the week of day 0
        return (day + days_before_start) // 7

    def workable_days(self, source: CropSource) -> np.ndarray:
        """Say for each day whether the field is dry, and some site that takes the crop is open."""
        # A daily capacity of 0 means that the site does not take the crop.
        sites = [site for site, _ in source.routes if self.op.daily_capacity[site, source.crop]]
        wet = self.model.seasons.weather.wet[self.member, source.station] & WET_FOR_HARVEST
        return (wet == 0) & ~self.op.closed[sites].all(axis=0)

    def add_cut(
        self,
        source: CropSource,
        day: int,
        least_weight: float,
        most_weight: float,
        most_value: float,
    ) -> Variable:
        """Add the variable for an amount that is cleared on this day, with what a unit yields."""
        cleared = self.lp.variable(label="cut")
        self.cuts[source, day].append(DayCut(cleared, least_weight, most_weight, most_value))
        return cleared

    def add_opening(self, price: float, label: str) -> Variable:
        """Add the variable that opens a week or a day. If opening is free, it is fixed at one."""
        if not price:
            return self.lp.variable(low=1, high=1, label=label)
        is_open = (
            self.lp.integer(label=label) if self.whole else self.lp.variable(high=1, label=label)
        )
        self.cost.append((is_open, price))
        return is_open


def shares_between(op: Operation, crop: int, heats: np.ndarray) -> CurveShares:
    """Read a crop's curve at every point where the yield, price or their product may be extreme.

    `heats` has a column for each range of heat past ripe, with its low end and its high end.
    """
    traits = op.crops[crop]
    curve = op.curves[crop, : traits["curve_rows"]]
    heat = curve["heat"]
    weight = curve["yield_share"]
    price = curve["price_share"]

    # Both shares are linear between two rows, so their product is a parabola with one vertex.
    weight_step = np.diff(weight)
    price_step = np.diff(price)
    slope = weight[:-1] * price_step + price[:-1] * weight_step
    curvature = np.where(weight_step * price_step, 2 * weight_step * price_step, 1)
    vertices = heat[:-1] + (-slope / curvature).clip(0, 1) * np.diff(heat)

    # No lot is cut at less heat past ripe than `cut_from`.
    low, high = heats.clip(traits["cut_from"] - TOLERANCE_GDU)
    points = np.append(heat, vertices).clip(low[:, None], high[:, None])
    return CurveShares(np.interp(points, heat, weight), np.interp(points, heat, price))


def shares_at_any_heat(op: Operation, crop: int) -> CurveShares:
    """Read a crop's curve at its extreme points, over all the heats at which it may be cut."""
    return shares_between(op, crop, np.array([[-np.inf], [np.inf]]))
