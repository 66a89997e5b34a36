"""The hauls table: the sites that may take each lot's crop, and what it costs to get there."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from twin.case.schema import Spec
from twin.errors import choose_from, some
from twin.tables import Table, TableLike, read_table
from twin.tables.remarks import Remark

COLUMNS = ("farm", "lot", "site", "cost")
_COSTS = [
    f"{name} {unit}"
    for name in ("cost", "haul cost", "hauling cost", "haulage", "freight", "transport cost")
    for unit in ("", "t", "ton", "tonne", "per t", "per ton", "per tonne")
]
_NOT_BY_WEIGHT = r"\b(km|mi|miles?|ha|ac|acres?|hectares?|loads?|trucks?|trips?|h|hr|hours?)\b"


def read_hauls(
    source: TableLike, spec: Spec, lots: pd.DataFrame, crops: list[set[str]]
) -> tuple[pd.DataFrame, list[Remark]]:
    """As `Case.routes`. A lot's own rows replace its farm's, and either replaces its `site`.

    lots: their `lot`, `farm` and `site`. crops: those that each of them may grow.
    """
    table = read_table(source, "hauls", COLUMNS, spec.dialect, {"cost": _COSTS})
    table.require("site", "lot" if "lot" in table else "farm")
    hauls = _rows(table, spec, lots)
    places = lots.assign(place=np.arange(len(lots)), stated=lots["site"]).drop(columns="site")
    own = places.merge(hauls[hauls["lot"] != ""].drop(columns="farm"), on="lot")
    others = places[~places["place"].isin(own["place"])]
    by_farm = others.merge(hauls[hauls["lot"] == ""].drop(columns="lot"), on="farm")
    routes = _taken(table, spec, pd.concat([own, by_farm]), crops)
    if len(overruled := routes["lot"][routes["stated"] != ""].unique()):
        table.remark(f"the site of lot {some(overruled)} is not used, as it has hauls")
    bare = others[~others["place"].isin(by_farm["place"])]
    if len(placed := bare[bare["stated"] != ""]):
        table.remark(
            f"lot {some(placed['lot'])} has no haul, so it goes to its own site at no cost; add "
            "a row for it",
            matters=True,
        )
        routes = pd.concat([routes, placed.assign(site=placed["stated"], cost=0.0, row=0)])
    table.finish(*_without_site(bare[bare["stated"] == ""]))
    routes = routes.sort_values(["place", "cost", "row"])
    sites = pd.Index(list(spec.sites)).get_indexer(routes["site"])
    columns = {"lot": routes["place"].to_numpy(), "site": sites, "cost": routes["cost"].to_numpy()}
    return pd.DataFrame(columns), table.remarks(COLUMNS)


def hauls_by_distance(lots: Table, headers: Mapping[str, str], rate: float) -> pd.DataFrame:
    """A hauls table from the lots' columns of distances. An empty cell means that there is no haul.

    headers: the column for each site. rate: the cost of one unit over one mile or kilometre.
    """
    parts: list[pd.DataFrame] = []
    for site, header in headers.items():
        lots.add(column := f"distance_{len(parts)}", header)
        costs = lots.number(column, np.nan) * rate
        parts.append(pd.DataFrame({"lot": lots.text("lot"), "site": site, "cost": costs}))
    lots.finish()
    return pd.concat(parts).dropna().sort_index(kind="stable").round({"cost": 4})


def _rows(table: Table, spec: Spec, lots: pd.DataFrame) -> pd.DataFrame:
    names, farms = (table.names(name, lots[name], "") for name in ("lot", "farm"))
    sites = table.names("site", spec.sites)
    for column, cells, known in (("lot", names, lots["lot"]), ("site", sites, list(spec.sites))):
        _check_known(table, column, cells, list(known))
    table.fault((names == "") & (farms == ""), lambda _: "names no farm and no lot; give one")
    its_farm = lots.set_index("lot")["farm"].reindex(names).fillna("").to_numpy()
    table.fault(
        (farms != "") & (its_farm != "") & (farms != its_farm),
        lambda i: f"lot {names[i]} is on farm {its_farm[i]}, not {farms[i]}; correct one of them",
    )
    table.unique("the haul", np.where(names == "", farms, "lot " + names) + " to " + sites)
    costs = table.number("cost", 0, money=True)
    if re.search(_NOT_BY_WEIGHT, title := table.titles.get("cost", ""), re.I):
        table.finish(
            f"{title!r} must be the cost of the whole haul for each {spec.unit}; convert it"
        )
    table.finish()
    # A list of all growers may well have farms that grow nothing this season.
    if idle := list(dict.fromkeys(farms[(names == "") & ~np.isin(farms, lots["farm"])])):
        table.remark(f"the hauls of farm {some(idle)} have no effect, as no lot lies there")
    columns = {"farm": farms, "lot": names, "site": sites, "cost": costs}
    return pd.DataFrame(columns | {"row": np.arange(len(table))})


def _check_known(table: Table, column: str, cells: np.ndarray, known: list[str]) -> None:
    table.fault(
        ~pd.Series(cells).isin([*known, ""]).to_numpy(),
        lambda i: f"unknown {column} {cells[i]!r}; {choose_from(cells[i], known[:2000])}",
    )


def _taken(table: Table, spec: Spec, routes: pd.DataFrame, crops: list[set[str]]) -> pd.DataFrame:
    """The routes whose site takes the crop. A farm's row need not serve all of its crops."""
    grown = [crops[place] for place in routes["place"]]
    taken = [set(filter(spec.sites[site].takes, own)) for site, own in zip(routes["site"], grown)]
    routes = routes.assign(grown=grown, taken=taken, serves=np.array(list(map(bool, taken)), bool))
    useless = routes[~routes.groupby("row")["serves"].transform("any")].groupby("row").first()

    def refused(row: int) -> str:
        site, own = useless.loc[row, "site"], sorted(useless.loc[row, "grown"])
        return (
            f"site {site} does not take {some(own)}, which lot {useless.loc[row, 'lot']} grows; "
            f"remove the row, or add {own[0]} = NUMBER to sites.{site}.daily_capacity"
        )

    table.fault(np.isin(np.arange(len(table)), useless.index), refused)
    table.finish()
    stranded = [
        f"no site that lot {own['lot'].iloc[0]} is hauled to takes {crop}; add a row with one"
        for place, own in routes.groupby("place")
        for crop in sorted(own["grown"].iloc[0].difference(*own["taken"]))
    ]
    table.finish(*stranded)
    for site, own in routes[~routes["serves"]].groupby("site"):
        table.remark(
            f"lot {some(own['lot'])} is not hauled to {site}, whose daily_capacity has no "
            f"figure for {some(sorted(set().union(*own['grown'])))}"
        )
    return routes[routes["serves"]]


def _without_site(lots: pd.DataFrame) -> list[str]:
    return [
        f"farm {farm} has no site, so lot {some(own['lot'])} has nowhere to go; add a row for it"
        if farm
        else f"lot {some(own['lot'])} has no farm and no site; add a row for each lot"
        for farm, own in lots.groupby("farm")
    ]
