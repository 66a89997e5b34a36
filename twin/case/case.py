"""A case: one operation, as the rest of the package sees it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from twin.case.crops import ONLY_CROP, CropTraits, traits_of
from twin.case.lots import ONLY_SITE
from twin.case.policy import Policy
from twin.case.quality import Curve
from twin.case.schema import WEEKDAYS, FieldWork, Harvest, OneCrop, Place, Spec, Store
from twin.case.varieties import Catalogue
from twin.common.days import DAY
from twin.common.fingerprint import fingerprint
from twin.common.memo import Memo
from twin.common.notebooks import ShownInNotebooks
from twin.errors import counted
from twin.storage.files import Source, paths_of
from twin.tables import TableLike
from twin.tables.remarks import Remark
from twin.tables.table import CaseDialect

T = TypeVar("T")


def of_tables(work_out: Callable[["Case"], T]) -> "cached_property[T]":
    """A property that no key can change without the tables being read again."""

    @wraps(work_out)
    def shared(case: "Case") -> T:
        return case.shared.get(work_out.__name__, lambda: work_out(case))

    return cached_property(shared)


@dataclass(frozen=True, eq=False, repr=False)
class Case(ShownInNotebooks):
    """One operation. Make it with `load_case` or `make_case`, and vary it with `with_changes`."""

    name: str = field(compare=False)
    origin: str = field(compare=False)  # what messages call the settings
    folder: Path = field(compare=False)
    content: dict[str, Any] = field(compare=False)  # the settings as written
    spec: Spec
    sources: dict[str, TableLike]  # every table and weather file, by the name in the settings
    decides: str = field(compare=False)  # the name of its kind of plan
    lots: pd.DataFrame = field(compare=False)
    alternatives: pd.DataFrame | None = field(compare=False)  # see `options`
    lot_aliases: dict[str, list[str]] = field(compare=False)  # for plans and actuals
    late_transplants_keep_their_turn: bool = field(compare=False)  # or else queue anew
    contracts: pd.DataFrame | None = field(compare=False)
    yields: pd.DataFrame | None = field(compare=False)
    orders: pd.DataFrame | None = field(compare=False)
    columns: dict[str, bool] = field(compare=False)  # of the lots table: whether each is full
    settings_file: Path | None = field(compare=False)
    rebuild: Callable[["Case", Mapping[str, Any]], "Case"] = field(compare=False)  # with changes
    remarks: tuple[Remark, ...] = field(default=(), compare=False)
    table_remarks: tuple[Remark, ...] = field(default=(), compare=False)  # the first of those
    judged_by: str = field(default="cost", compare=False)  # the figure that ranks plans
    catalogue: Catalogue = field(default_factory=Catalogue, compare=False)
    limits: pd.DataFrame | None = field(default=None, compare=False)
    curves: dict[str, Curve] = field(default_factory=dict, compare=False)  # by crop
    hauls: pd.DataFrame | None = field(default=None, compare=False)  # see `routes`
    sure_needs: bool = False
    lot_headers: tuple[str, ...] = field(default=(), compare=False)  # as the user wrote them
    memo: dict[Hashable, Any] = field(default_factory=dict, compare=False)
    # With every case that has the same tables, and differs only in keys that they do not read.
    shared: Memo = field(default_factory=Memo, compare=False)

    def with_changes(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with keys changed, such as {"sites.ames.capacity": 15000}. None removes a key."""
        return self.rebuild(self, changes) if changes else self

    def with_tables(self, **tables: Any) -> "Case":
        """A copy with tables that were read already, such as `lots`, replaced."""
        return replace(self, memo=self.lasting_memo, shared=Memo(), **tables)

    @property
    def lasting_memo(self) -> dict[Hashable, Any]:
        return {key: value for key, value in self.memo.items() if isinstance(key, tuple)}

    def __repr__(self) -> str:
        lots, sites = counted(len(self.lots), "lot"), counted(len(self.sites), "site")
        return f"<Case {self.name}: {lots}, {sites}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        """The remarks that could change an answer."""
        return tuple(remark.text for remark in self.remarks if remark.matters)

    def remembered(self, key: Hashable, make: Callable[[], T]) -> T:
        """Work out something once. A tuple key names all it depends on, and outlives changes."""
        if key not in self.memo:
            self.memo[key] = make()
        return self.memo[key]

    @cached_property
    def sites(self) -> list[str]:
        return list(self.spec.sites) or [ONLY_SITE]

    @cached_property
    def capacities(self) -> np.ndarray:
        """Units a week at each site; infinite where none is given."""
        given = [site.capacity for site in self.spec.sites.values()] or [None]
        return np.array([np.inf if capacity is None else capacity for capacity in given])

    @of_tables
    def lot_sites(self) -> np.ndarray:
        """With hauls, each lot's cheapest."""
        return pd.Index(self.sites).get_indexer(self.lots["site"])

    @of_tables
    def routes(self) -> pd.DataFrame:
        """Where each lot's crop may go, the cheapest first: `lot` and `site` as places, and the
        `cost` of a unit.
        """
        own = {"lot": np.arange(len(self.lots)), "site": self.lot_sites, "cost": 0.0}
        return pd.DataFrame(own) if self.hauls is None else self.hauls

    @of_tables
    def stations(self) -> list[str]:
        """What an ensemble's `site` dimension lists. One with no lots would only cost years."""
        used = set(self.lots.get("station", ()))
        idle = self.spec.stations.keys() - used if self.has_lots else set()
        return [name for name in self.spec.weather_files if name not in idle] or self.sites

    @property
    def weather_files(self) -> dict[str, Place]:
        return {n: file for n, file in self.spec.weather_files.items() if n in self.stations}

    @of_tables
    def lot_stations(self) -> np.ndarray:
        column = "station" if "station" in self.lots and self.spec.weather_files else "site"
        return pd.Index(self.stations).get_indexer(self.lots[column])

    @of_tables
    def crops_by_place(self) -> tuple[list[list[int]], list[list[int]]]:
        """Those that may be grown for each site, and at each station."""
        crops, lots = self.options["crop"], self.of_options("lot")
        sites, stations = (
            [crops[places[lots] == number].unique().tolist() for number in range(len(names))]
            for places, names in ((self.lot_sites, self.sites), (self.lot_stations, self.stations))
        )
        return sites, stations

    @cached_property
    def crops(self) -> list[CropTraits]:
        """Those that some lot may grow."""
        names = self.shared.get("crops", lambda: crops_of(self.lots, self.alternatives))
        return [traits_of(self.spec, name, self.curves.get(name)) for name in names]

    @cached_property
    def has_curves(self) -> bool:
        return any(crop.curve for crop in self.crops)

    @cached_property
    def options(self) -> pd.DataFrame:
        """Each way to plant a lot: first every lot as it stands, then its other varieties.

        `lot` and `crop` are places among the case's, and `planting_cost` is the whole of it.
        """
        return self.shared.get("options", self._options, self.spec.area_factor)

    def _options(self) -> pd.DataFrame:
        usual = {"variety": "", "crop": ONLY_CROP, "planting_cost": 0.0, "cost_per_area": 0.0}
        usual["required_gdus_error"] = 0.0
        usual |= dict.fromkeys(("area", "required_gdus", "days_to_maturity"), np.nan)
        rows = self.lots.assign(lot=np.arange(len(self.lots)))
        rows = pd.concat([rows, self.alternatives], ignore_index=True)
        rows = rows.assign(**{name: value for name, value in usual.items() if name not in rows})
        rows["crop"] = pd.Index([crop.name for crop in self.crops]).get_indexer(rows["crop"])
        rows["planting_cost"] += (rows["area"] * rows["cost_per_area"]).fillna(0)
        return self._scaled(rows.reindex(columns=["lot", *usual, "harvest_quantity"]))

    @cached_property
    def scaled_lots(self) -> pd.DataFrame:
        """`lots` are as written, and these are after `area_factor`."""
        return self._scaled(self.lots)

    def _scaled(self, rows: pd.DataFrame) -> pd.DataFrame:
        if (factor := self.spec.area_factor) == 1:
            return rows
        return rows.assign(**factor * rows.filter(["area", "harvest_quantity", "planting_cost"]))

    @property
    def heat_keys(self) -> tuple[Any, ...]:
        """All that says how much heat a lot needs and gets, besides the tables and the weather."""
        places = [(place.heat_factor, place.latitude) for place in self.weather_files.values()]
        return [(crop.heat, crop.max_days) for crop in self.crops], places

    def of_options(self, column: str) -> np.ndarray:
        """A column of `options`, sooner than pandas gives it."""
        return self.shared.get(
            ("options", column), lambda: self.options[column].to_numpy(), self.spec.area_factor
        )

    def as_planted(self, options: np.ndarray | None) -> pd.DataFrame:
        """A row of `options` for each lot."""
        return self.options.iloc[slice(len(self.lots)) if options is None else options]

    def quantities(self, options: np.ndarray | None, dates: np.ndarray) -> np.ndarray:
        """What each lot is expected to yield, if it is sown on that date."""
        rows = np.arange(len(self.lots)) if options is None else options
        shares = np.array(
            [self.spec.crops.get(c.name, OneCrop()).yield_shares(dates) for c in self.crops]
        )
        own = shares[self.of_options("crop")[rows], np.arange(len(rows))]
        return self.of_options("harvest_quantity")[rows] * np.nan_to_num(own, nan=1)

    def options_named(self, lots: np.ndarray, varieties: np.ndarray) -> np.ndarray:
        """Rows of `options`: the original where no variety is named, -1 where it is not allowed."""
        rows = self._option_rows
        found = np.array([rows.get(key, -1) for key in zip(lots.tolist(), varieties)], int)
        return np.where(varieties == "", lots, found)

    @of_tables
    def _option_rows(self) -> dict[tuple[int, str], int]:
        keys = zip(self.options["lot"], self.options["variety"])
        return {key: row for row, key in enumerate(keys)}

    @property
    def chooses_varieties(self) -> bool:
        return len(self.options) > len(self.lots)

    @of_tables
    def optional(self) -> np.ndarray:
        return np.asarray(self.lots.get("optional", np.zeros(len(self.lots))), dtype=bool)

    @of_tables
    def fixed(self) -> np.ndarray:
        return np.asarray(self.lots.get("fixed", np.zeros(len(self.lots))), dtype=bool)

    @of_tables
    def first_crops(self) -> np.ndarray:
        """By lot: the lot that it comes `after`, or -1."""
        return self.lot_index.get_indexer(self.lots.get("after", [""] * len(self.lots)))

    @cached_property
    def lot_planters(self) -> np.ndarray:
        """By lot: the site whose planters it waits for."""
        return self.lot_sites * (0 if self.spec.field.shared or self.spec.hauls else 1)

    @cached_property
    def lot_crews(self) -> np.ndarray:
        """By lot: the site whose crews it waits for."""
        return self.lot_sites * (0 if self.shares_crews else 1)

    @property
    def shares_crews(self) -> bool:
        """Whether all sites have one queue of ripe lots."""
        harvest = self.spec.harvest
        return bool(self.spec.hauls or (harvest.shared and harvest.crews))

    @cached_property
    def crew_rates(self) -> np.ndarray:
        """Units a day for each crew, by crop; infinite without crews."""
        rate = self.spec.harvest.rate or np.inf
        return np.array(
            [rate.get(c.name, np.inf) if isinstance(rate, dict) else rate for c in self.crops]
        )

    @cached_property
    def daily_sites(self) -> np.ndarray:
        """Whether each site keeps the daily rules, at least for the crops that have a curve."""
        curved = np.array([crop.curve is not None for crop in self.crops])
        lots = self.of_options("lot")[curved[self.of_options("crop")]] if curved.any() else []
        return self.wholly_daily_sites | np.isin(range(len(self.sites)), self.lot_sites[lots])

    @cached_property
    def wholly_daily_sites(self) -> np.ndarray:
        """Whether each site keeps the daily rules for every crop."""
        sites = self.spec.sites.values()
        return np.array([bool(site.works_by_day or self.spec.hauls) for site in sites] or [False])

    @cached_property
    def works_by_day(self) -> bool:
        return self.has_lots and bool(self.daily_sites.any())

    @cached_property
    def daily_capacities(self) -> np.ndarray:
        """Units a day (site, crop); infinite where none is given."""
        limits = np.full((len(self.sites), len(self.crops)), np.inf)
        for row, site in zip(limits, self.spec.sites.values()):
            if isinstance(given := site.daily_capacity, dict):
                absent = 0 if self.spec.hauls else np.inf  # without hauls it never arrives
                row[:] = [given.get(crop.name, absent) for crop in self.crops]
            elif given is not None:
                row[:] = given
        return limits

    @property
    def prices_crop(self) -> bool:
        """Whether any cost, price or penalty depends on what becomes of the crop."""
        spec, book = self.spec, self.contracts
        spot = (spec.market and spec.market.spot_price) or 0
        sold = book is not None and book[["price", "penalty", "minimum"]].to_numpy().any()
        spot_sold = any(spot.values()) if isinstance(spot, dict) else spot
        hauled = self.routes["cost"].any()
        return bool(spec.costs.waste or spec.costs.harvest_week or sold or spot_sold or hauled)

    def with_sure_needs(self) -> "Case":
        """A copy in which every lot needs just the heat that is expected."""
        return replace(self, sure_needs=True, memo=dict(self.memo))

    @cached_property
    def has_heat_errors(self) -> bool:
        if self.sure_needs or "required_gdus" not in self.lots or self.spec.land is not None:
            return False
        places = any(place.heat_factor_error for place in self.weather_files.values())
        return bool(
            self.spec.field.heat_need_error
            or places
            or self.of_options("required_gdus_error").any()
        )

    @cached_property
    def has_frost(self) -> bool:
        return any(crop.frost_c is not None for crop in self.crops)

    @cached_property
    def limits_planting(self) -> bool:
        """Whether a lot can have to wait for a planter, for a dry or open day, or for its field."""
        work = self.spec.field
        wet = work.max_rain_mm is not None
        second_crops = (self.first_crops >= 0).any()
        return bool(work.lots_per_day or work.area_per_day or work.closed or wet or second_crops)

    @of_tables
    def lot_index(self) -> pd.Index:
        return pd.Index(self.lots["lot"])

    @cached_property
    def grades(self) -> list[str]:
        return grades_of(self.spec, self.yields, [crop.name for crop in self.crops])

    @property
    def has_lots(self) -> bool:
        return self.spec.lots is not None

    @property
    def windows(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last date on which each lot may be planted."""
        if "planting_date" in self.lots:
            return self.dates("planting_date"), self.dates("planting_date")
        return self.dates("early_planting_date"), self.dates("late_planting_date")

    def outside_window(
        self, dates: np.ndarray, lots: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """For each of these lots' dates; by default there is one for every lot."""
        first, last = self.windows
        return (dates < first[lots]) | (dates > last[lots])

    @property
    def has_weather(self) -> bool:
        needless = self.yields is not None or not self.has_lots
        return not needless and bool(self.spec.weather_files)

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that the case was read from."""
        return (*filter(None, [self.settings_file]), *paths_of(self.sources.values()))

    def hold_days(self, policy: Policy) -> list[int]:
        """By crop: how long a lot may wait for the next week's room."""
        days = policy.built_in.hold_days
        return [(crop.max_hold_days or 0) if days is None else days for crop in self.crops]

    def holds(self, policy: Policy) -> bool:
        """Whether crop that does not fit its week may wait for the next."""
        days, own = policy.built_in.hold_days, "hold_days" in policy.own_rules
        windows = [crop.max_hold_days for crop in self.crops if crop.max_hold_days != 0]
        return any(own or (longest if days is None else days) for longest in windows)

    @property
    def is_plain(self) -> bool:
        """Whether the plain rules alone apply."""
        spec = self.spec
        stages = (spec.nursery, spec.field, spec.harvest, spec.store, spec.market)
        perishes = any(c.max_hold_days is not None or c.value_loss_per_day for c in self.crops)
        return (
            "early_planting_date" in self.lots
            and stages == (None, FieldWork(), Harvest(), Store(), None)
            and not (self.works_by_day or self.has_frost or perishes)
        )

    @property
    def is_random(self) -> bool:
        """Whether two runs in the same weather can differ."""
        spec = self.spec
        orders = spec.nursery is not None and spec.nursery.orders_per_day
        errors = self.has_heat_errors or spec.field.yield_error
        return bool(orders or errors or spec.harvest.breakdown_every_days)

    @of_tables
    def start(self) -> np.datetime64:
        """The first day of the case's calendar."""
        column = "early_planting_date" if "early_planting_date" in self.lots else "planting_date"
        for table, name in ((self.lots, column), (self.yields, "date"), (self.orders, "date")):
            if table is not None and name in table and table[name].notna().any():
                return np.datetime64(table[name].min(), "D")
        return np.datetime64("2000-01-01")  # a nursery alone counts days, and needs no calendar

    @property
    def season_end(self) -> np.datetime64 | None:
        return None if self.spec.season_end is None else np.datetime64(self.spec.season_end, "D")

    @property
    def dialect(self) -> CaseDialect:
        """For plans and actuals, whose dates without a year fall in this season."""
        end = self.spec.season_end or pd.Timestamp(self.start + 330 * DAY).date()
        return replace(
            self.spec.dialect,
            season_end=end,
            lot_headers=self.lot_headers,
            lot_names=self.lot_index,
        )

    def dates(self, column: str) -> np.ndarray:
        return self.shared.get(column, lambda: self.lots[column].to_numpy("M8[D]")).copy()

    def days_into_week(self, date: np.datetime64) -> int:
        first = WEEKDAYS.index(self.spec.week_starts)
        return int(date.astype("datetime64[D]").item().weekday() - first) % 7

    def input_hashes(self) -> dict[str, str]:
        hashes = {"settings": fingerprint(self.spec)}
        for name, source in self.sources.items():
            hashes[name] = source.sha256 if isinstance(source, Source) else fingerprint(source)
        return hashes


def assumptions(case: Case) -> list[str]:
    """What every answer on this case should say of itself."""
    if "required_gdus" not in case.lots or case.spec.land or case.spec.field.heat_need_error:
        return []
    return [
        "This case assumes no error in heat needs, so it understates the risk: real needs vary by "
        "5 to 7%. Set field.heat_need_error, or estimate it with `twin fit`."
    ]


def crops_of(lots: pd.DataFrame, alternatives: pd.DataFrame | None) -> list[str]:
    if "crop" not in lots:
        return [ONLY_CROP]
    return list(pd.concat([lots, alternatives])["crop"].unique())


def crops_by_lot(lots: pd.DataFrame, alternatives: pd.DataFrame | None) -> list[set[str]]:
    """Those that each lot may grow."""
    rows = pd.concat([lots.assign(lot=np.arange(len(lots))), alternatives])
    return list(rows.assign(crop=rows.get("crop", ONLY_CROP)).groupby("lot")["crop"].agg(set))


def grades_of(spec: Spec, yields: pd.DataFrame | None, crops: list[str]) -> list[str]:
    if yields is not None:
        return list(yields["grade"].unique())
    return list(spec.yield_curve.grades) if spec.yield_curve else crops
