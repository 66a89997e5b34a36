"""The two-stage model of areas (Marolicaru et al., after Darby-Dowman et al.) on chosen lots.

Variables: in the first stage, each lot's area, and the land that is rented in and out. In the
second stage, each member has the area that is cut of each lot on each day, and its sales.

Constraints: the planted and rented-out land equals the own and rented-in land. No lot or variety
takes more than its share of the planted area. The second stage's constraints, on cutting, supply,
capacity, disease and contracts, are those of `twin.chain.areas.cutting`.

Objective: the least cost less revenue, as a mean over the members that is blended with its mean
absolute deviation (MAD) or CVaR. Each unit short of a hard minimum adds a large penalty, so the
model is always feasible.

The case's lots are candidates, each of which may be given some area or none. The model holds only
some of them. Its dual values say what each other lot would gain.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan, plan_table
from twin.chain.areas.cutting import Cutting, CuttingData, add_cutting
from twin.chain.areas.yields import Yields, make_yields, outcomes_of
from twin.chain.calendar import Calendar
from twin.errors import InputError, RunError, format_names
from twin.planners.protocol import Effort, RiskSettings
from twin.solver import LinearModel, Row, Solution, Variable, risk_objective, summed

VALUES_A_BATCH = 400_000  # lots × members × cutting days, for which gains are computed at once
LEAST_AREA_SHARE = 1e-9  # of the land; a smaller area is the solver's rounding error
LEAST_SHORTFALL = 1e-6  # in the crop's unit; a smaller shortfall is rounding error too


@dataclass(frozen=True)
class AreaDuals:
    """The dual values of the constraints in which a new lot would take part.

    Each is signed so that it gives the fall in the objective for one unit of the thing named.
    """

    money: np.ndarray  # by member: for money spent on cutting
    planting_money: float  # for money spent on planting, which every member pays
    land: float  # for area planted
    variety: np.ndarray  # by variety: for area that counts towards its limit
    supply: np.ndarray  # (member, cutting day, grade): for crop cut, net of the capacity it uses
    disease: np.ndarray  # (member, cutting day, disease): for area above the disease's share


@dataclass(frozen=True)
class AreaSolution:
    """The best areas for the lots that the model held."""

    lots: np.ndarray  # indices into the case's lots
    areas: np.ndarray  # of each of `lots`
    objective: float  # to minimise
    profits: np.ndarray  # by member
    unmet: dict[int, float]  # by contract with a hard minimum: its largest shortfall in any member
    duals: AreaDuals

    @property
    def planted(self) -> np.ndarray:
        """The lots that have some area."""
        return self.lots[self.areas > 0]


class _FirstStage(NamedTuple):
    """The first stage's variables, and the rows whose dual values price a new lot."""

    areas: list[Variable]  # of each lot that the model holds
    outlay: Variable  # money spent on planting and on land, less rent received
    land_row: Row  # the lots' areas sum to the planted area
    outlay_row: Row  # defines `outlay`
    variety_rows: dict[int, Row]  # by variety: the limit on its share of the planted area


@dataclass(frozen=True)
class AreaProblem:
    """The data of the model, for all the case's candidate lots."""

    case: Case
    data: CuttingData  # the cutting days, outlets, capacity and diseases
    yields: Yields  # of a unit of area, by (member, lot, cutting day, grade)
    risk: RiskSettings
    variety: np.ndarray  # each lot's, as a number

    @classmethod
    def of(cls, case: Case, weather: xr.Dataset, risk: RiskSettings) -> "AreaProblem":
        calendar = Calendar.of(case, weather)
        if case.yields is None:  # with no table of yields by member, they follow from the heat
            daily_heat = weather["gdu"].values[:, 0]  # (member, day), at the first station
            yields = make_yields(case, calendar, gdu=daily_heat, outcomes=None)
        else:
            yields = make_yields(case, calendar, gdu=None, outcomes=outcomes_of(case, weather))
        data = CuttingData.of(case, calendar)
        return cls(case, data, yields, risk, case.lots["variety"].factorize()[0])

    @property
    def member_count(self) -> int:
        return len(self.yields)

    def on_first(self, members: int) -> "AreaProblem":
        """Give the same problem on only the first so many members."""
        return replace(self, yields=self.yields.first(members))

    def solve(self, lots: np.ndarray, fixed_areas: np.ndarray | None = None) -> AreaSolution:
        """Find the best areas for these lots alone, or only the best cuts for `fixed_areas`."""
        model = LinearModel()
        first_stage = self._define_first_stage(model, lots, fixed_areas)

        # Each lot's area, with the share of it that disease leaves standing.
        standing = list(zip(first_stage.areas, self.data.healthy[lots]))
        cuttings = [
            add_cutting(model, self.data, lots, standing, member_yields)
            for member_yields in self.yields.of(lots)
        ]
        # Each member's cost less revenue, which may be negative.
        costs = [model.variable(low=None) for _ in cuttings]
        cost_rows = [
            model.equal([*cutting.cost, (first_stage.outlay, 1), (cost, -1)], 0)
            for cutting, cost in zip(cuttings, costs)
        ]

        # With the areas fixed, each member's cuts aim at its own profit alone.
        risk_weight = self.risk.risk_weight if fixed_areas is None else 0
        objective = risk_objective(
            model,
            [[(cost, 1)] for cost in costs],
            self.risk.risk,
            risk_weight,
            self.risk.cvar_level,
        )
        for cutting in cuttings:
            objective += summed(cutting.unmet.values(), self.data.hard_penalty)
        solution = model.minimise(objective)
        self._check_solved(solution)

        largest_shortfalls = {
            contract: max(solution.value(cutting.unmet[contract]) for cutting in cuttings)
            for contract in cuttings[0].unmet
        }
        return AreaSolution(
            lots=lots,
            areas=self._read_areas(solution, first_stage),
            objective=solution.objective,
            profits=-solution.values_of(costs),
            unmet=largest_shortfalls,
            duals=self._read_duals(solution, first_stage, cuttings, cost_rows),
        )

    def gains(self, duals: AreaDuals, lots: np.ndarray, effort: Effort) -> np.ndarray:
        """Give how much a first unit of each lot's area would lower the objective.

        That is the lot's reduced cost, negated. `effort` supplies only the threads.
        """
        data = self.data
        planting_costs = self.case.lots["cost_per_area"].to_numpy()

        def gains_of(batch: np.ndarray) -> np.ndarray:
            # The subscripts are member, lot, cutting day, grade and (q) disease.
            gain_by_day = np.einsum("mldg,mdg->mld", self.yields.of(batch), duals.supply)
            gain_by_day += duals.money[:, None, None] * data.cutting_cost[batch, None]
            # `excess` is what a unit of a lot's area adds to the area above a disease's share.
            gain_by_day += np.einsum("mdq,ql->mld", duals.disease, data.excess[:, batch])
            # In each member the lot is cut on its best day, or not at all.
            harvest_gain = gain_by_day.max(axis=2, initial=0).sum(axis=0) * data.healthy[batch]
            planting_gain = duals.planting_money * planting_costs[batch] + duals.land
            return harvest_gain + planting_gain + duals.variety[self.variety[batch]]

        values_a_lot = self.member_count * max(len(data.days), 1)
        batch_size = max(VALUES_A_BATCH // values_a_lot, 1)
        batches = np.split(lots, range(batch_size, len(lots), batch_size))
        return np.concatenate(effort.each(gains_of, batches))

    def plan(self, solution: AreaSolution, bound: float | None) -> Plan:
        """Make a plan from a solution that meets the hard minimums. `bound` is on its objective."""
        self._check_hard_minimums(solution)
        is_planted = solution.areas > 0
        profits = solution.profits
        if self.risk.risk_weight:
            # With a weight above 1/3 on MAD, the model throws profit away in good seasons to lower
            # the spread. So solve again for the most profit that these areas allow.
            profits = self.solve(solution.lots[is_planted], solution.areas[is_planted]).profits

        areas = np.zeros(len(self.case.lots))
        areas[solution.lots] = solution.areas
        return Plan(
            plan_table(self.case, areas),
            status="feasible",
            objective=-solution.objective,  # a plan states its objective and bound as profits
            bound=None if bound is None else -bound,
            details={
                # "Foresight", because the model cuts knowing each member's whole season.
                "foresight_profit": float(profits.mean()),
                "profit_mad": float(np.abs(profits - profits.mean()).mean()),
                "lots_planted": int(is_planted.sum()),
            },
        )

    def _define_first_stage(
        self, model: LinearModel, lots: np.ndarray, fixed_areas: np.ndarray | None
    ) -> _FirstStage:
        """Add the lots' areas, the land rented in and out, and what they all cost."""
        land = self.case.spec.land
        assert land is not None
        if fixed_areas is None:
            areas = [model.variable() for _ in lots]
        else:
            areas = [model.variable(low=area, high=area) for area in fixed_areas]
        total_area = model.variable()
        rented_out = model.variable()
        outlay = model.variable(low=None)
        if land.rent_in_price is None:  # no land can be rented in
            rented_in = model.variable(high=0)
            rent_in_price = 0.0
        else:
            rented_in = model.variable(high=land.rent_in_limit)
            rent_in_price = land.rent_in_price

        land_row = model.equal([*summed(areas), (total_area, -1)], 0)
        model.equal([(total_area, 1), (rented_out, 1), (rented_in, -1)], land.area)
        planting = zip(areas, self.case.lots["cost_per_area"].to_numpy()[lots])
        rents = [(rented_in, rent_in_price), (rented_out, -land.rent_out_price)]
        outlay_row = model.equal([*planting, *rents, (outlay, -1)], 0)

        variety_rows = {}
        if fixed_areas is None:
            variety_rows = self._define_share_limits(model, lots, areas, total_area)
        return _FirstStage(areas, outlay, land_row, outlay_row, variety_rows)

    def _define_share_limits(
        self, model: LinearModel, lots: np.ndarray, areas: list[Variable], total_area: Variable
    ) -> dict[int, Row]:
        """Limit each lot's and variety's share of the planted area. Give the varieties' rows."""
        land = self.case.spec.land
        assert land is not None
        if land.max_lot_share < 1:
            for area in areas:
                model.at_most([(area, 1), (total_area, -land.max_lot_share)], 0)

        variety_rows = {}
        if land.max_variety_share < 1:
            areas_by_variety = defaultdict(list)
            for area, variety in zip(areas, self.variety[lots]):
                areas_by_variety[variety].append(area)
            for variety, variety_areas in areas_by_variety.items():
                terms = [*summed(variety_areas), (total_area, -land.max_variety_share)]
                variety_rows[variety] = model.at_most(terms, 0)
        return variety_rows

    def _read_areas(self, solution: Solution, first_stage: _FirstStage) -> np.ndarray:
        land = self.case.spec.land
        assert land is not None
        areas = solution.values_of(first_stage.areas)
        return np.where(areas > LEAST_AREA_SHARE * max(land.area, 1), areas, 0)

    def _read_duals(
        self,
        solution: Solution,
        first_stage: _FirstStage,
        cuttings: list[Cutting],
        cost_rows: list[Row],
    ) -> AreaDuals:
        """Gather the dual values into arrays. A week's value applies to all its cutting days."""
        data = self.data
        variety_duals = np.zeros(self.variety.max() + 1)
        for variety, row in first_stage.variety_rows.items():
            variety_duals[variety] = solution.dual(row)

        supply_duals = np.zeros((len(cuttings), len(data.days), len(self.case.grades)))
        disease_duals = np.zeros((len(cuttings), len(data.days), len(data.excess)))
        for member, cutting in enumerate(cuttings):
            for (day, grade), row in cutting.supply.items():
                supply_duals[member, day, grade] -= solution.dual(row)
            for week, row in cutting.capacity.items():
                supply_duals[member, data.weeks == week] += solution.dual(row)
            for (disease, week), row in cutting.disease.items():
                disease_duals[member, data.weeks == week, disease] = solution.dual(row)

        return AreaDuals(
            money=np.array([solution.dual(row) for row in cost_rows]),
            planting_money=solution.dual(first_stage.outlay_row),
            land=solution.dual(first_stage.land_row),
            variety=variety_duals,
            supply=supply_duals,
            disease=disease_duals,
        )

    def _check_solved(self, solution: Solution) -> None:
        # Planting nothing is always feasible, so "infeasible" too can only mean unbounded.
        if solution.status in ("unbounded", "infeasible"):
            raise InputError(
                f"{self.case.origin}: profit has no limit, as rented land pays for itself on the "
                "spot market",
                fix="set land.rent_in_limit or market.spot_cap",
            )
        if solution.status != "optimal":
            raise RunError(
                f"the solver ended {solution.status}; check the case for extreme numbers"
            )

    def _check_hard_minimums(self, solution: AreaSolution) -> None:
        case = self.case
        contracts = case.contracts
        misses = []
        for contract, shortfall in solution.unmet.items():
            if shortfall > LEAST_SHORTFALL:
                assert contracts is not None
                misses.append(
                    f"{contracts['customer'][contract]} (row {contracts['row'][contract]}) "
                    f"by up to {shortfall:,.6g} {case.spec.unit}"
                )
        if misses:
            raise InputError(
                f"{case.origin} is infeasible: the best areas found miss the hard minimum of "
                f"{format_names(misses)}",
                file=case.origin,
                fix="lower it, add land, or give the contract a penalty",
            )
