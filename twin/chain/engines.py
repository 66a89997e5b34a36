"""Choosing the engine that runs seasons, and checking the compiled one against SimPy.

SimPy runs every case, and its results are the reference. The compiled engine is far faster, but
supports only the parts of a case that `support.COMPILED_ENGINE` names. Users ask for one of the two
by name. Studies ask for `CheckedEngine`, which is the faster one wherever that can be used.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from twin.case.case import Case
from twin.case.policy import Policy
from twin.chain.chain import ENGINES, Engine
from twin.chain.support import COMPILED_ENGINE, unsupported
from twin.errors import InputError, choose_from, format_names, warn

AGREEMENT = 1e-9  # the most by which the engines may differ, as a share of a figure


@dataclass(frozen=True)
class CheckedEngine:
    """A request for the compiled engine, with a sample of its seasons run again in SimPy.

    SimPy does all the work if the compiled engine does not support the case, or if they disagree.
    """

    seasons: int = 50  # about how many to run again; 0 for no check


def choose_engine(
    case: Case, policies: Iterable[Policy], wanted: Engine | CheckedEngine | None = None
) -> Engine:
    """Name the engine that will run a case under all of these policies.

    An engine that is asked for by name is used, or else refused with an error. With no name, the
    compiled engine is chosen if it supports the case.
    """
    if wanted == "simpy":
        return "simpy"
    is_named = wanted is not None and not isinstance(wanted, CheckedEngine)
    if is_named and wanted not in ENGINES:
        raise InputError(f"unknown engine {wanted!r}", fix=choose_from(str(wanted), ENGINES))

    for policy in policies:
        lacking = unsupported(case, policy, COMPILED_ENGINE)
        if lacking and is_named:
            raise InputError(
                f"the compiled engine cannot run {format_names(lacking)}",
                fix="use the engine simpy",
            )
        if lacking:
            return "simpy"
    return "compiled"


def largest_difference(compiled: np.ndarray, simpy: np.ndarray) -> float:
    """Give the largest difference between the engines' figures, as a share of its figure."""
    shares = np.abs(compiled - simpy) / np.maximum(np.abs(simpy), 1)
    return float(np.nanmax(shares, initial=0))


def engines_disagree(difference: float) -> bool:
    """Say whether the work must be done again in SimPy, and warn the user if so."""
    if difference > AGREEMENT:
        warn(f"the compiled engine differs from SimPy by {difference:.1e}, so SimPy is used")
        return True
    return False


def engine_notes(differences: Iterable[float | None]) -> tuple[str, ...]:
    """Give a note for the user on how the engines compared, or none if no run was checked.

    `differences` has each run's `largest_difference`, or None if the run was not checked.
    """
    measured = [difference for difference in differences if difference is not None]
    if not measured:
        return ()
    largest = max(measured)
    engine = "The compiled engine" if largest <= AGREEMENT else "SimPy"
    return (
        f"{engine} ran this study. In the seasons that both engines ran, their largest difference "
        f"was {largest:.1g} of a figure.",
    )
