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
from twin.chain.results import sign_of
from twin.planners.claims import Scope
from twin.planners.dates.chain_copy.building import Genes, members_of
from twin.planners.dates.choosing import chosen_by_the_chain, judges
from twin.planners.dates.copy_search import CopySearch
from twin.planners.dates.daily_recourse import Operation, has_planter_limit
from twin.planners.dates.scope import beyond_the_table
from twin.planners.dates.searching import WeekSearch, starting_plan
from twin.planners.dates.week_table import dates_of_choices
from twin.planners.dates.weekly_recourse import solve_by_weeks
from twin.planners.dates.wishes import Wishes
from twin.planners.protocol import Effort, RiskSettings
from twin.solver import Solution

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
        members = self.members or (DAILY_MEMBERS if beyond_the_table(case, policy) else usual)
        # Nothing bounds the nursery's own money, or how long a user's rule holds a lot.
        holds = case.spec.nursery is None and not {"hold_days", "rent"} & policy.own_rules.keys()
        return Scope((), holds, members, self, judged=True)

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        scope, start = self.scope(case, effort.policy), starting_plan(case, weather, effort)
        own = weather.isel(member=slice(scope.members))
        wishes = Wishes(self.risk_weight * (self.risk == "cvar"), self.cvar_level)
        if beyond_the_table(case, effort.policy):
            searcher = CopySearch(case, weather if effort.may_sample else own, start, effort)
            first = searcher.improve(start, wishes, effort.part(0.35))[0]
            solved, bound = self._by_days(searcher, first, scope, wishes, effort.part(0.85))
        else:
            effort = replace(effort, may_sample=False)  # the model is exact on these members
            weekly = WeekSearch(case, own, start, effort, None)
            first = weekly.improve(start, wishes, effort.part(0.4))[0]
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
            note += "; there is no bound, as the model lacks the nursery or your own rules"
        return replace(
            plan, bound=None if bound is None else sign * bound, notes=(*plan.notes, f"{note}.")
        )

    def _by_days(
        self, searcher: CopySearch, first: Decisions, scope: Scope, wishes: Wishes, effort: Effort
    ) -> tuple[Decisions, float | None]:
        """The solver's plan, and a bound on cost less revenue."""
        case, model = searcher.case, members_of(searcher.model, slice(scope.members))
        ends_from = 0 if case.season_end is None else searcher.calendar.days - 1
        planning = Operation(model, searcher.space, self, ends_from)
        # A hard minimum costs nothing in the chain's figure.
        contracts = model.contracts.copy()
        contracts["penalty"][contracts["minimum"]] = 0
        bounding = replace(
            planning, model=model._replace(contracts=contracts), delays=has_planter_limit(model)
        )
        same = not (bounding.delays or contracts["minimum"].any())
        count, choices = len(model.draws), len(planning.columns())
        whole = count * choices <= WHOLE_UP_TO
        size = count if whole else int(np.clip(BATCH_SIZE // choices, 1, MEMBERS_A_BATCH))
        batches = np.array_split(np.arange(count), -(-count // size))
        tasks = [(planning, batches[0])] * (not same or not scope.bound_holds)
        if scope.bound_holds:
            if len(batches) > 1 and self.risk == "mad":  # a mean of batches' MADs bounds nothing
                bounding = replace(bounding, risk=RiskSettings())
            tasks += [(bounding, batch) for batch in batches]
        done = itertools.count(1)

        def solve(task: tuple[Operation, np.ndarray]) -> tuple[Genes | None, Solution | None]:
            if effort.seconds_left == 0:
                return None, None
            operation = replace(task[0], model=members_of(task[0].model, task[1]))
            found = operation.solve(
                searcher.genes(first) if whole else None, 50 * self.nodes, effort
            )
            effort.workers.report("Solving", next(done), len(tasks))
            return found

        effort.workers.report("Solving", 0, len(tasks))
        results = effort.each(solve, tasks)
        solved, bound = first, None
        if (genes := results[0][0]) is not None:
            solved = searcher.decisions(genes, first)
            if not whole:  # rounding leaves rough edges
                solved = searcher.improve(
                    solved, replace(wishes, gently=True, sweeps=3 * wishes.sweeps), effort
                )[0]
        proofs = [solution for _, solution in results[-len(batches) :] if solution is not None]
        bounds = [solution.bound for solution in proofs if solution.bound is not None]
        if scope.bound_holds and len(bounds) == len(batches):
            bound = float(np.average(bounds, weights=[len(batch) for batch in batches]))
            bound *= 1 if bounding.risk is self else 1 - self.risk_weight
        return solved, bound
