"""What hurts a plan: crop that is lost, by its cause, and contracts that run short."""

import xarray as xr

from twin.chain.metrics import FIGURES, LOSSES
from twin.chain.results import total

LOSS_WORDS = {cause: FIGURES[cause].fate for cause in LOSSES}


def mean_losses(results: xr.Dataset, plan: str) -> dict[str, float]:
    """By cause, the largest first."""
    own = results.sel(plan=plan)
    losses = {cause: float(total(own, cause).mean()) for cause in LOSSES if cause in own}
    return {c: losses[c] for c in sorted(losses, key=lambda c: -losses[c]) if losses[c] > 1e-9}


def chances_of_harm(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """By plan: the share of seasons with some bypassed crop, and with some contract short."""
    figures = {"bypass_chance": "abandoned", "shortage_chance": "shortage"}
    return {
        name: (total(results, figure) > 1e-9).mean("member")
        for name, figure in figures.items()
        if figure in results and (results[figure] > 1e-9).any()
    }
