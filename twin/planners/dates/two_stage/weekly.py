"""The two-stage model of planting dates under the plain rules, and a lower bound on it.

First stage: a day for each lot. Second stage, in each member and week: take in ripe crop,
rent room for it or waste it. A week in which anything is cut costs money.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from twin.common.risk import weighted_risk
from twin.compiling.kernels import kernel
from twin.planners.dates.weekly.table import Changes, SiteTable, total_costs
from twin.planners.protocol import Effort, RiskSettings
from twin.solver import Model, Solution, Variable, risk_objective, summed

WHOLE_UP_TO = 12_000  # planting days × members
LOTS_A_PART = 12
NEARBY_DAYS = 2

Free = dict[tuple[int, int], np.ndarray]  # (site, lot) -> the days of its window that it may take
Terms = list[tuple[Variable, float]]


@dataclass(frozen=True)
class Recourse:
    tables: list[SiteTable]
    risk: RiskSettings

    def solve(
        self, choices: list[np.ndarray], free: Free, effort: Effort, nodes: int
    ) -> tuple[list[np.ndarray], Solution]:
        """Decide the free lots again, starting from `choices`, with all others fixed."""
        model, start = Model(), {}
        one = model.variable(1, 1)
        costs: list[Terms] = [[] for _ in range(self.tables[0].members)]
        picks: dict[tuple[int, int], dict[int, Variable]] = {}
        for site, (table, choice) in enumerate(zip(self.tables, choices)):
            weeks, fixed = table.harvest_weeks(choice), table.loads(choice)
            now = fixed.copy()
            arriving: dict[tuple[int, int], Terms] = defaultdict(list)
            most = np.zeros_like(fixed)
            members = np.arange(table.members)
            for lot in (lot for s, lot in free if s == site):
                size, by_day = table.quantity[lot], table.weeks_by_day(lot)
                fixed[members, weeks[lot]] -= size
                # Days that give the same week in every member are one choice.
                days = np.append(choice[lot], free[site, lot])
                days = days[np.sort(np.unique(by_day[days], axis=0, return_index=True)[1])]
                picks[site, lot] = {int(day): model.integer() for day in days}
                model.equal(summed(picks[site, lot].values()), 1)
                for day, pick in picks[site, lot].items():
                    start[pick] = float(day == choice[lot])
                    for cell in enumerate(by_day[day].tolist()):
                        arriving[cell].append((pick, size))
                most[members, by_day[days]] += (
                    size  # once for each cell, however many days reach it
                )
            fixed[fixed < 1e-7] = 0
            for member, cost in enumerate(costs):
                supply = [
                    [(one, fixed[member, w]), *arriving.get((member, w), [])]
                    for w in range(table.weeks + 1)
                ]
                used = self._second_stage(model, table, supply, fixed[member], most[member], cost)
                start |= {variable: float(now[member, w] > 0) for w, variable in used.items()}
        risk = self.risk
        if risk.risk == "mad" and risk.risk_weight > 1 / 3:
            # A higher cost can then score better, and the chain's may be higher than the model's.
            costs = [[*cost, (model.variable(), 1.0)] for cost in costs]
        objective = risk_objective(model, costs, risk.risk, risk.risk_weight, risk.cvar_level)
        solution = model.minimise(objective, start=start, nodes=nodes, seconds=effort.seconds_left)
        found = [choice.copy() for choice in choices]
        if solution.found:
            for (site, lot), days_of_lot in picks.items():
                found[site][lot] = max(days_of_lot, key=lambda d: solution.value(days_of_lot[d]))
        return found, solution

    def _second_stage(
        self,
        model: Model,
        table: SiteTable,
        supply: list[Terms],
        least: np.ndarray,
        extra: np.ndarray,
        cost: Terms,
    ) -> dict[int, Variable]:
        """One member at one site. Gives the binary variables of weeks that may go unused."""
        prices, weeks, most = table.prices, table.weeks, least + extra
        cost += [(variable, prices.waste * size) for variable, size in supply[weeks]]
        used = {}
        for week in np.flatnonzero(most[:weeks] > 0).tolist():
            terms, ceiling = supply[week], most[week]
            certain = not prices.week or least[week] > 0
            open_ = model.variable(1, 1) if certain else model.integer()
            cost.append((open_, prices.week))
            if not certain:
                used[week] = open_
                model.at_most([*terms, (open_, -ceiling)], 0)
            if ceiling > prices.capacity:
                rented, wasted = model.variable(0, prices.rent_limit), model.variable()
                model.at_most([*terms, (open_, -prices.capacity), (rented, -1), (wasted, -1)], 0)
                cost += [(rented, prices.rent), (wasted, prices.waste)]
        return used


def lower_bound(table: SiteTable, target: float, steps: int, effort: Effort) -> float:
    """A Lagrangian bound on the site's mean cost, valid at every step.

    Give each member's week a price for taking in a unit. Each lot then picks its cheapest day
    alone, and each week earns the most that it can by opening or not.
    """
    prices, weeks = table.prices, table.weeks
    rent = min(prices.rent, prices.waste)
    price = np.full(
        (table.members, weeks), min(prices.week / max(prices.capacity, 1e-9), prices.waste)
    )
    best, pace, direction, stalled = 0.0, 0.5, np.zeros_like(price), 0
    for _ in effort.steps(steps, "Bounding"):
        paid = np.append(price, np.full((table.members, 1), prices.waste), axis=1)
        ripe = table.loads(_cheapest_days(table.changes, table.window, paid))
        taken = prices.capacity + prices.rent_limit * (price > rent)
        gain = price * taken - rent * (taken - prices.capacity) - prices.week
        bound = ((ripe * paid).sum() - np.maximum(gain, 0).sum()) / table.members
        stalled = 0 if bound > best else stalled + 1
        best, pace = max(best, bound), pace * (0.85 if stalled > 3 else 1)
        slope = ripe[:, :weeks] - np.where(gain > 0, taken, 0)
        slope[((price <= 0) & (slope < 0)) | ((price >= prices.waste) & (slope > 0))] = 0
        direction = 0.7 * direction + 0.3 * slope
        step = pace * max(target - bound, 0) * table.members / max((slope**2).sum(), 1e-12)
        price = np.clip(price + step * direction, 0, prices.waste)
    return float(best)


@kernel(allocates=True)
def _cheapest_days(changes: Changes, window: np.ndarray, paid: np.ndarray) -> np.ndarray:
    choice = np.empty(len(window), np.int64)
    for lot in range(len(window)):
        cost, member, before = np.zeros(window[lot]), -1, 0.0
        for i in range(changes.first[lot], changes.first[lot + 1]):
            member += changes.day[i] == 0
            now = paid[member, changes.week[i]]
            cost[changes.day[i]] += now - before * (changes.day[i] != 0)
            before = now
        choice[lot] = np.argmin(np.cumsum(cost))
    return choice


def solve_by_weeks(
    tables: list[SiteTable],
    choices: list[np.ndarray],
    risk: RiskSettings,
    limits: tuple[int, int],
    effort: Effort,
) -> tuple[list[np.ndarray], float]:
    """Choices no worse than those given, and a bound. `limits` are rounds, and nodes in each."""
    model, (parts, nodes) = Recourse(tables, risk), limits

    def score(choices: list[np.ndarray]) -> float:
        """By the table, which is exact: the solver's own objective can flatter."""
        return weighted_risk(
            total_costs(tables, choices), risk.risk, risk.risk_weight, risk.cvar_level
        )

    objective, part = score(choices), effort.part(0.3)
    means = effort.each(
        lambda i: lower_bound(tables[i], tables[i].costs(choices[i]).mean(), 300, part),
        range(len(tables)),
    )
    # CVaR is never below the mean, and MAD is never below zero.
    bound = sum(means) * (1 if risk.risk == "cvar" else 1 - risk.risk_weight)
    whole = sum(table.window.sum() for table in tables) * tables[0].members <= WHOLE_UP_TO
    rng = effort.rng("parts")
    for _ in effort.steps(1 if whole else parts, "Solving") if whole or parts else ():
        free = _all_lots(tables) if whole else _neighbours(tables, choices, rng)
        found, solution = model.solve(choices, free, effort, nodes * (50 if whole else 1))
        if solution.found and (value := score(found)) < objective:
            choices, objective = found, value
        if whole:
            return choices, max(bound, solution.bound or 0)
    return choices, bound


def _all_lots(tables: list[SiteTable]) -> Free:
    return {
        (site, lot): np.arange(days)
        for site, table in enumerate(tables)
        for lot, days in enumerate(table.window)
    }


def _neighbours(
    tables: list[SiteTable], choices: list[np.ndarray], rng: np.random.Generator
) -> Free:
    """At each site, some lots that ripen at about the same time, each free to move a little."""
    free = {}
    for site, (table, choice) in enumerate(zip(tables, choices)):
        usual = table.harvest_weeks(choice).mean(axis=1)
        distance = np.abs(usual - rng.choice(usual)) + rng.random(len(usual))
        for lot in np.argsort(distance)[:LOTS_A_PART].tolist():
            days = choice[lot] + np.arange(-NEARBY_DAYS, NEARBY_DAYS + 1)
            free[site, lot] = days[(days >= 0) & (days < table.window[lot])]
    return free
