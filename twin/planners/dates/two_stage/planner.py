"""The two-stage planner of dates: a linear model, and by default an annealing search beside it.

The model first fixes the planting dates. It then has *recourse*: in each member, it harvests as
that season allows. Its *bound* is a value of the objective that no plan can beat.

Under the plain rules the model is that of weeks, in `weekly.py`. Otherwise it is that of days, in
`programme.py`. The annealing search runs first, the solver then gives a plan and a bound, and the
chain chooses among their plans.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal

import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import Plan, decisions, plan_table
from twin.case.policy import Policy
from twin.case.schema import Count, Days
from twin.chain.model.building import build_crop_arrays
from twin.chain.support import unsupported
from twin.errors import InputError, warn
from twin.planners.claims import Scope
from twin.planners.dates.choosing import choose_by_the_chain, judging_ensemble
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.limits.repair import nearest_feasible_plan
from twin.planners.dates.scope import (
    DAILY_RECOURSE_PARTS,
    SEARCH_PARTS,
    fits_the_week_table,
    members_for_search,
)
from twin.planners.dates.search.searcher import EngineSearch
from twin.planners.dates.search.trial import SearchModel
from twin.planners.dates.search_options import SearchOptions
from twin.planners.dates.searching import WeekSearch, starting_plan
from twin.planners.dates.two_stage.own_rows import with_own_rows
from twin.planners.dates.two_stage.programme import accounts_preventing_bound
from twin.planners.dates.two_stage.shadow_prices import format_money, price_notes
from twin.planners.dates.two_stage.solving import Solver, TwoStageResult
from twin.planners.dates.two_stage.weekly import WHOLE_NODES_FACTOR, solve_by_weeks
from twin.planners.dates.weekly.table import dates_of_offsets
from twin.planners.protocol import Effort, PlannerWithObjective, RiskSettings
from twin.storage.outputs import check_writable, write_file

# The number of members that each model takes by default.
WEEKLY_LOT_MEMBERS = 300_000  # lots × members: few lots overfit sooner, and can afford more
FEWEST_WEEKLY_MEMBERS = 200
DAILY_MEMBERS = 160
# For the model of days, if the case has a part in NEEDS_BATCHES. Such parts make each member so
# large that only a few fit in one programme.
MEMBERS_IN_BATCHES = 40
NEEDS_BATCHES = {"errors in heat needs", "errors in yields", "quality curves"}

# Each step's share of the time that is left when it starts.
WEEKLY_SEARCH_TIME_SHARE = 0.4
DAILY_SEARCH_TIME_SHARE = 0.3
SOLVER_TIME_SHARE = 0.9
SOLVER_TIME_SHARE_BEFORE_POLISH = 0.8
POLISH_TIME_SHARE = 0.7

POLISH_LENGTH_FACTOR = 3  # times the usual passes of a search


class TwoStageDates(RiskSettings, PlannerWithObjective):
    """The planner of the best expected figure with recourse in each member, and a proved bound."""

    members: Count | None = None  # the most that the model takes from the ensemble
    parts: Days = 2  # rounds in the weekly model, each of which decides a few lots again
    nodes: Count = 200  # the most nodes of branch and bound in each such round
    start: Literal["robust", "none"] = "robust"  # "none" uses no annealing
    rows: Any = None  # a function that gives the user's own constraints
    model_file: Path | None = None  # where to write the model of days, as .mps or .lp
    needs_prices: ClassVar[bool] = True  # a case with no prices is planned with fallback prices

    def members_wanted(self, case: Case, policy: Policy) -> int:
        return members_for_search(case, policy) if self.start == "robust" else 0

    def scope(self, case: Case, policy: Policy) -> Scope:
        members = self.members
        if members is None:
            members = self._default_members(case, policy)
        bound_holds = not unsupported(case, policy, DAILY_RECOURSE_PARTS) or self._is_weekly(
            case, policy
        )
        blind_to = unsupported(case, policy, SEARCH_PARTS)
        return Scope(
            blind_to,
            bound_holds,
            members,
            risk=self,
            promised_is_measured=True,
            weights=self.objective,
        )

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        effort = replace(effort, objective=self.objective)
        scope = self.scope(case, effort.policy)
        start = starting_plan(case, weather, effort)
        if self._is_weekly(case, effort.policy):
            return self._plan_by_weeks(case, weather, start, scope, effort)
        return self._plan_by_days(case, weather, start, scope, effort)

    def _default_members(self, case: Case, policy: Policy) -> int:
        if self._is_weekly(case, policy):
            return max(WEEKLY_LOT_MEMBERS // len(case.lots), FEWEST_WEEKLY_MEMBERS)
        parts_in_use = unsupported(case, policy, supported=())
        if NEEDS_BATCHES.intersection(parts_in_use):
            return MEMBERS_IN_BATCHES
        return DAILY_MEMBERS

    def _is_weekly(self, case: Case, policy: Policy) -> bool:
        """Say whether the model of weeks will do, for both the settings and the case."""
        # Only the model of days supports these settings.
        if self.start == "none" or self.rows or self.model_file or self.objective:
            return False
        return fits_the_week_table(case, policy)

    def _search_options(self) -> SearchOptions:
        """Give the search's options. It can weigh CVaR, but not MAD."""
        cvar_weight = self.risk_weight if self.risk == "cvar" else 0
        return SearchOptions(cvar_weight, self.cvar_level)

    def _plan_by_weeks(
        self, case: Case, weather: xr.Dataset, start: Decisions, scope: Scope, effort: Effort
    ) -> Plan:
        """Search on the week table, improve that plan with the solver, and choose the better."""
        effort = replace(effort, may_sample=False)  # the model is exact on these members
        model_weather = weather.isel(member=slice(scope.members))
        search = WeekSearch(case, model_weather, start, effort, windows=None)
        searched = search.improve(
            start, self._search_options(), effort.part(WEEKLY_SEARCH_TIME_SHARE)
        )[0]

        choices, bound = solve_by_weeks(
            search.tables,
            search.offsets(searched),
            risk=self,
            effort=effort.part(SOLVER_TIME_SHARE),
            parts=self.parts,
            nodes=self.nodes,
        )
        solved = replace(searched, values=dates_of_offsets(case, search.tables, choices))
        return _choose_plan(case, [searched], [solved], bound, model_weather, scope, effort)

    def _plan_by_days(
        self, case: Case, weather: xr.Dataset, start: Decisions, scope: Scope, effort: Effort
    ) -> Plan:
        """Search, solve the model of days, polish the solver's plan, and choose among them all."""
        feasible = FeasibleSet.of(case, effort.policy)
        model_weather = weather.isel(member=slice(scope.members))
        if self.rows is not None:
            feasible = with_own_rows(feasible, self.rows, effort.policy.origin)
        start = nearest_feasible_plan(feasible, start)
        model = recourse_model(case, model_weather, start, effort)
        solver = Solver(model, feasible, risk=self, nodes=WHOLE_NODES_FACTOR * self.nodes)
        self._warn_of_idle_settings(solver)
        self._write_model(case, solver, effort.policy)

        # Search. The two best plans and the start are candidates, and the best guides the solver.
        options = self._search_options()
        search = None
        searched = []
        if self.start == "robust":
            search = EngineSearch(case, weather, start, effort, feasible)
            best_first = search.improve(start, options, effort.part(DAILY_SEARCH_TIME_SHARE))
            searched = [*best_first[:2], start]

        # Solve.
        why_no_bound = _why_no_bound(case, effort.policy, solver)
        hint = feasible.taken_by(searched[0]) if searched else None
        time_share = SOLVER_TIME_SHARE_BEFORE_POLISH if search else SOLVER_TIME_SHARE
        result = solver.solve(hint, with_bound=not why_no_bound, effort=effort.part(time_share))

        # Polish the solver's plan. If it has none, the start takes its place.
        solved = []
        if result.taken is not None:
            solved = [nearest_feasible_plan(feasible, feasible.plan_of(result.taken, start))]
            if search:
                gently = replace(options, gently=True, sweeps=POLISH_LENGTH_FACTOR * options.sweeps)
                solved = search.improve(solved[0], gently, effort.part(POLISH_TIME_SHARE))[:1]
        elif not searched:
            warn(
                "the solver stopped before it had a plan, so this is the original one, or the "
                "nearest that keeps the limits"
            )
        if not solved:
            solved = [start]

        judging_weather = judging_ensemble(case, weather if search else model_weather, effort)
        plan = _choose_plan(case, searched, solved, result.bound, judging_weather, scope, effort)
        return replace(
            plan,
            notes=(*plan.notes, *_solver_notes(result, why_no_bound)),
            details={"shadow_prices": result.shadow_prices},
        )

    def _warn_of_idle_settings(self, solver: Solver) -> None:
        keys_given = self.model_fields_set  # by the user, and not left at their defaults
        if "parts" in keys_given:
            warn("planner.parts has no effect, as only the weekly model is solved in parts")
        if "nodes" in keys_given and not solver.whole:
            warn("planner.nodes has no effect, as a model of this size is rounded, not branched")

    def _write_model(self, case: Case, solver: Solver, policy: Policy) -> None:
        """Write the model of days to `model_file`, if the user has named one."""
        path = self.model_file
        if path is None:
            return
        suffix = path.suffix.lower()
        if suffix not in (".mps", ".lp"):
            raise InputError(
                f"planner.model_file is {path}",
                file=policy.origin,
                fix="end its name in .mps or .lp",
            )
        inputs = (*case.inputs, *policy.inputs)
        check_writable(path, folder=False, inputs=inputs)
        write_file(path, solver.model_file(suffix), inputs)


def recourse_model(
    case: Case, weather: xr.Dataset, start: Decisions, effort: Effort
) -> SearchModel:
    """Lay out the case and its members as arrays, from which the model of days is built.

    A crop's `cut_from` is the heat past ripe from which the policy cuts it, but the look-ahead and
    the rule `cut_earlier` may cut sooner. Under those rules the model may therefore cut from the
    start of the crop's curve, its `first_heat`.
    """
    model = SearchModel.of(case, weather, start, effort)
    crops = model.op.crops.copy()
    cuts_earlier = build_crop_arrays(case, effort.policy)["crops"]["cut_earlier"] > 0
    cuts_anywhere = cuts_earlier | effort.policy.looks_ahead
    crops["cut_from"][cuts_anywhere] = crops["first_heat"][cuts_anywhere]
    return replace(model, op=replace(model.op, crops=crops))


def _why_no_bound(case: Case, policy: Policy, solver: Solver) -> str:
    """Say why the model of days can prove no bound, or give "" if it can prove one."""
    missing_parts = unsupported(case, policy, DAILY_RECOURSE_PARTS)
    if missing_parts:
        return f"the model lacks {' and '.join(missing_parts)}"
    unusual_figures = accounts_preventing_bound(solver.model.op.prices)
    if unusual_figures:
        return f"the model cannot follow the sign of the weight on {' and '.join(unusual_figures)}"
    return ""


def _solver_notes(result: TwoStageResult, why_no_bound: str) -> list[str]:
    """Write the notes on the dearest limits, and on a plan or bound that the solver lacks."""
    notes = price_notes(result.shadow_prices)
    if result.taken is None:
        notes.append("The solver stopped before it had a plan.")
    if result.bound is None:
        reason = why_no_bound if why_no_bound else "the solver stopped before it had one"
        notes.append(f"For this plan there is no bound, as {reason}.")
    return notes


def _choose_plan(
    case: Case,
    searched: list[Decisions],
    solved: list[Decisions],
    bound: float | None,
    weather: xr.Dataset,
    scope: Scope,
    effort: Effort,
) -> Plan:
    """Have the chain choose a plan, and note what the solver added to the search.

    `searched` are the search's plans, and `solved` holds the solver's. `bound` is a lower bound on
    cost less revenue, or None.
    """
    plan, objectives = choose_by_the_chain(case, [*searched, *solved], weather, scope, effort)
    sign = scope.sign(case)  # 1 if the objective is minimised, and -1 if it is maximised
    chosen = decisions(case, plan)
    plan = replace(plan, bound=None if bound is None else sign * bound)
    if not searched:
        return plan

    solver_won = all(chosen.differs_from(candidate).any() for candidate in searched)
    if solver_won:
        # The chain measures each distinct plan once, and the solver's comes last.
        searched_count = len({plan_table(case, candidate).to_csv() for candidate in searched})
        best_searched = min(sign * objective for objective in objectives[:searched_count])
        gain = best_searched - sign * objectives[-1]
        note = f"The solver's plan beat the starting plan by {format_money(gain)}."
    elif bound is None:
        note = "The solver found nothing better than the starting plan."
    else:
        note = "The solver found nothing better than the starting plan, and gave the bound."
    return replace(plan, notes=(*plan.notes, note))
