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

from twin.compiled import kernel
from twin.planners.dates.chain_copy import layout
from twin.planners.dates.chain_copy.building import Genes
from twin.planners.dates.chain_copy.layout import NO_DAY, WET_FOR_HARVEST, WET_FOR_PLANTING
from twin.planners.dates.chain_copy.moves import Space
from twin.planners.dates.chain_copy.planting import calling_day, ripe_day
from twin.planners.protocol import Effort, RiskSettings
from twin.solver import Model, Solution, Variable, risk_objective, scaled, summed

Terms = list[tuple[Variable, float]]
Flows = dict[tuple[int, int], Terms]  # by crop and day
LONGEST_LAG_DAYS = 12  # a longer harvest window is taken as endless


@dataclass(frozen=True)
class Operation:
    """delays: ripe crop may come at any later time, which covers every wait for a planter."""

    model: layout.Model
    space: Space
    risk: RiskSettings
    ends_from: int  # the first day on which some member's season may end
    delays: bool = False

    def columns(self) -> np.ndarray:
        """The first stage's choices: rows of lot, option and day."""
        space, rows = self.space, []
        for lot, (first, last) in enumerate(zip(space.first, space.last)):
            options = space.choices[space.first_choice[lot] : space.first_choice[lot + 1]]
            days = range(first, (first if self.delays else last) + 1)
            rows += [(lot, option, day) for option in options for day in days]
            rows += [(lot, options[0], NO_DAY)] * bool(space.optional[lot])
        return np.array(rows)

    def solve(
        self, start: Genes | None, nodes: int, effort: Effort
    ) -> tuple[Genes | None, Solution]:
        """With a `start`, lots are kept whole. Otherwise they are split, and then rounded."""
        model, columns, lp = self.model, self.columns(), Model()
        picks = [lp.variable(0, 1) if start is None else lp.integer() for _ in columns]
        ends = np.searchsorted(columns[:, 0], np.arange(len(model.lots) + 1))
        for first, end in itertools.pairwise(ends):
            lp.equal(summed(picks[first:end]), 1)
        if has_planter_limit(model) and not self.delays:
            self._limit_planting(lp, columns, picks)
        costs, ripe = self._ripening(lp, columns, picks)
        for member, cost in enumerate(costs):
            intake: Flows = defaultdict(list)
            for site in range(len(model.sites)):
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
                (options == start.options[lots]) | (days == NO_DAY)
            )
            known = (
                dict(zip(picks, chosen.astype(float))) if chosen.sum() == len(model.lots) else None
            )
            solution = lp.minimise(objective, start=known, nodes=nodes, seconds=effort.seconds_left)
        if not solution.found:
            return None, solution
        shares = np.array([solution.value(pick) for pick in picks])
        return _rounded(columns, shares, ends), solution

    def _limit_planting(self, lp: Model, columns: np.ndarray, picks: list[Variable]) -> None:
        terms, by_day = self.model.terms[0], defaultdict(list)
        for (lot, option, day), pick in zip(columns.tolist(), picks):
            if day != NO_DAY:
                share = min(self.model.options["area"][option] / terms["area_per_day"], 1)
                by_day[self.model.lots["site"][lot], day].append(
                    (pick, max(share, 1 / terms["lots_per_day"]))
                )
        for own in by_day.values():
            lp.at_most(own, 1)

    def _ripening(
        self, lp: Model, columns: np.ndarray, picks: list[Variable]
    ) -> tuple[list[Terms], dict[tuple[int, int], Flows]]:
        """Each member's first-stage cost, and what ripens at each site. Like choices are summed."""
        model, (lots, options, days) = self.model, columns.T
        if self.delays:  # a later planting may escape the frost
            model = model._replace(frost=model.frost[:0])
        planted, due = (np.zeros((len(columns), len(model.draws)), int) for _ in range(2))
        _fates(model, columns, planted, due)
        kinds, sizes = model.options[options], model.draws["size"][:, lots].T
        groups: dict[tuple[int, int, bytes, bytes], list[int]] = defaultdict(list)
        for i in np.flatnonzero(days != NO_DAY).tolist():
            key = (
                model.lots["site"][lots[i]],
                kinds["crop"][i],
                due[i].tobytes(),
                sizes[i].tobytes(),
            )
            groups[key].append(i)
        ripe: dict[tuple[int, int], Flows] = defaultdict(lambda: defaultdict(list))
        costs: list[Terms] = [[] for _ in model.draws]
        waste, by_lot = model.terms["waste"][0], defaultdict(list)
        for (site, crop, *_), rows in groups.items():
            amount, quantity = picks[rows[0]], kinds["quantity"][rows[0]]
            if len(rows) > 1:
                amount, quantity = lp.variable(), 1.0
                lp.equal([(amount, -1), *((picks[i], kinds["quantity"][i]) for i in rows)], 0)
            for member, (day, size) in enumerate(
                zip(due[rows[0]].tolist(), sizes[rows[0]].tolist())
            ):
                if day != NO_DAY:
                    ripe[member, site][crop, day].append((amount, quantity * size))
        # All that is grown counts as lost, until it is sold. Planting is paid for where it is sure.
        sure = (planted != NO_DAY) & (not self.delays or _all_get_planted(model, self.space))
        for i in np.flatnonzero(days != NO_DAY).tolist():
            by_lot[options[i], sure[i].tobytes()].append(i)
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
        model, terms, place = self.model, self.model.terms[0], self.model.sites[site]
        stations = np.unique(model.lots["station"][model.lots["site"] == site])
        wet = (model.wet[member, stations] & WET_FOR_HARVEST).all(axis=0)
        workable = ~wet & ~model.closed[site]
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
            if terms["week"]
            else lp.variable(1, 1)
            for week in by_week
        }
        most = min(float(model.options["quantity"].sum() * model.draws["size"][member].max()), 1e12)
        for day, cuts in by_day.items():
            is_open = opened[(day + terms["offset"]) // 7]
            if np.isfinite(capacity := model.daily_capacity[site]).any():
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
            lp.at_most([*amounts, (rented, -1), (opened[week], -min(place["capacity"], most))], 0)
            if rentable and terms["week"]:
                lp.at_most([(rented, 1), (opened[week], -rentable)], 0)
            cost += [(opened[week], terms["week"]), (rented, terms["rent_price"])]

    def _cuts(
        self, lp: Model, site: int, crop: int, ripe: dict[int, Terms], workable: np.ndarray
    ) -> dict[int, Terms]:
        """What can be cut on each day, from what ripens on each."""
        model, terms, traits = self.model, self.model.terms[0], self.model.crops[crop]
        window, keeps = traits["max_hold_days"], traits["keeps"]
        queues = (
            np.isfinite(terms["rate"])
            or (model.wet & WET_FOR_HARVEST).any()
            or model.sites["daily"][site]
        )
        if not queues:
            window = min(window, traits["hold_days"] * np.isfinite(model.sites["capacity"][site]))
        cuts: dict[int, Terms] = defaultdict(list)
        if not model.daily_capacity[site, crop]:
            return cuts
        if self.delays or window > LONGEST_LAG_DAYS:
            left: Terms = []
            for day in range(min(ripe), terms["days"]):
                standing = lp.variable()
                cuts[day] = [(lp.variable(), 1.0)] * bool(workable[day])
                lp.at_most([*cuts[day], (standing, 1), *scaled([*ripe.get(day, []), *left], -1)], 0)
                left = [(standing, 1.0 if self.delays else keeps)]
            return {day: amounts for day, amounts in cuts.items() if amounts}
        for day, amounts in ripe.items():
            days = [d for d in range(day, min(day + window + 1, terms["days"])) if workable[d]]
            taken = [lp.variable() for _ in days]
            lp.at_most([*summed(taken), *scaled(amounts, -1)], 0)
            for later, variable in zip(days, taken):
                cuts[later].append((variable, keeps ** (later - day)))
        return cuts

    def _sell(self, lp: Model, intake: Flows, cost: Terms) -> None:
        model, terms, contracts = self.model, self.model.terms[0], self.model.contracts
        if not terms["trades"]:
            for (crop, _), amounts in intake.items():
                cost += scaled(amounts, -model.crops["value"][crop])
            return
        waste, delivered, spot = terms["waste"], defaultdict(list), defaultdict(list)
        # Days with the same outlets within their shelf life are one stock.
        stocks: dict[tuple[int, tuple[int, ...], range, bool], Terms] = defaultdict(list)
        for (crop, day), amounts in intake.items():
            last = min(day + terms["shelf_life_days"], terms["days"] - 1)
            reach = tuple(
                c
                for c in model.live[day].tolist()
                if c >= 0 and model.takes[c, crop] and contracts["first"][c] <= last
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
            if (price := model.crops["spot_price"][crop]) >= 0:
                for week in weeks:
                    uses.append((sold := lp.variable(), price))
                    spot[week].append(sold)
            buyer = (
                price >= 0 or (model.takes[:, crop] & (contracts["last"] > self.ends_from)).any()
            )
            if (outlasts and buyer) or contracts["minimum"][
                list(reach)
            ].any():  # kept, or given away
                uses.append((lp.variable(), 0.0))
            lp.at_most([*summed(v for v, _ in uses), *scaled(amounts, -1)], 0)
            cost += [(variable, -price - waste) for variable, price in uses]
        for c, contract in enumerate(contracts):
            short = lp.variable()
            lp.equal([(short, 1), *summed(delivered[c])], contract["quantity"])
            cost.append((short, contract["penalty"]))
        for week, sales in spot.items():
            if np.isfinite(model.spot_caps[week]):
                lp.at_most(summed(sales), model.spot_caps[week])


def has_planter_limit(model: layout.Model) -> bool:
    terms = model.terms[0]
    crowded = terms["lots_per_day"] < np.bincount(model.lots["site"]).max()
    return bool(crowded or np.isfinite(terms["area_per_day"]))


def _all_get_planted(model: layout.Model, space: Space) -> bool:
    """Whether enough dry, open days follow the last window to clear any queue for the planters."""
    after = slice(space.last.max(), None)
    usable = ~(model.wet[:, :, after] & WET_FOR_PLANTING).any(axis=1) & ~model.closed[-1, after]
    days_each = np.ceil(model.options["area"].max() / model.terms["area_per_day"][0])
    if not days_each:
        return bool(usable.sum(axis=1).min() > len(model.lots) / model.terms["lots_per_day"][0])
    return bool(usable.sum(axis=1).min() > len(model.lots) * days_each)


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
def _fates(model: layout.Model, columns: np.ndarray, planted: np.ndarray, due: np.ndarray) -> None:
    """By choice and member, if the lot has a planter as soon as the day is dry and open."""
    days = model.terms[0].days
    for i in range(len(columns)):
        lot, option = columns[i, 0], columns[i, 1]
        station = model.lots[lot].station
        for member in range(len(model.draws)):
            day = calling_day(model, member, lot, columns[i, 2], option)
            while NO_DAY < day < days and (
                model.closed[-1, day] or model.wet[member, station, day] & WET_FOR_PLANTING
            ):
                day += 1
            planted[i, member] = day if day < days else NO_DAY
            due[i, member] = ripe_day(model, member, lot, planted[i, member], option)
