"""What hurts a plan: crop that is lost, by its cause, and contracts that run short."""

import xarray as xr

from twin.chain.metrics import FIGURES, LOSSES
from twin.chain.results import total

# What befell the crop, as in "bypassed".
LOSS_WORDS = {cause: FIGURES[cause].fate for cause in LOSSES}
NEGLIGIBLE = 1e-9  # a quantity up to this is only rounding error


def mean_losses(results: xr.Dataset, plan: str) -> dict[str, float]:
    """Give the crop that a plan loses in a season on average, by cause, the largest first."""
    plan_results = results.sel(plan=plan)
    losses = {
        cause: float(total(plan_results, cause).mean()) for cause in LOSSES if cause in plan_results
    }
    largest_first = sorted(losses, key=lambda cause: -losses[cause])
    return {cause: losses[cause] for cause in largest_first if losses[cause] > NEGLIGIBLE}


def chances_of_harm(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """Give each plan's share of seasons with some crop bypassed, and with some contract short.

    A harm that no plan ever suffers is left out.
    """
    figures = {"bypass_chance": "abandoned", "shortage_chance": "shortage"}
    return {
        name: (total(results, figure) > NEGLIGIBLE).mean("member")
        for name, figure in figures.items()
        if figure in results and (results[figure] > NEGLIGIBLE).any()
    }
