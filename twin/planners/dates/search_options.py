"""The settings of a search for dates."""

from dataclasses import dataclass

from twin.common.risk import CVAR_LEVEL

# The usual length of a search, in passes over all the lots. The search on the compiled engine makes
# no such passes, and scales its work by `sweeps / SWEEPS` instead.
SWEEPS = 180


@dataclass(frozen=True)
class SearchOptions:
    """The weight on the worst seasons, the length of the search, and how far the plan may stray."""

    cvar_weight: float = 0  # on the CVaR; the rest of the weight is on the mean
    cvar_level: float = CVAR_LEVEL  # at 0.9, the CVaR is the mean of the worst tenth
    sweeps: int = SWEEPS
    gently: bool = False  # stay near the starting plan
    change_cost: float = 0  # added to the cost for each lot that differs from the starting plan
