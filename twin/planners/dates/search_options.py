"""What a search for dates is asked for."""

from dataclasses import dataclass

from twin.common.risk import CVAR_LEVEL

SWEEPS = 180  # the usual effort


@dataclass(frozen=True)
class SearchOptions:
    cvar_weight: float = 0
    cvar_level: float = CVAR_LEVEL
    sweeps: int = SWEEPS
    gently: bool = False  # stay near the start
    change_cost: float = 0  # for each lot that leaves it
