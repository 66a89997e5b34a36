"""Making a plan: the function behind `twin plan`, and the weather that a planner is given."""

from dataclasses import replace

import xarray as xr

from twin.case.case import Case
from twin.case.handover import Handover
from twin.case.kinds import kind_of
from twin.case.plan import Plan
from twin.case.policy import Policy, PolicyLike, load_policy
from twin.chain.chain import Engine
from twin.chain.engines import CheckedEngine, choose_engine
from twin.common.years import Years
from twin.errors import InputError
from twin.parallel.workers import Workers, WorkersLike
from twin.planners.protocol import Effort
from twin.planners.registry import check_size, make_plan, members_wanted, planner_for
from twin.runs.doubts import warn_of_doubts, warn_of_idle_sampler_keys
from twin.weather.samplers import MEMBERS, sample
from twin.weather.seasons import mean_season
from twin.weather.whatif import with_case_what_if

# A planner with a time limit may get more than the default number of MEMBERS, up to these bounds.
LOT_MEMBERS_A_SECOND = 300_000  # lots × members, for each second of the time limit
MOST_LOT_MEMBERS = 10_000_000  # lots × members, however long the time limit is
MOST_TIMED_MEMBERS = 4 * MEMBERS


def plan(
    case: Case,
    policy: PolicyLike,
    weather: xr.Dataset | None = None,
    *,
    train: Years | None = None,
    members: int | None = None,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
    engine: Engine | CheckedEngine = "simpy",
) -> Plan:
    """Make a plan on an ensemble, or on one sampled here from the `train` years.

    policy: a planner's name, a policy file, a `Policy`, or an object with a `plan` method.
    members: how many seasons to sample, if no `weather` is given.
    seconds: a time limit for the planner, in place of its fixed count of steps.
    engine: the one that measures the plans found. "compiled" gives the same plan sooner.
    """
    policy = load_policy(policy)
    workers = Workers.of(workers)
    # These refuse a planner or an engine that does not fit the case, before any work is done.
    planner_for(case, policy)
    choose_engine(case, [policy], engine)
    effort = Effort(seed, seconds, workers, may_sample=weather is None, engine=engine)
    warn_of_doubts(case, [policy])

    if weather is None:
        weather = planning_weather(case, policy, train, members, seed, seconds)
        return plan_on(case, policy, weather, effort)

    if train is not None or members is not None:
        raise InputError(
            "both an ensemble and train or members were given", fix="give one or the other"
        )
    warn_of_idle_sampler_keys(case, "the plan is made on a given ensemble")
    return plan_on(case, policy, with_case_what_if(case, weather), effort)


def plan_on(case: Case, policy: Policy, weather: xr.Dataset, effort: Effort) -> Plan:
    """Run a policy's planner on this weather, or recall its plan from a run that was stopped."""
    # The planner runs here, on its own threads. `map` is used only because it saves a task's
    # result in the checkpoint folder, and reads it back if the command is run again.
    in_this_process = replace(effort.workers, count=1, scheduler=None)
    (new_plan,) = in_this_process.map(_plan, (case, weather, effort), [policy], label=None)
    # `saves_with` is what the plan's workbook and calendar will need besides the plan.
    return replace(new_plan, saves_with=Handover(case, policy))


def _plan(shared: tuple[Case, xr.Dataset, Effort], policy: Policy) -> Plan:
    case, weather, effort = shared
    return make_plan(case, policy, weather, effort)


def planning_weather(
    case: Case,
    policy: Policy,
    train: Years | None,
    members: int | None,
    seed: int,
    seconds: float | None,
) -> xr.Dataset:
    """Sample the ensemble for a policy's planner, from the training years.

    If `members` is None, a number is chosen to suit the planner and its time limit, `seconds`.
    """
    if members is None:
        # The user's own dates depend on no weather, unless they are planted by the heat clock.
        learns_from_weather = policy.searches or policy.built_in.follow_heat
        if not learns_from_weather and kind_of(case).decides_planting and case.has_weather:
            return mean_season(case, train)  # which is quick, and still checks the years
        members = _member_count(case, policy, seconds)
    check_size(case, policy, members or MEMBERS)
    return sample(case, train, members, seed)


def _member_count(case: Case, policy: Policy, seconds: float | None) -> int | None:
    """Choose the size of a planner's ensemble, or give None to leave that to the sampler."""
    if seconds and kind_of(case).gains_from_more_members:
        if not case.is_plain:  # only the plain rules are quick enough for more members
            return MEMBERS
        # Extra time improves a plan more if it is spent on more members than on a longer search.
        affordable = min(LOT_MEMBERS_A_SECOND * seconds, MOST_LOT_MEMBERS) // len(case.lots)
        return int(min(max(affordable, MEMBERS), MOST_TIMED_MEMBERS))

    wanted = members_wanted(case, policy)
    if wanted > MEMBERS:
        return wanted
    return None
