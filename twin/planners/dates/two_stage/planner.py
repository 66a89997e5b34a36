"""The two-stage planner of dates: a model with recourse, and by default the search beside it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal

import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import Plan, decisions, plan_table
from twin.case.policy import Policy
from twin.case.schema import Count, Days
from twin.chain.model.building import crops_under
from twin.chain.support import unsupported
from twin.errors import InputError, warn
from twin.planners.claims import Scope
from twin.planners.dates.choosing import chosen_by_the_chain, judges
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.limits.repair import nearest
from twin.planners.dates.scope import (
    DAILY_RECOURSE,
    SEARCH,
    fits_the_week_table,
    members_for_search,
)
from twin.planners.dates.search.searcher import EngineSearch
from twin.planners.dates.search.trial import Model
from twin.planners.dates.search_options import SearchOptions
from twin.planners.dates.searching import WeekSearch, starting_plan
from twin.planners.dates.two_stage.own_rows import with_own_rows
from twin.planners.dates.two_stage.programme import unbounded_by
from twin.planners.dates.two_stage.shadow_prices import price_notes
from twin.planners.dates.two_stage.solving import Solver
from twin.planners.dates.two_stage.weekly import solve_by_weeks
from twin.planners.dates.weekly.table import dates_of_choices
from twin.planners.protocol import Effort, OwnObjective, RiskSettings
from twin.storage.outputs import check_writable, write_file

LOT_MEMBERS = 300_000  # few lots overfit sooner, and can afford more members
FEWEST_MEMBERS = 200
DAILY_MEMBERS = 160
MEMBERS_IN_BATCHES = 40  # where these parts leave room for only a few in one programme
NEEDS_BATCHES = {"errors in heat needs", "errors in yields", "quality curves"}


class TwoStageDates(RiskSettings, OwnObjective):
    """The best expected figure with recourse in each member, and a proved bound."""

    members: Count | None = None
    parts: Days = 2
    nodes: Count = 200
    start: Literal["robust", "none"] = "robust"
    rows: Any = None
    model_file: Path | None = None
    needs_prices: ClassVar[bool] = True

    def members_wanted(self, case: Case, policy: Policy) -> int:
        return members_for_search(case, policy) if self.start == "robust" else 0

    def scope(self, case: Case, policy: Policy) -> Scope:
        if self._is_weekly(case, policy):
            usual = max(LOT_MEMBERS // len(case.lots), FEWEST_MEMBERS)
        elif NEEDS_BATCHES.intersection(unsupported(case, policy, ())):
            usual = MEMBERS_IN_BATCHES
        else:
            usual = DAILY_MEMBERS
        holds = not unsupported(case, policy, DAILY_RECOURSE) or self._is_weekly(case, policy)
        blind_to = unsupported(case, policy, SEARCH)
        return Scope(
            blind_to, holds, self.members or usual, self, judged=True, weights=self.objective
        )

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        effort = replace(effort, objective=self.objective)
        scope, start = self.scope(case, effort.policy), starting_plan(case, weather, effort)
        wanted = SearchOptions(self.risk_weight * (self.risk == "cvar"), self.cvar_level)
        by = self._by_weeks if self._is_weekly(case, effort.policy) else self._by_days
        return by(case, weather, start, scope, wanted, effort)

    def _is_weekly(self, case: Case, policy: Policy) -> bool:
        own = self.start == "none" or self.rows or self.model_file or self.objective
        return not own and fits_the_week_table(case, policy)

    def _by_weeks(
        self,
        case: Case,
        weather: xr.Dataset,
        start: Decisions,
        scope: Scope,
        wanted: SearchOptions,
        effort: Effort,
    ) -> Plan:
        effort = replace(effort, may_sample=False)  # the model is exact on these members
        own = weather.isel(member=slice(scope.members))
        weekly = WeekSearch(case, own, start, effort, None)
        first = weekly.improve(start, wanted, effort.part(0.4))[0]
        choices, bound = solve_by_weeks(
            weekly.tables, weekly.choices(first), self, (self.parts, self.nodes), effort.part(0.9)
        )
        solved = replace(first, values=dates_of_choices(case, weekly.tables, choices))
        return _better_of(case, [first], [solved], bound, own, scope, effort)

    def _by_days(
        self,
        case: Case,
        weather: xr.Dataset,
        start: Decisions,
        scope: Scope,
        wanted: SearchOptions,
        effort: Effort,
    ) -> Plan:
        feasible, own = (
            FeasibleSet.of(case, effort.policy),
            weather.isel(member=slice(scope.members)),
        )
        if self.rows is not None:
            feasible = with_own_rows(feasible, self.rows, effort.policy.origin)
        start = nearest(feasible, start)
        solver = Solver(_model_of(case, own, start, effort), feasible, self, 50 * self.nodes)
        self._warn_of_idle_settings(solver)
        self._write_model(case, solver, effort.policy)
        searcher, found = None, []
        if self.start == "robust":
            searcher = EngineSearch(case, weather, start, effort, feasible)
            found = [*searcher.improve(start, wanted, effort.part(0.3))[:2], start]
        no_bound = _why_no_bound(case, effort.policy, solver)
        hint = feasible.taken_by(found[0]) if found else None
        solved = solver.solve(hint, not no_bound, effort.part(0.8 if searcher else 0.9))
        plans, notes = [], price_notes(solved.prices)
        if solved.taken is None:
            notes.append("The solver stopped before it had a plan.")
            if not found:
                warn(
                    "the solver stopped before it had a plan, so this is the original one, or the "
                    "nearest that keeps the limits"
                )
        else:
            plans = [nearest(feasible, feasible.plan_of(solved.taken, start))]
            if searcher:
                gently = replace(wanted, gently=True, sweeps=3 * wanted.sweeps)
                plans = searcher.improve(plans[0], gently, effort.part(0.7))[:1]
        if solved.bound is None:
            why = no_bound or "the solver stopped before it had one"
            notes.append(f"For this plan there is no bound, as {why}.")
        judging = judges(case, weather if searcher else own, effort)
        plan = _better_of(case, found, plans or [start], solved.bound, judging, scope, effort)
        return replace(plan, notes=(*plan.notes, *notes), details={"shadow_prices": solved.prices})

    def _warn_of_idle_settings(self, solver: Solver) -> None:
        if "parts" in self.model_fields_set:
            warn("planner.parts has no effect, as only the weekly model is solved in parts")
        if "nodes" in self.model_fields_set and not solver.whole:
            warn("planner.nodes has no effect, as a model of this size is rounded, not branched")

    def _write_model(self, case: Case, solver: Solver, policy: Policy) -> None:
        if (path := self.model_file) is None:
            return
        if path.suffix.lower() not in (".mps", ".lp"):
            raise InputError(
                f"{policy.origin}: planner.model_file is {path}; end its name in .mps or .lp"
            )
        inputs = (*case.inputs, *policy.inputs)
        check_writable(path, folder=False, inputs=inputs)
        write_file(path, solver.model_file(path.suffix.lower()), inputs)


def _model_of(case: Case, weather: xr.Dataset, start: Decisions, effort: Effort) -> Model:
    """The search's, but that the look-ahead and `cut_earlier` may cut anywhere on a curve."""
    model = Model.of(case, weather, start, effort)
    crops, earlier = model.op.crops.copy(), crops_under(case, effort.policy)["crops"]["cut_earlier"]
    anywhere = (earlier > 0) | effort.policy.looks_ahead
    crops["cut_from"][anywhere] = crops["first_heat"][anywhere]
    return replace(model, op=replace(model.op, crops=crops))


def _why_no_bound(case: Case, policy: Policy, solver: Solver) -> str:
    if lacking := unsupported(case, policy, DAILY_RECOURSE):
        return f"the model lacks {' and '.join(lacking)}"
    if unusual := unbounded_by(solver.model.op.prices):
        return f"the model cannot follow the sign of the weight on {' and '.join(unusual)}"
    return ""


def _better_of(
    case: Case,
    searched: list[Decisions],
    solved: list[Decisions],
    bound: float | None,
    weather: xr.Dataset,
    scope: Scope,
    effort: Effort,
) -> Plan:
    """With a note of what the solver added to the search. `bound` is on cost less revenue."""
    plan, objectives = chosen_by_the_chain(case, [*searched, *solved], weather, scope, effort)
    sign, chosen = scope.sign(case), decisions(case, plan)
    plan = replace(plan, bound=None if bound is None else sign * bound)
    if not searched:
        return plan
    if all(chosen.differs_from(own).any() for own in searched):
        distinct = len({plan_table(case, own).to_csv() for own in searched})
        gain = min(sign * value for value in objectives[:distinct]) - sign * objectives[-1]
        note = f"The solver's plan beat the starting plan by {gain:,.{0 if gain > 99 else 2}f}"
    else:
        note = "The solver found nothing better than the starting plan"
        note += "" if bound is None else ", and gave the bound"
    return replace(plan, notes=(*plan.notes, f"{note}."))
