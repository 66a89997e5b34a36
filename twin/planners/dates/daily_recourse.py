"""The two-stage model of a whole operation, day by day.

First stage: a variety and a day for each lot. Second stage, in each member: cut ripe crop or let it
stand at a loss, within the plant's day, the crews and the week's own and rented room; then keep it
in stock, deliver it to contracts or sell it on the spot market. It does all that with the season
known and with lots split at will, which no rule of the chain can beat, so its bound holds there.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from twin.chain.model import layout
from twin.chain.model.accounts import ACCOUNT
from twin.chain.model.field import sow
from twin.chain.model.layout import WET_FOR_HARVEST, WET_FOR_PLANTING, Operation, Season, season_of
from twin.chain.model.planting import calling_day
from twin.common.compiled import kernel
from twin.common.days import NEVER
from twin.common.solver import Model, Solution, Variable, risk_objective, scaled, summed
from twin.planners.dates.feasible import FeasibleSet
from twin.planners.dates.search.trial import Genes
from twin.planners.dates.search.trial import Model as SearchModel
from twin.planners.protocol import Effort, RiskSettings

Terms = list[tuple[Variable, float]]
Flows = dict[tuple[int, int], Terms]  # by crop and day
LONGEST_LAG_DAYS = 12  # a longer harvest window is taken as endless


@dataclass(frozen=True)
class DailyRecourse:
    """delays: ripe crop may come at any later time, which covers every wait for a planter."""

    model: SearchModel
    feasible: FeasibleSet
    risk: RiskSettings
    ends_from: int  # the first day on which some member's season may end
    delays: bool = False

    def columns(self) -> np.ndarray:
        """The first stage's choices: rows of lot, option and day."""
        lots, options, dates = self.feasible.choices
        columns = np.column_stack([lots, options, self.model.calendar.day_or_never(dates)])
        if not self.delays:
            return columns
        return columns[np.sort(np.unique(2 * options + np.isnat(dates), return_index=True)[1])]

    def solve(
        self, start: Genes | None, nodes: int, effort: Effort
    ) -> tuple[Genes | None, Solution]:
        """With a `start`, lots are kept whole. Otherwise they are split, and then rounded."""
        op, columns, lp = self.model.op, self.columns(), Model()
        picks = [lp.variable(0, 1) if start is None else lp.integer() for _ in columns]
        ends = np.searchsorted(columns[:, 0], np.arange(len(op.lots) + 1))
        for first, end in itertools.pairwise(ends):
            lp.equal(summed(picks[first:end]), 1)
        if not self.delays:
            self._keep_limits(lp, picks)
        costs, ripe = self._ripening(lp, columns, picks)
        for member, cost in enumerate(costs):
            intake: Flows = defaultdict(list)
            for site in range(len(op.closed)):
                self._harvest(lp, member, site, ripe[member, site], intake, cost, start is not None)
            self._sell(lp, intake, cost)
        risk = self.risk
        if risk.risk == "mad" and risk.risk_weight > 1 / 3:
            # A higher cost can then score better, and the chain's may be higher than the model's.
            costs = [[*cost, (lp.variable(), 1.0)] for cost in costs]
        objective = risk_objective(lp, costs, risk.risk, risk.risk_weight, risk.cvar_level)
        if start is None:
            solution = lp.minimise(
                objective, seconds=effort.seconds_left, solver="ipm", run_crossover="off"
            )
        else:
            lots, options, days = columns.T
            chosen = (days == start.days[lots]) & (
                (options == start.options[lots]) | (days == NEVER)
            )
            known = dict(zip(picks, chosen.astype(float))) if chosen.sum() == len(op.lots) else None
            solution = lp.minimise(objective, start=known, nodes=nodes, seconds=effort.seconds_left)
        if not solution.found:
            return None, solution
        shares = np.array([solution.value(pick) for pick in picks])
        return _rounded(columns, shares, ends), solution

    def _keep_limits(self, lp: Model, picks: list[Variable]) -> None:
        feasible, matrix = self.feasible, self.feasible.matrix.tocsr()
        for row, (first, end) in enumerate(itertools.pairwise(matrix.indptr)):
            terms = [
                (picks[i], w) for i, w in zip(matrix.indices[first:end], matrix.data[first:end])
            ]
            if terms and feasible.high[row] < np.inf:
                lp.at_most(terms, feasible.high[row])
            if terms and feasible.low[row] > -np.inf:
                lp.at_most(scaled(terms, -1), -feasible.low[row])

    def _ripening(
        self, lp: Model, columns: np.ndarray, picks: list[Variable]
    ) -> tuple[list[Terms], dict[tuple[int, int], Flows]]:
        """Each member's first-stage cost, and what ripens at each site. Like choices are summed."""
        op, (lots, options, days) = self.model.op, columns.T
        seasons = Season(*(array.copy() for array in self.model.seasons))
        if self.delays:  # a later planting may escape the frost
            seasons.frost[:] = NEVER
        fates = np.zeros((len(columns), len(self.model)), layout.FATE)
        _fates(op, seasons, columns, fates)
        lost = fates["frosted"] | (fates["due"] >= seasons.days)
        planted, due = fates["planted"], np.where(lost, NEVER, fates["due"])
        kinds = op.options[options]
        sizes = (fates["size"] / np.maximum(kinds["quantity"], 1e-300)[:, None]).round(12)
        groups: dict[tuple[int, int, bytes, bytes], list[int]] = defaultdict(list)
        for i in np.flatnonzero(days != NEVER).tolist():
            key = (
                op.lots["site"][lots[i]],
                kinds["crop"][i],
                due[i].tobytes(),
                sizes[i].tobytes(),
            )
            groups[key].append(i)
        ripe: dict[tuple[int, int], Flows] = defaultdict(lambda: defaultdict(list))
        costs: list[Terms] = [[] for _ in seasons.days]
        waste, by_lot = op.prices[ACCOUNT.waste], defaultdict(list)
        for (site, crop, *_), rows in groups.items():
            amount, quantity = picks[rows[0]], kinds["quantity"][rows[0]]
            if len(rows) > 1:
                amount, quantity = lp.variable(), 1.0
                lp.equal([(amount, -1), *((picks[i], kinds["quantity"][i]) for i in rows)], 0)
            for member, (day, size) in enumerate(
                zip(due[rows[0]].tolist(), sizes[rows[0]].tolist())
            ):
                if day != NEVER:
                    ripe[member, site][crop, day].append((amount, quantity * size))
        # All that is grown counts as lost, until it is sold. Planting is paid for where it is sure.
        sure = (planted != NEVER) & (not self.delays or _all_get_planted(op, seasons))
        for i in np.flatnonzero(days != NEVER).tolist():
            by_lot[options[i], sure[i].tobytes(), sizes[i].tobytes()].append(i)
        for rows in by_lot.values():
            sown, i = lp.variable(), rows[0]
            lp.equal([(sown, -1), *summed(picks[row] for row in rows)], 0)
            each = waste * kinds["quantity"][i] * sizes[i] + kinds["planting_cost"][i] * sure[i]
            for cost, price in zip(costs, each.tolist()):
                cost.append((sown, price))
        return costs, ripe

    def _harvest(
        self,
        lp: Model,
        member: int,
        site: int,
        ripe: Flows,
        intake: Flows,
        cost: Terms,
        whole: bool,
    ) -> None:
        op, seasons, terms = self.model.op, self.model.seasons, self.model.op.terms[0]
        stations = np.unique(op.lots["station"][op.lots["site"] == site])
        wet = (seasons.wet[member, stations] & WET_FOR_HARVEST).all(axis=0)
        workable = ~wet & ~op.closed[site]
        by_day: dict[int, list[tuple[Variable, float, int]]] = defaultdict(list)
        for crop in sorted({crop for crop, _ in ripe}):
            own = {day: amounts for (c, day), amounts in ripe.items() if c == crop}
            for day, amounts in self._cuts(lp, site, crop, own, workable).items():
                intake[crop, day] += amounts
                by_day[day] += [(variable, size, crop) for variable, size in amounts]
        by_week: dict[int, Terms] = defaultdict(list)
        for day, cuts in by_day.items():
            by_week[(day + terms["offset"]) // 7] += [
                (variable, size) for variable, size, _ in cuts
            ]
        opened = {
            week: (lp.integer() if whole else lp.variable(0, 1))
            if op.prices[ACCOUNT.harvest_weeks]
            else lp.variable(1, 1)
            for week in by_week
        }
        largest = seasons.draws["yield_factor"][member].max() * op.yield_shares.max(initial=1)
        most = min(float(op.options["quantity"].sum() * largest), 1e12)
        for day, cuts in by_day.items():
            is_open = opened[(day + terms["offset"]) // 7]
            if np.isfinite(capacity := op.daily_capacity[site]).any():
                lp.at_most(
                    [*((v, size / capacity[crop]) for v, size, crop in cuts), (is_open, -1)], 0
                )
            if np.isfinite(terms["rate"]):
                lp.at_most(
                    [
                        *((v, size) for v, size, _ in cuts),
                        (is_open, -terms["rate"] * terms["crews"]),
                    ],
                    0,
                )
        rentable = terms["rent_limit"] * (terms["rent"] != layout.NEVER_RENT)
        for week, amounts in by_week.items():
            rented = lp.variable(0, rentable)
            lp.at_most(
                [*amounts, (rented, -1), (opened[week], -min(op.weekly_capacity[site], most))], 0
            )
            if rentable and op.prices[ACCOUNT.harvest_weeks]:
                lp.at_most([(rented, 1), (opened[week], -rentable)], 0)
            cost += [
                (opened[week], op.prices[ACCOUNT.harvest_weeks]),
                (rented, op.prices[ACCOUNT.rented]),
            ]

    def _cuts(
        self, lp: Model, site: int, crop: int, ripe: dict[int, Terms], workable: np.ndarray
    ) -> dict[int, Terms]:
        """What can be cut on each day, from what ripens on each."""
        op, seasons = self.model.op, self.model.seasons
        terms, traits = op.terms[0], op.crops[crop]
        window, keeps = traits["max_hold_days"], traits["keeps"]
        queues = (
            np.isfinite(terms["rate"])
            or (seasons.wet & WET_FOR_HARVEST).any()
            or op.pools["daily"][site]
        )
        if not queues:
            window = min(window, traits["hold_days"] * np.isfinite(op.weekly_capacity[site]))
        cuts: dict[int, Terms] = defaultdict(list)
        if not op.daily_capacity[site, crop]:
            return cuts
        if self.delays or window > LONGEST_LAG_DAYS:
            left: Terms = []
            for day in range(min(ripe), self.model.calendar.days):
                standing = lp.variable()
                cuts[day] = [(lp.variable(), 1.0)] * bool(workable[day])
                lp.at_most([*cuts[day], (standing, 1), *scaled([*ripe.get(day, []), *left], -1)], 0)
                left = [(standing, 1.0 if self.delays else keeps)]
            return {day: amounts for day, amounts in cuts.items() if amounts}
        for day, amounts in ripe.items():
            days = [
                d
                for d in range(day, min(day + window + 1, self.model.calendar.days))
                if workable[d]
            ]
            taken = [lp.variable() for _ in days]
            lp.at_most([*summed(taken), *scaled(amounts, -1)], 0)
            for later, variable in zip(days, taken):
                cuts[later].append((variable, keeps ** (later - day)))
        return cuts

    def _sell(self, lp: Model, intake: Flows, cost: Terms) -> None:
        op, terms, contracts = self.model.op, self.model.op.terms[0], self.model.op.contracts
        if not terms["trades"]:
            for (crop, _), amounts in intake.items():
                cost += scaled(amounts, -max(op.spot_prices[crop], 0) - op.prices[ACCOUNT.waste])
            return
        waste, delivered, spot = op.prices[ACCOUNT.waste], defaultdict(list), defaultdict(list)
        # Days with the same outlets within their shelf life are one stock.
        stocks: dict[tuple[int, tuple[int, ...], range, bool], Terms] = defaultdict(list)
        for (crop, day), amounts in intake.items():
            last = min(day + terms["shelf_life_days"], self.model.calendar.days - 1)
            reach = tuple(
                c
                for c in op.near_contracts[day].tolist()
                if c >= 0 and op.takes[c, crop] and contracts["first"][c] <= last
            )
            weeks = range((day + terms["offset"]) // 7, (last + terms["offset"]) // 7 + 1)
            stocks[crop, reach, weeks, bool(day + terms["shelf_life_days"] > self.ends_from)] += (
                amounts
            )
        for (crop, reach, weeks, outlasts), amounts in stocks.items():
            uses = []
            for c in reach:
                uses.append((sold := lp.variable(), contracts["price"][c]))
                delivered[c].append(sold)
            if (price := op.spot_prices[crop]) >= 0:
                for week in weeks:
                    uses.append((sold := lp.variable(), price))
                    spot[week].append(sold)
            buyer = price >= 0 or (op.takes[:, crop] & (contracts["last"] > self.ends_from)).any()
            if (outlasts and buyer) or contracts["minimum"][
                list(reach)
            ].any():  # kept, or given away
                uses.append((lp.variable(), 0.0))
            lp.at_most([*summed(v for v, _ in uses), *scaled(amounts, -1)], 0)
            cost += [(variable, -price - waste) for variable, price in uses]
        for c, contract in enumerate(contracts):
            short = lp.variable()
            lp.equal([(short, 1), *summed(delivered[c])], contract["quantity"])
            hard = op.prices[ACCOUNT.hard_shortage] if contract["minimum"] else 0
            cost.append((short, contract["penalty"] + hard))
        for week, sales in spot.items():
            if np.isfinite(op.spot_caps[week]):
                lp.at_most(summed(sales), op.spot_caps[week])


def has_planter_limit(op: Operation) -> bool:
    terms = op.terms[0]
    crowded = terms["lots_per_day"] < np.bincount(op.lots["planters"]).max()
    return bool(crowded or np.isfinite(terms["area_per_day"]))


def _all_get_planted(op: Operation, seasons: Season) -> bool:
    """Whether enough dry, open days follow the last window to clear any queue for the planters."""
    after = slice(op.lots["window_closes"].max(), None)
    usable = ~(seasons.wet[:, :, after] & WET_FOR_PLANTING).any(axis=1) & ~op.no_planting[after]
    days_each = np.ceil(op.options["area"].max() / op.terms["area_per_day"][0])
    if not days_each:
        return bool(usable.sum(axis=1).min() > len(op.lots) / op.terms["lots_per_day"][0])
    return bool(usable.sum(axis=1).min() > len(op.lots) * days_each)


def _rounded(columns: np.ndarray, shares: np.ndarray, ends: np.ndarray) -> Genes:
    """Each lot takes a quantile of its own split, and the quantiles are spread evenly over lots."""
    rows = []
    for lot, (first, end) in enumerate(itertools.pairwise(ends)):
        order = first + np.argsort(columns[first:end, 2], kind="stable")
        reached = shares[order].clip(0).cumsum()
        rows.append(
            order[
                np.searchsorted(reached, (0.01 + 0.98 * ((lot + 1) * 0.618034 % 1)) * reached[-1])
            ]
        )
    return Genes(columns[rows, 2].copy(), columns[rows, 1].copy())


@kernel
def _fates(op: Operation, seasons: Season, columns: np.ndarray, fates: np.ndarray) -> None:
    """By choice and member, if the lot has a planter as soon as the day is dry and open."""
    for i in range(len(columns)):
        lot = columns[i, 0]
        seasons.chosen[lot], seasons.planned[lot] = columns[i, 1], columns[i, 2]
        for member in range(len(seasons.days)):
            s, station = season_of(seasons, member, 0), op.lots[lot].station
            s.called[lot] = calling_day(op, s, lot)
            day = s.called[lot] + s.draws[lot].transplant_delay
            while day < s.days and (op.no_planting[day] or s.wet[station, day] & WET_FOR_PLANTING):
                day += 1
            sow(op, s, lot, day if day < s.days else NEVER)
            fates[i, member] = s.fates[lot]
