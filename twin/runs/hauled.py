"""Where the crop was hauled. With hauls, a lot's own site is only its cheapest."""

import pandas as pd
import xarray as xr


def hauls_of(results: xr.Dataset, plan: str) -> pd.DataFrame:
    """Each lot's hauls, the cheapest first, with their mean weight and cost in a season."""
    names = {"farm": "haul_farm", "lot": "haul_lot", "site": "haul_site"}
    names |= {"unit_cost": "haul_price", "hauled": "hauled"}
    own = results[list(names.values())].sel(plan=plan)
    table = pd.DataFrame({shown: own[name].values for shown, name in names.items()})
    return table.assign(haul_cost=table["hauled"] * table["unit_cost"])


def lot_sites(results: xr.Dataset, plan: str) -> pd.DataFrame:
    """By lot: its `site`. With hauls, the one that takes most of it, and that `site_share`."""
    if "hauled" not in results:
        return pd.DataFrame({"site": results["lot_site"].values})
    hauls = hauls_of(results, plan)
    by_lot = hauls.groupby("lot")["hauled"]
    main = hauls.assign(site_share=hauls["hauled"] / by_lot.transform("sum")).loc[by_lot.idxmax()]
    main = main.set_index("lot").loc[results["lot"].values]
    return main[["site", "site_share"]].reset_index(drop=True)
