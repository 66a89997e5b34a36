"""The hauls table: the sites that may take each lot's crop, and what it costs to get there.

A *haul* is a row of that table, for one lot or for a whole farm. A *route* is a haul as it applies
to one lot.
"""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from twin.case.lot_links import MOST_NAMES_OFFERED
from twin.case.schema import Spec
from twin.errors import choose_from, format_names
from twin.tables import Table, TableLike, read_table
from twin.tables.remarks import Remark

COLUMNS = ("farm", "lot", "site", "cost")
# Other headers that the column `cost` may have.
_COST_HEADERS = [
    f"{name} {unit}"
    for name in ("cost", "haul cost", "hauling cost", "haulage", "freight", "transport cost")
    for unit in ("", "t", "ton", "tonne", "per t", "per ton", "per tonne")
]
# Matches a header whose cost is by distance, area, load or time.
_NOT_BY_WEIGHT = r"\b(km|mi|miles?|ha|ac|acres?|hectares?|loads?|trucks?|trips?|h|hr|hours?)\b"


def read_hauls(
    source: TableLike, spec: Spec, lots: pd.DataFrame, crops: list[set[str]]
) -> tuple[pd.DataFrame, list[Remark]]:
    """Read the hauls as routes: the numbers of a `lot` and a `site`, and the `cost` of a unit.

    The routes are in order of lot, and then of cost. A lot's own rows replace its farm's, and
    either replaces its `site`.

    lots: a row for each lot, with the names of the `lot`, its `farm` and its `site`.
    crops: for each lot, the crops that the lot may grow.
    """
    table = read_table(source, "hauls", COLUMNS, spec.dialect, aliases={"cost": _COST_HEADERS})
    table.require("site", "lot" if "lot" in table else "farm")
    hauls = _read_rows(table, spec, lots)

    numbered = lots.assign(position=np.arange(len(lots)), stated_site=lots["site"])
    numbered = numbered.drop(columns="site")
    lot_routes = numbered.merge(hauls[hauls["lot"] != ""].drop(columns="farm"), on="lot")
    other_lots = numbered[~numbered["position"].isin(lot_routes["position"])]
    farm_routes = other_lots.merge(hauls[hauls["lot"] == ""].drop(columns="lot"), on="farm")
    routes = _usable_routes(table, spec, pd.concat([lot_routes, farm_routes]), crops)

    overruled = routes["lot"][routes["stated_site"] != ""].unique()
    if len(overruled):
        table.remark(f"the site of lot {format_names(overruled)} is not used, as it has hauls")

    unhauled = other_lots[~other_lots["position"].isin(farm_routes["position"])]
    with_site = unhauled[unhauled["stated_site"] != ""]
    if len(with_site):
        table.remark(
            f"lot {format_names(with_site['lot'])} has no haul, so it goes to its own site at no "
            "cost",
            fix="add a row for it",
            matters=True,
        )
        free_routes = with_site.assign(site=with_site["stated_site"], cost=0.0, row=0)
        routes = pd.concat([routes, free_routes])
    table.raise_faults(*_no_site_faults(unhauled[unhauled["stated_site"] == ""]))

    routes = routes.sort_values(["position", "cost", "row"])
    columns = {
        "lot": routes["position"].to_numpy(),
        "site": pd.Index(list(spec.sites)).get_indexer(routes["site"]),
        "cost": routes["cost"].to_numpy(),
    }
    return pd.DataFrame(columns), table.remarks(COLUMNS)


def hauls_by_distance(lots: Table, headers: Mapping[str, str], rate: float) -> pd.DataFrame:
    """Make a hauls table from the lots' columns of distances. An empty cell means no haul.

    headers: by site, the header of the column of distances to it.
    rate: the cost of one unit over one mile or kilometre.
    """
    hauls_by_site = []
    for number, (site, header) in enumerate(headers.items()):
        column = f"distance_{number}"
        lots.add(column, header)
        costs = lots.number(column, default=np.nan) * rate
        hauls_by_site.append(pd.DataFrame({"lot": lots.text("lot"), "site": site, "cost": costs}))
    lots.raise_faults()
    return pd.concat(hauls_by_site).dropna().sort_index(kind="stable").round({"cost": 4})


def _read_rows(table: Table, spec: Spec, lots: pd.DataFrame) -> pd.DataFrame:
    """Read and check each haul's `farm`, `lot`, `site` and `cost`, and number its `row`."""
    lot_names = table.names("lot", lots["lot"], default="")
    farms = table.names("farm", lots["farm"], default="")
    sites = table.names("site", spec.sites)
    _check_names(table, "lot", lot_names, list(lots["lot"]))
    _check_names(table, "site", sites, list(spec.sites))

    is_for_farm = lot_names == ""
    table.fault(
        is_for_farm & (farms == ""), lambda _: "names no farm and no lot; give one", column="farm"
    )
    lot_farms = lots.set_index("lot")["farm"].reindex(lot_names).fillna("").to_numpy()
    table.fault(
        (farms != "") & (lot_farms != "") & (farms != lot_farms),
        lambda i: (
            f"lot {lot_names[i]} is on farm {lot_farms[i]}, not {farms[i]}; correct one of them"
        ),
        column="lot",
    )
    table.unique("the haul", np.where(is_for_farm, farms, "lot " + lot_names) + " to " + sites)

    costs = table.number("cost", default=0, money=True)  # `money` remarks on each empty cell
    cost_title = table.header_of.get("cost", "")
    if re.search(_NOT_BY_WEIGHT, cost_title, re.I):
        table.raise_faults(
            f"{cost_title!r} must be the cost of the whole haul for each {spec.unit}; convert it"
        )
    table.raise_faults()

    # A list of all growers may well have farms that grow nothing this season.
    idle_farms = list(dict.fromkeys(farms[is_for_farm & ~np.isin(farms, lots["farm"])]))
    if idle_farms:
        table.remark(
            f"the hauls of farm {format_names(idle_farms)} have no effect, as no lot lies there"
        )
    columns = {"farm": farms, "lot": lot_names, "site": sites, "cost": costs}
    return pd.DataFrame(columns | {"row": np.arange(len(table))})


def _check_names(table: Table, column: str, cells: np.ndarray, valid_names: list[str]) -> None:
    table.fault(
        ~pd.Series(cells).isin([*valid_names, ""]).to_numpy(),
        lambda i: (
            f"unknown {column} {cells[i]!r}; "
            + choose_from(cells[i], valid_names[:MOST_NAMES_OFFERED])
        ),
        column=column,
    )


def _usable_routes(
    table: Table, spec: Spec, routes: pd.DataFrame, crops: list[set[str]]
) -> pd.DataFrame:
    """Keep the routes whose site takes a crop that the lot may grow.

    A farm's row need not serve all of its crops.

    routes: each has its lot's `position` in the case, and its haul's `row` in the table.
    crops: by lot, the crops that it may grow.
    """
    grown = [crops[position] for position in routes["position"]]
    taken = [
        set(filter(spec.sites[site].takes, lot_crops))
        for site, lot_crops in zip(routes["site"], grown)
    ]
    usable = np.array([bool(taken_crops) for taken_crops in taken], bool)
    routes = routes.assign(grown=grown, taken=taken, usable=usable)
    _check_each_haul_is_usable(table, routes)
    _check_each_crop_is_taken(table, routes)

    for site, site_routes in routes[~routes["usable"]].groupby("site"):
        refused_crops = sorted(set().union(*site_routes["grown"]))
        table.remark(
            f"lot {format_names(site_routes['lot'])} is not hauled to {site}, "
            "whose daily_capacity has no "
            f"figure for {format_names(refused_crops)}"
        )
    return routes[routes["usable"]]


def _check_each_haul_is_usable(table: Table, routes: pd.DataFrame) -> None:
    """Refuse a row of the table whose site takes no crop of any lot that the row applies to."""
    haul_is_usable = routes.groupby("row")["usable"].transform("any")
    useless = routes[~haul_is_usable].groupby("row").first()

    def describe_fault(row: int) -> str:
        site = useless.loc[row, "site"]
        crops = sorted(useless.loc[row, "grown"])
        return (
            f"site {site} does not take {format_names(crops)}, "
            f"which lot {useless.loc[row, 'lot']} grows; "
            f"remove the row, or add {crops[0]} = NUMBER to sites.{site}.daily_capacity"
        )

    table.fault(np.isin(np.arange(len(table)), useless.index), describe_fault, column="site")
    table.raise_faults()


def _check_each_crop_is_taken(table: Table, routes: pd.DataFrame) -> None:
    """Refuse the table if a lot may grow a crop that none of its sites takes."""
    faults = []
    for _, lot_routes in routes.groupby("position"):
        stranded_crops = lot_routes["grown"].iloc[0].difference(*lot_routes["taken"])
        for crop in sorted(stranded_crops):
            lot = lot_routes["lot"].iloc[0]
            faults.append(f"no site that lot {lot} is hauled to takes {crop}; add a row with one")
    table.raise_faults(*faults)


def _no_site_faults(lots: pd.DataFrame) -> list[str]:
    """Word a fault for each farm of lots that have neither a haul nor a site."""
    faults = []
    for farm, farm_lots in lots.groupby("farm"):
        names = format_names(farm_lots["lot"])
        if farm:
            faults.append(
                f"farm {farm} has no site, so lot {names} has nowhere to go; add a row for it"
            )
        else:
            faults.append(f"lot {names} has no farm and no site; add a row for each lot")
    return faults
