"""Where the crop was hauled.

In a case with hauls, a lot may go to several sites, and its `lot_site` is only the cheapest.
"""

import pandas as pd
import xarray as xr

# The variable of the results that fills each column of the table of hauls.
_VARIABLE_OF_COLUMN = {
    "farm": "haul_farm",
    "lot": "haul_lot",
    "site": "haul_site",
    "unit_cost": "haul_price",
    "hauled": "hauled",
}


def hauls_of(results: xr.Dataset, plan: str) -> pd.DataFrame:
    """List each lot's hauls, the cheapest first, with their mean weight and cost in a season."""
    hauls = results[list(_VARIABLE_OF_COLUMN.values())].sel(plan=plan)
    table = pd.DataFrame(
        {column: hauls[variable].values for column, variable in _VARIABLE_OF_COLUMN.items()}
    )
    return table.assign(haul_cost=table["hauled"] * table["unit_cost"])


def lot_sites(results: xr.Dataset, plan: str) -> pd.DataFrame:
    """Give a row for each lot, with its `site`.

    With hauls, that is the site that takes most of the lot, and `site_share` says how much.
    """
    if "hauled" not in results:
        return pd.DataFrame({"site": results["lot_site"].values})

    hauls = hauls_of(results, plan)
    hauled_by_lot = hauls.groupby("lot")["hauled"]
    shares = hauls["hauled"] / hauled_by_lot.transform("sum")
    largest_hauls = hauls.assign(site_share=shares).loc[hauled_by_lot.idxmax()]
    in_lot_order = largest_hauls.set_index("lot").loc[results["lot"].values]
    return in_lot_order[["site", "site_share"]].reset_index(drop=True)
