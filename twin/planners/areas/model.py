"""The two-stage model of areas (Marolicaru et al., after Darby-Dowman et al.) on chosen lots."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan, plan_table
from twin.chain.areas.cutting import Cutting, CuttingData, add_cutting
from twin.chain.areas.yields import Yields, make_yields, outcomes_of
from twin.chain.calendar import Calendar
from twin.errors import InputError, RunError, some
from twin.planners.protocol import Effort, RiskSettings
from twin.solver import Model, Solution, risk_objective, summed

VALUES_A_BATCH = 400_000  # lots × members × cutting days, priced at once


@dataclass(frozen=True)
class ShadowPrices:
    """What one more unit of each resource would add to the objective, which is minimised."""

    money: np.ndarray  # (member)
    planting_money: float
    land: float
    variety: np.ndarray
    supply: np.ndarray  # (member, cutting day, grade), the week's capacity included
    disease: np.ndarray  # (member, cutting day, disease)


@dataclass(frozen=True)
class Solved:
    lots: np.ndarray
    areas: np.ndarray
    objective: float  # to minimise
    profits: np.ndarray  # by member
    unmet: dict[int, float]  # the largest shortfall on each hard minimum
    prices: ShadowPrices

    @property
    def planted(self) -> np.ndarray:
        return self.lots[self.areas > 0]


@dataclass(frozen=True)
class AreaProblem:
    case: Case
    data: CuttingData
    yields: Yields
    risk: RiskSettings
    variety: np.ndarray  # each lot's, as a number

    @classmethod
    def of(cls, case: Case, weather: xr.Dataset, risk: RiskSettings) -> "AreaProblem":
        calendar = Calendar.of(case, weather)
        if case.yields is None:
            yields = make_yields(case, calendar, weather["gdu"].values[:, 0], None)
        else:
            yields = make_yields(case, calendar, None, outcomes_of(case, weather))
        return cls(
            case, CuttingData.of(case, calendar), yields, risk, case.lots["variety"].factorize()[0]
        )

    def solve(self, lots: np.ndarray, fixed: np.ndarray | None = None) -> Solved:
        """The best areas for these lots alone, or the best recourse for `fixed` ones."""
        land, model = self.case.spec.land, Model()
        assert land is not None
        areas = (
            [model.variable() for _ in lots]
            if fixed is None
            else [model.variable(a, a) for a in fixed]
        )
        total, rent_out, outlay = model.variable(), model.variable(), model.variable(low=None)
        rent_in = model.variable(0, 0 if land.rent_in_price is None else land.rent_in_limit)
        land_row = model.equal([*summed(areas), (total, -1)], 0)
        model.equal([(total, 1), (rent_out, 1), (rent_in, -1)], land.area)
        rents = [(rent_in, land.rent_in_price or 0), (rent_out, -land.rent_out_price)]
        planting = zip(areas, self.case.lots["cost_per_area"].to_numpy()[lots])
        outlay_row = model.equal([*planting, *rents, (outlay, -1)], 0)
        varieties, variety_rows = defaultdict(list), {}
        for area, variety in zip(areas, self.variety[lots]):
            varieties[variety].append(area)
            if land.max_lot_share < 1 and fixed is None:
                model.at_most([(area, 1), (total, -land.max_lot_share)], 0)
        if land.max_variety_share < 1 and fixed is None:
            for variety, own in varieties.items():
                variety_rows[variety] = model.at_most(
                    [*summed(own), (total, -land.max_variety_share)], 0
                )

        standing = list(zip(areas, self.data.healthy[lots]))
        parts = [add_cutting(model, self.data, lots, standing, own) for own in self.yields.of(lots)]
        costs = [model.variable(low=None) for _ in parts]
        cost_rows = [model.equal([*p.cost, (outlay, 1), (c, -1)], 0) for p, c in zip(parts, costs)]
        weight = self.risk.risk_weight if fixed is None else 0
        objective = risk_objective(
            model, [[(c, 1)] for c in costs], self.risk.risk, weight, self.risk.cvar_level
        )
        unmet = summed((v for p in parts for v in p.unmet.values()), self.data.hard_penalty)
        solution = model.minimise([*objective, *unmet])
        self._check(solution)

        found = np.array([solution.value(area) for area in areas])
        variety_prices = np.zeros(self.variety.max() + 1)
        variety_prices[list(variety_rows)] = [solution.dual(row) for row in variety_rows.values()]
        prices = ShadowPrices(
            np.array([solution.dual(row) for row in cost_rows]),
            solution.dual(outlay_row),
            solution.dual(land_row),
            variety_prices,
            *self._weekly_prices(solution, parts),
        )
        return Solved(
            lots,
            np.where(found > 1e-9 * max(land.area, 1), found, 0),
            solution.objective,
            -np.array([solution.value(cost) for cost in costs]),
            {c: max(solution.value(p.unmet[c]) for p in parts) for c in parts[0].unmet},
            prices,
        )

    def gains(self, prices: ShadowPrices, lots: np.ndarray, effort: Effort) -> np.ndarray:
        """What a first unit of each lot's area would save: its reduced cost, negated."""
        data, planting = self.data, self.case.lots["cost_per_area"].to_numpy()

        def of_batch(batch: np.ndarray) -> np.ndarray:
            cut = np.einsum("mldg,mdg->mld", self.yields.of(batch), prices.supply)
            cut += prices.money[:, None, None] * data.cutting_cost[batch, None]
            cut += np.einsum("mdq,ql->mld", prices.disease, data.excess[:, batch])
            harvest = cut.max(axis=2, initial=0).sum(axis=0) * data.healthy[batch]
            first = prices.planting_money * planting[batch] + prices.land
            return harvest + first + prices.variety[self.variety[batch]]

        size = max(VALUES_A_BATCH // (len(self.yields) * max(len(data.days), 1)), 1)
        return np.concatenate(effort.each(of_batch, np.split(lots, range(size, len(lots), size))))

    def on_first(self, members: int) -> "AreaProblem":
        return replace(self, yields=self.yields.first(members))

    def plan(self, solved: Solved, bound: float | None) -> Plan:
        """Above a MAD weight of 1/3 the model discards profit, so report the best recourse's."""
        case, contracts = self.case, self.case.contracts
        if short := {c: amount for c, amount in solved.unmet.items() if amount > 1e-6}:
            assert contracts is not None
            listed = (
                f"{contracts['customer'][c]} (row {contracts['row'][c]}) by up to {amount:,.6g} "
                f"{case.spec.unit}"
                for c, amount in short.items()
            )
            raise InputError(
                f"{case.origin} is infeasible: the best areas found miss the hard minimum of "
                f"{some(listed)}; lower it, add land, or give the contract a penalty"
            )
        planted = solved.areas > 0
        profits = solved.profits
        if self.risk.risk_weight:
            profits = self.solve(solved.lots[planted], solved.areas[planted]).profits
        areas = np.zeros(len(case.lots))
        areas[solved.lots] = solved.areas
        return Plan(
            plan_table(case, areas),
            "feasible",
            -solved.objective,
            None if bound is None else -bound,
            details={
                "foresight_profit": float(profits.mean()),
                "profit_mad": float(np.abs(profits - profits.mean()).mean()),
                "lots_planted": int(planted.sum()),
            },
        )

    def _weekly_prices(
        self, solution: Solution, parts: list[Cutting]
    ) -> tuple[np.ndarray, np.ndarray]:
        data = self.data
        supply = np.zeros((len(parts), len(data.days), len(self.case.grades)))
        disease = np.zeros((len(parts), len(data.days), len(data.excess)))

        for member, part in enumerate(parts):
            for (day, grade), row in part.supply.items():
                supply[member, day, grade] -= solution.dual(row)
            for week, row in part.capacity.items():
                supply[member, data.weeks == week] += solution.dual(row)
            for (number, week), row in part.disease.items():
                disease[member, data.weeks == week, number] = solution.dual(row)
        return supply, disease

    def _check(self, solution: Solution) -> None:
        if solution.status in ("unbounded", "infeasible"):  # planting nothing is always feasible
            raise InputError(
                f"{self.case.origin}: profit has no limit, as rented land pays for itself on the "
                "spot market; set land.rent_in_limit or market.spot_cap"
            )
        if solution.status != "optimal":
            raise RunError(
                f"the solver ended {solution.status}; check the case for extreme numbers"
            )
