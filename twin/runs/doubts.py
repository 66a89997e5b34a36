"""Warnings, before a run, of doubtful input that could change its answer."""

from collections.abc import Iterable

from twin.case.case import Case
from twin.case.idle_keys import idle_keys, idle_keys_message, idle_sampling_keys
from twin.case.policy import POLICY_SECTIONS, Policy
from twin.errors import warn
from twin.messages import Message


def warn_of_doubts(
    case: Case, policies: Iterable[Policy], *, updating: bool = False
) -> list[Message]:
    """Warn of the case's doubtful input, and of keys that have no effect. Give those warnings.

    A key of the case is named only if it is idle under every policy of the run.

    updating: the run is an update in season.
    """
    by_policy = [idle_keys(case, policy, updating) for policy in policies]
    under_every_policy = [
        warning for warning in by_policy[0] if all(warning in others for others in by_policy)
    ]
    # A key of a policy is named even if it is idle under that policy alone.
    about_a_policy = [
        warning
        for warnings in by_policy
        for warning in warnings
        if any(key.startswith(POLICY_SECTIONS) for key in warning.keys)
    ]

    doubts = list(dict.fromkeys([*case.doubts, *under_every_policy, *about_a_policy]))
    for doubt in doubts:
        warn(doubt)
    return doubts


def warn_of_idle_sampler_keys(case: Case, reason: str) -> None:
    """Warn that the case's keys for sampling weather have no effect, and give the `reason`."""
    # The keys of `weather.outlook` get their own warning, from `with_case_what_if`.
    keys = [key for key in idle_sampling_keys(case) if not key.startswith("weather.outlook")]
    if keys:
        warn(idle_keys_message(keys, reason))
