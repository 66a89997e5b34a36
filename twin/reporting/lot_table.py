"""A plan, lot by lot, with what the results expect of each."""

import pandas as pd
import xarray as xr

from twin.chain.results import planted_quantity

_COLUMNS = {
    "lot_site": "site",
    "variety": "variety",
    "lot_variety": "variety",
    "planted_area": "area",
    "planting_date": "planting_date",
    "harvest_date": "harvest_date",
    **{name: name for name in ("harvest_p10", "harvest_p50", "harvest_p90")},
    "lot_loss_chance": "loss_chance",
    "lot_overflow_chance": "overflow_chance",
    "lot_loss": "mean_loss",
}


def lot_table(results: xr.Dataset, plan: str) -> pd.DataFrame:
    """In order of date. Results of the first release have no expected harvests."""
    own = results.sel(plan=plan)
    columns = {shown: own[name].values for name, shown in _COLUMNS.items() if name in own}
    table = pd.DataFrame({"lot": own["lot"].values} | columns)
    if "lot_quantity" in own:
        table.insert(
            list(table).index("planting_date"), "quantity", planted_quantity(results, plan)
        )
    if "mean_loss" in table:
        table["mean_loss"] = table["mean_loss"].clip(0).round(1)
    if "area" in table:
        table = table[table["area"] > 0]
    if results.sizes["site"] == 1:
        table = table.drop(columns="site")
    first = "harvest_date" if "harvest_date" in table else "planting_date"
    return table.sort_values(first, kind="stable", ignore_index=True)
