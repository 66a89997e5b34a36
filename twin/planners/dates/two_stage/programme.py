"""The two-stage programme: a choice for each lot, and then a harvest in each member."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from twin.chain.model.accounts import ACCOUNT, ACCOUNTS
from twin.chain.model.layout import NO_LOT
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.search.scoring import plants_alike
from twin.planners.dates.search.trial import Model
from twin.planners.dates.two_stage import harvest
from twin.planners.dates.two_stage.fates import ranges_of
from twin.planners.dates.two_stage.groups import Groups
from twin.planners.dates.two_stage.harvest import CapacityRow, Harvest, Terms
from twin.planners.dates.two_stage.market import define_sales
from twin.planners.protocol import RiskSettings
from twin.solver import Model as Programme
from twin.solver import Row, Variable, risk_objective, summed

GAINS = ("revenue", "harvested", "delivered")
A_DAY_HELD_UP = 0.02  # of a second crop's worth: what a plan is charged if it counts on that


def unbounded_by(prices: np.ndarray) -> list[str]:
    """The figures whose prices have a sign under which the model is no relaxation."""
    signs = {**dict.fromkeys(GAINS, -1), "stock": 0, "fixed_cost": 0}
    return [name for name, price in zip(ACCOUNTS, prices) if signs.get(name, 1) * price < 0]


@dataclass(frozen=True)
class Built:
    lp: Programme
    objective: Terms  # cost less revenue, but for the fixed cost
    picks: list[Variable]  # by choice
    limit_rows: list[tuple[int, Row]]  # each with its row of the feasible set
    capacity_rows: list[CapacityRow]


@dataclass(frozen=True)
class TwoStageModel:
    """for_bound: it covers all that the chain can do. Otherwise it keeps to what is likely."""

    model: Model
    feasible: FeasibleSet
    groups: Groups
    risk: RiskSettings
    for_bound: bool = False

    def on(self, members: slice | np.ndarray) -> "TwoStageModel":
        return replace(self, model=self.model[members])

    def build(self, *, whole: bool) -> Built:
        """whole: lots, weeks and days are not split."""
        lp, groups = Programme(), self.groups
        picks = self._define_one_choice_each(lp, whole)
        limit_rows, sown = self._define_limits(lp, picks), self._define_amounts(lp, picks)
        waits = self.for_bound and not plants_alike(self.model.op, self.model.seasons)
        ranges = ranges_of(self.model, groups.choices[groups.examples], waits)
        for size in ("least", "most"):
            ranges[size] /= groups.amounts[groups.examples, None]
        shared = self._define_haul_premiums(lp, picks, ranges)
        if not self.for_bound:
            shared += self._define_second_crops(lp, picks, ranges)
        harvests = [
            self._second_stage(Harvest(lp, self.model, member, whole), sown, ranges[:, member])
            for member in range(len(self.model))
        ]
        costs, risk = [[*h.cost, *shared] for h in harvests], self.risk
        if risk.risk == "mad" and risk.risk_weight > 1 / 3:
            # A higher cost can then score better, and the chain's may be higher than the model's.
            costs = [[*cost, (lp.variable(), 1.0)] for cost in costs]
        objective = risk_objective(lp, costs, risk.risk, risk.risk_weight, risk.cvar_level)
        return Built(
            lp, objective, picks, limit_rows, [r for h in harvests for r in h.capacity_rows]
        )

    def _second_stage(self, h: Harvest, sown: list[Variable], ranges: np.ndarray) -> Harvest:
        groups, op, largest = self.groups, self.model.op, np.zeros(len(self.model.op.lots))
        np.maximum.at(
            largest, groups.choices[:, 0], groups.amounts * ranges["most"][groups.group_of]
        )
        most = float(largest.sum() * op.curves["yield_share"].max(initial=1))
        harvest.define_ripening(h, groups, sown, ranges)
        harvest.define_hauls(h)
        harvest.define_opening(h)
        harvest.define_daily_capacity(h, most)
        harvest.define_crews(h)
        harvest.define_weekly_capacity(h, most)
        endless = self.feasible.case.season_end is None
        define_sales(h, 0 if endless else self.model.calendar.days - 1, self.for_bound)
        return h

    def _define_one_choice_each(self, lp: Programme, whole: bool) -> list[Variable]:
        case, (lots, options, dates) = self.feasible.case, self.feasible.choices
        names = case.lot_index[lots], case.options["variety"].to_numpy()[options], dates
        labels = [f"sow_{lot}_{variety}_{date}" for lot, variety, date in zip(*names)]
        picks = [lp.integer(label=own) if whole else lp.variable(label=own) for own in labels]
        for first, end in itertools.pairwise(np.searchsorted(lots, np.arange(len(case.lots) + 1))):
            lp.equal(summed(picks[first:end]), 1, f"one_choice_{names[0][first]}")
        return picks

    def _define_limits(self, lp: Programme, picks: list[Variable]) -> list[tuple[int, Row]]:
        """The planters, seed, the limits table, linked lots, changes and a user's own rows."""
        feasible, matrix, rows = self.feasible, self.feasible.matrix.tocsr(), []
        for row, (first, end) in enumerate(itertools.pairwise(matrix.indptr)):
            terms = [
                (picks[i], w) for i, w in zip(matrix.indices[first:end], matrix.data[first:end])
            ]
            name = feasible.limits[feasible.limit_of_row[row]].name
            if terms and feasible.high[row] < np.inf:
                rows.append((row, lp.at_most(terms, feasible.high[row], name)))
            if terms and feasible.low[row] > -np.inf:
                rows.append((row, lp.at_least(terms, feasible.low[row], name)))
        return rows

    def _define_amounts(self, lp: Programme, picks: list[Variable]) -> list[Variable]:
        """By group: the quantity that is sown."""
        sown = [lp.variable(label="amount") for _ in range(len(self.groups))]
        sums: list[Terms] = [[(amount, -1.0)] for amount in sown]
        for pick, group, amount in zip(picks, self.groups.group_of, self.groups.amounts.tolist()):
            sums[group].append((pick, amount))
        for terms in sums:
            lp.equal(terms, 0, "amount")
        return sown

    def _define_haul_premiums(
        self, lp: Programme, picks: list[Variable], ranges: np.ndarray
    ) -> Terms:
        """The second stage has the cheapest hauls of a group's source. Lots pay the rest here."""
        groups, op = self.groups, self.model.op
        if not groups.premiums.any():
            return []
        yields = np.array([harvest.least_yield(op, source.crop) for source in groups.sources])
        weights = ranges["least"].min(axis=1) * yields[groups.source_of]
        premiums = groups.premiums * groups.amounts * weights[groups.group_of]
        paid = lp.variable(label="haul_premiums")
        lp.equal([(paid, -1), *zip(picks, premiums.tolist())], 0, "haul_premiums")
        return [(paid, op.prices[ACCOUNT.haul_cost])]

    def _define_second_crops(
        self, lp: Programme, picks: list[Variable], ranges: np.ndarray
    ) -> Terms:
        """A second crop's date should leave time for its first crop, in the mean season."""
        op, (lots, options, days), cost = self.model.op, self.groups.choices.T, []
        end = self.model.calendar.days
        cleared = ranges["cleared_from"].clip(0, end).mean(axis=1)[self.groups.group_of]
        free_on = cleared + op.terms["turnaround_days"][0] + 1
        crops = op.crops[op.options["crop"][options]]
        worth = self.groups.amounts * (
            op.prices[ACCOUNT.unripe] - op.prices[ACCOUNT.revenue] * crops["price"]
        )
        for lot in np.flatnonzero(op.lots["after"] != NO_LOT):
            first, own = np.flatnonzero(lots == op.lots["after"][lot]), np.flatnonzero(lots == lot)
            late = lp.variable(label="held_up")
            terms = [(picks[i], free_on[i]) for i in first]
            terms += [(picks[i], -min(days[i], end)) for i in own]
            lp.at_most([*terms, (late, -1)], 0, "second_crop")
            cost.append((late, A_DAY_HELD_UP * max(worth[own].mean(), 0)))
        return cost
