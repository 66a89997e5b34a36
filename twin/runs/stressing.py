"""The stress test, which chooses the weather, makes a plan if none is given, and runs it."""

from collections.abc import Sequence

import xarray as xr

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.policy import Policy, PolicyLike, load_policy
from twin.chain.chain import Engine
from twin.chain.engines import CheckedEngine, choose_engine
from twin.common.seeds import derive_seed
from twin.common.years import Years
from twin.errors import InputError, warn
from twin.parallel.workers import WorkersLike
from twin.runs.doubts import warn_of_idle_sampler_keys
from twin.runs.entries import Plans
from twin.runs.planning import plan
from twin.runs.simulating import simulate
from twin.weather.samplers import sample
from twin.weather.seasons import replay


def stress(
    case: Case,
    plans: Plans = None,
    *,
    policy: PolicyLike = None,
    test: Years | None = None,
    members: int | None = None,
    train: Years | None = None,
    weather: xr.Dataset | None = None,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
    stories: bool = True,
    engine: Engine | CheckedEngine = "simpy",
) -> xr.Dataset:
    """Run plans in the `test` years, in sampled `members`, or else in every year on record.

    Without plans it runs the plan of the policy's planner, or the original dates. A case with no
    weather, or with a table of yields by member, has no years to replay, and is sampled.

    train: the years that the sampler, the planner and the rules may learn from. Given plans are
        taken to have been made on them.
    seconds: a time limit for the planner.
    stories: also keep a few seasons in full, for the report to replay.
    engine: "simpy" or "compiled". `CheckedEngine` runs the compiled one, and repeats some seasons
        in SimPy.
    """
    policy = load_policy(policy)
    choose_engine(case, [policy], engine)  # so that a wrong one is refused before any work
    needs_a_plan = plans is None or (isinstance(plans, Sequence) and not plans)
    has_planner = policy.searches  # "original", which keeps the user's dates, does not count

    samples_weather = needs_a_plan and has_planner  # a planner samples its own
    if weather is None:
        weather = choose_test_weather(case, test, members, train, seed)
        samples_weather = samples_weather or weather.attrs["kind"] != "replay"
    elif test is not None or members is not None:
        raise InputError("both an ensemble and test years or members were given", fix="give one")
    if not samples_weather:
        warn_of_idle_sampler_keys(case, "this run samples no weather; add --members")

    if needs_a_plan:
        new_plan = plan(
            case, policy, train=train, seed=seed, seconds=seconds, workers=workers, engine=engine
        )
        plans = {_name_of_plan(case, policy): new_plan}
    elif has_planner:
        warn(
            f"the planner of {policy.origin} has no effect, as a plan is given; only its rules are "
            f"used"
        )

    return simulate(
        case,
        plans,
        weather,
        policy=policy,
        train=train,
        seed=seed,
        workers=workers,
        stories=stories,
        engine=engine,
    )


def _name_of_plan(case: Case, policy: Policy) -> str:
    """Name a plan after its policy, or after the case's default planner if that makes it."""
    default_planner = kind_of(case).default_planner
    if not policy.planner and default_planner:
        return default_planner
    return policy.name


def choose_test_weather(
    case: Case, test: Years | None, members: int | None, train: Years | None, seed: int
) -> xr.Dataset:
    """Give the seasons that plans are tried in: replayed years, unless members are asked for."""
    if test is not None and members is not None:
        raise InputError(
            "both test years and members were given", fix="replay years or sample members"
        )
    can_replay = case.has_weather and case.yields is None  # a table of yields replaces the weather
    if test is not None or (members is None and can_replay):
        return replay(case, test)
    # A seed of its own, so that no planner has seen these.
    return sample(case, train, members, derive_seed(seed, "trial"))
