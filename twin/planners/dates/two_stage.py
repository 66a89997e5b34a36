"""The two-stage planner of dates: a start from the search, then a model with recourse."""

import itertools
from dataclasses import replace
from typing import ClassVar

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import Plan, decisions
from twin.case.policy import Policy
from twin.case.schema import Count, Days
from twin.chain.metrics import fixed_cost
from twin.chain.model.accounts import ACCOUNT
from twin.chain.results import sign_of
from twin.chain.support import unsupported
from twin.common.solver import Solution
from twin.planners.claims import Scope
from twin.planners.dates.choosing import chosen_by_the_chain, judges
from twin.planners.dates.daily_recourse import DailyRecourse, has_planter_limit
from twin.planners.dates.feasible import FeasibleSet
from twin.planners.dates.repair import nearest
from twin.planners.dates.scope import DAILY_RECOURSE, SEARCH, fits_the_week_table
from twin.planners.dates.search.scoring import plants_alike
from twin.planners.dates.search.searcher import EngineSearch
from twin.planners.dates.search.trial import Genes
from twin.planners.dates.search_options import SearchOptions
from twin.planners.dates.searching import WeekSearch, starting_plan
from twin.planners.dates.week_table import dates_of_choices
from twin.planners.dates.weekly_recourse import solve_by_weeks
from twin.planners.protocol import Effort, RiskSettings

LOT_MEMBERS = 300_000  # few lots overfit sooner, and can afford more members
FEWEST_MEMBERS = 200
DAILY_MEMBERS = 140
BATCH_SIZE = 400_000  # choices × members, in one linear programme
MEMBERS_A_BATCH = 100  # at most
WHOLE_UP_TO = 2_000  # choices × members


class TwoStageDates(RiskSettings):
    """The best expected figure with recourse in each member, and a proved bound."""

    members: Count | None = None
    parts: Days = 2
    nodes: Count = 200
    needs_prices: ClassVar[bool] = True

    def scope(self, case: Case, policy: Policy) -> Scope:
        usual = max(LOT_MEMBERS // len(case.lots), FEWEST_MEMBERS)
        plain = fits_the_week_table(case, policy)
        members = self.members or (usual if plain else DAILY_MEMBERS)
        holds = plain or not _lacking(case, policy)
        return Scope(unsupported(case, policy, SEARCH), holds, members, self, judged=True)

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        scope, start = self.scope(case, effort.policy), starting_plan(case, weather, effort)
        own = weather.isel(member=slice(scope.members))
        wanted = SearchOptions(self.risk_weight * (self.risk == "cvar"), self.cvar_level)
        if not fits_the_week_table(case, effort.policy):
            feasible = FeasibleSet.of(case, effort.policy)
            searcher = EngineSearch(
                case, weather if effort.may_sample else own, start, effort, feasible
            )
            first = searcher.improve(start, wanted, effort.part(0.35))[0]
            solved, bound = self._by_days(searcher, first, scope, wanted, effort.part(0.85))
        else:
            effort = replace(effort, may_sample=False)  # the model is exact on these members
            weekly = WeekSearch(case, own, start, effort, None)
            first = weekly.improve(start, wanted, effort.part(0.4))[0]
            limits = self.parts, self.nodes
            choices, bound = solve_by_weeks(
                weekly.tables, weekly.choices(first), self, limits, effort.part(0.9)
            )
            solved = replace(first, values=dates_of_choices(case, weekly.tables, choices))
        plan, objectives = chosen_by_the_chain(
            case, [first, solved], judges(case, own, effort), scope, effort
        )
        sign = sign_of(case.judged_by)
        if decisions(case, plan).differs_from(first).any():
            gain = sign * (objectives[0] - objectives[1])
            note = f"The solver's plan beat the starting plan by {gain:,.{0 if gain > 99 else 2}f}"
        else:
            note = "The solver found nothing better than the starting plan"
            note += ", and gave the bound" * (bound is not None and scope.bound_holds)
        if not scope.bound_holds:
            lacking = " and ".join(_lacking(case, effort.policy))
            note += f"; there is no bound, as the model lacks {lacking}"
        return replace(
            plan, bound=None if bound is None else sign * bound, notes=(*plan.notes, f"{note}.")
        )

    def _by_days(
        self,
        searcher: EngineSearch,
        first: Decisions,
        scope: Scope,
        wanted: SearchOptions,
        effort: Effort,
    ) -> tuple[Decisions, float | None]:
        """The solver's plan, and a bound on cost less revenue."""
        case, model = searcher.case, searcher.model[: scope.members]
        ends_from = 0 if case.season_end is None else searcher.calendar.days - 1
        planning = DailyRecourse(model, searcher.feasible, self, ends_from)
        op = model.op._replace(prices=model.op.prices.copy())
        op.prices[ACCOUNT.hard_shortage] = 0  # as in the chain's figure
        # Within the limits, a queue for the planters forms only where members differ in planting.
        delays = has_planter_limit(op) and not plants_alike(op, model.seasons)
        bounding = replace(planning, model=replace(model, op=op), delays=delays)
        same = not (bounding.delays or op.contracts["minimum"].any())
        count, choices = len(model), len(planning.columns())
        whole = count * choices <= WHOLE_UP_TO
        size = count if whole else int(np.clip(BATCH_SIZE // choices, 1, MEMBERS_A_BATCH))
        batches = np.array_split(np.arange(count), -(-count // size))
        tasks = [(planning, batches[0])] * (not same or not scope.bound_holds)
        if scope.bound_holds:
            if len(batches) > 1 and self.risk == "mad":  # a mean of batches' MADs bounds nothing
                bounding = replace(bounding, risk=RiskSettings())
            tasks += [(bounding, batch) for batch in batches]
        done = itertools.count(1)

        def solve(task: tuple[DailyRecourse, np.ndarray]) -> tuple[Genes | None, Solution | None]:
            if effort.seconds_left == 0:
                return None, None
            operation = replace(task[0], model=task[0].model[task[1]])
            found = operation.solve(
                searcher.genes(first) if whole else None, 50 * self.nodes, effort
            )
            effort.workers.report("Solving", next(done), len(tasks))
            return found

        effort.workers.report("Solving", 0, len(tasks))
        results = effort.each(solve, tasks)
        solved, bound = first, None
        if (genes := results[0][0]) is not None:
            solved = nearest(searcher.feasible, searcher.decisions(genes, first))
            if not whole:  # rounding leaves rough edges
                solved = searcher.improve(
                    solved, replace(wanted, gently=True, sweeps=3 * wanted.sweeps), effort
                )[0]
        proofs = [solution for _, solution in results[-len(batches) :] if solution is not None]
        bounds = [solution.bound for solution in proofs if solution.bound is not None]
        if scope.bound_holds and len(bounds) == len(batches):
            bound = float(np.average(bounds, weights=[len(batch) for batch in batches]))
            bound *= 1 if bounding.risk is self else 1 - self.risk_weight
            bound += fixed_cost(case) * (1 if self.risk == "cvar" else 1 - self.risk_weight)
        return solved, bound


def _lacking(case: Case, policy: Policy) -> list[str]:
    """A lot that waits for a planter may yield more or less, which the model does not follow."""
    field = case.spec.field
    varies = field.max_rain_mm is not None or policy.built_in.follow_heat
    waits = varies and (field.lots_per_day or field.area_per_day)
    return unsupported(
        case, policy, DAILY_RECOURSE | (set() if waits else {"yields by planting date"})
    )
