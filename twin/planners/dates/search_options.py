"""What a search for dates is asked for."""

from dataclasses import dataclass

from twin.common.risk import CVAR_LEVEL

SWEEPS = 180  # the usual effort


@dataclass(frozen=True)
class SearchOptions:
    """The weight on the worst seasons, the effort, and how far the plan may stray."""

    cvar_weight: float = 0
    cvar_level: float = CVAR_LEVEL
    sweeps: int = SWEEPS
    gently: bool = False  # stay near the starting plan
    change_cost: float = 0  # for each lot that differs from the starting plan
