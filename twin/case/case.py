"""A case: one operation, read from a folder or built from DataFrames."""

import typing
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from twin.case.coherence import check_sections, check_tables, find_traps
from twin.case.contracts import ONLY_GRADE, read_contracts
from twin.case.doubts import Doubt
from twin.case.lots import ONLY_SITE, Decision, lot_doubts, read_lots
from twin.case.orders import read_orders
from twin.case.policy import Policy
from twin.case.schema import FieldWork, Harvest, Spec, Store, Weekday
from twin.case.settings import changed, read_toml, validate
from twin.case.tables import TableLike
from twin.case.yield_table import read_yields
from twin.errors import InputError, choose_from, collected_warnings, warn
from twin.files import PathLike, Source, paths_of
from twin.fingerprint import fingerprint

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """One operation. Make it with `load_case` or `make_case`, and vary it with `with_changes`."""

    name: str = field(compare=False)
    origin: str = field(compare=False)  # what messages call the settings
    folder: Path = field(compare=False)
    content: dict[str, Any] = field(compare=False)  # the settings as written
    spec: Spec
    sources: dict[str, TableLike]  # every table and weather file, by the name in the settings
    decides: Decision = field(compare=False)
    lots: pd.DataFrame = field(compare=False)
    contracts: pd.DataFrame | None = field(compare=False)
    yields: pd.DataFrame | None = field(compare=False)
    orders: pd.DataFrame | None = field(compare=False)
    columns: dict[str, bool] = field(compare=False)  # of the lots table: whether each is full
    doubts: tuple[Doubt, ...] = field(compare=False)
    settings_file: Path | None = field(compare=False)
    memo: dict[Hashable, Any] = field(default_factory=dict, compare=False)

    def with_changes(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with keys changed, such as {"sites.ames.capacity": 15000}. None removes a key."""
        if not changes:
            return self
        _check_sites(self.spec.sites, changes)
        content, frames = _lift_frames(changed(self.content, changes))
        origin = f"{self.origin} (with {', '.join(changes)} changed)"
        case = _build(
            self.name, origin, self.folder, content, self.sources | frames, self.settings_file
        )
        if not frames:  # weather that was read already need not be read again
            case.memo.update({k: v for k, v in self.memo.items() if isinstance(k, tuple)})
        return case

    def __repr__(self) -> str:
        return f"<Case {self.name}: {len(self.lots):,} lots, {len(self.sites)} site(s)>"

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

    @cached_property
    def lot_sites(self) -> np.ndarray:
        return pd.Index(self.sites).get_indexer(self.lots["site"])

    @cached_property
    def lot_index(self) -> pd.Index:
        return pd.Index(self.lots["lot"])

    @cached_property
    def grades(self) -> list[str]:
        return _grades(self.spec, self.yields)

    @property
    def has_weather(self) -> bool:
        needless = self.yields is not None or self.decides == "rules"
        return not needless and any(site.weather for site in self.spec.sites.values())

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that the case was read from."""
        return (*filter(None, [self.settings_file]), *paths_of(self.sources.values()))

    def holds(self, policy: Policy) -> bool:
        """Whether crop that does not fit its week may wait for the next."""
        days = policy.built_in.hold_days
        days = self.spec.harvest.max_hold_days if days is None else days
        return (
            bool(days or "hold_days" in policy.own_rules) and self.spec.harvest.max_hold_days != 0
        )

    @property
    def is_plain(self) -> bool:
        """Whether the plain rules alone apply."""
        spec = self.spec
        stages = (spec.nursery, spec.field, spec.harvest, spec.store, spec.market)
        return self.decides == "dates" and stages == (None, FieldWork(), Harvest(), Store(), None)

    @property
    def is_random(self) -> bool:
        """Whether two runs in the same weather can differ."""
        spec = self.spec
        orders = spec.nursery is not None and spec.nursery.orders_per_day
        errors = spec.field.heat_need_error or spec.field.yield_error
        return bool(orders or errors or spec.harvest.breakdown_every_days)

    @property
    def judged_by(self) -> str:
        """The figure that ranks plans."""
        market = self.spec.market
        priced = self.contracts is not None and not self.contracts["minimum"].all()
        if self.decides == "harvests":
            return "total_deviation"
        if self.decides == "rules":
            return "profit_per_day"
        sells = market is not None and (priced or market.spot_price is not None)
        return "profit" if sells or self.spec.nursery or self.decides == "areas" else "cost"

    @cached_property
    def start(self) -> np.datetime64:
        """The first day of the case's calendar."""
        column = "early_planting_date" if self.decides == "dates" else "planting_date"
        for table, name in ((self.lots, column), (self.yields, "date"), (self.orders, "date")):
            if table is not None and name in table and table[name].notna().any():
                return np.datetime64(table[name].min(), "D")
        return np.datetime64("2000-01-01")  # a nursery alone counts days, and needs no calendar

    @property
    def season_end(self) -> np.datetime64 | None:
        return None if self.spec.season_end is None else np.datetime64(self.spec.season_end, "D")

    def dates(self, column: str) -> np.ndarray:
        return self.lots[column].to_numpy().astype("datetime64[D]")

    def days_into_week(self, date: np.datetime64) -> int:
        first = typing.get_args(Weekday).index(self.spec.week_starts)
        return int(date.astype("datetime64[D]").item().weekday() - first) % 7

    def input_hashes(self) -> dict[str, str]:
        hashes = {"settings": fingerprint(self.spec)}
        for name, source in self.sources.items():
            hashes[name] = source.sha256 if isinstance(source, Source) else fingerprint(source)
        return hashes


def load_case(path: PathLike, changes: Mapping[str, Any] | None = None) -> Case:
    """Read a case from its folder or its `case.toml`, with any keys changed first."""
    file = Path(path) / "case.toml" if Path(path).is_dir() else Path(path)
    mend = "name a case's folder or its case.toml; `twin init` copies an example"
    content = read_toml(Source.read(file, mend))
    if changes and isinstance(content.get("sites"), dict):
        _check_sites(content["sites"], changes)
    origin = f"{file} (with {', '.join(changes)} changed)" if changes else str(file)
    content, frames = _lift_frames(changed(content, changes or {}))
    folder = file.parent
    return _build(folder.resolve().name, origin, folder, content, frames, file.absolute())


def make_case(name: str = "case", **keys: Any) -> Case:
    """Build a case from the keys of `case.toml`. Any file name may be a DataFrame instead."""
    content, frames = _lift_frames(keys)
    return _build(name, f"case {name!r}", Path(), content, frames, None)


def _check_sites(sites: Any, changes: Mapping[str, Any]) -> None:
    """A mistyped site would otherwise become a new one, and change nothing."""
    for key, value in changes.items():
        section, _, rest = key.partition(".")
        known = any(f"{rest}.".startswith(f"{site}.") for site in sites)
        if section == "sites" and rest and sites and not known and not isinstance(value, dict):
            site = rest.rpartition(".")[0] or rest
            raise InputError(f"cannot set {key}: unknown site {site!r}; {choose_from(site, sites)}")


def _lift_frames(
    keys: Mapping[Any, Any], path: str = ""
) -> tuple[dict[str, Any], dict[str, TableLike]]:
    """Swap each DataFrame for a name, so that from here on it is treated as a file is."""
    content: dict[str, Any] = {}
    frames: dict[str, TableLike] = {}
    for key, value in keys.items():
        if isinstance(value, pd.DataFrame):
            frames[f"<{path}{key}>"], value = value.copy(), f"<{path}{key}>"
        elif isinstance(value, Path):
            value = str(value)
        elif isinstance(value, Mapping):
            value, inner = _lift_frames(value, f"{path}{key}.")
            frames |= inner
        content[str(key)] = value
    return content, frames


def _build(
    name: str,
    origin: str,
    folder: Path,
    content: dict[str, Any],
    at_hand: Mapping[str, TableLike],
    settings_file: Path | None,
) -> Case:
    spec = validate(Spec, content, origin)
    check_sections(spec, origin)
    sources: dict[str, TableLike] = {}

    def source(file: str, key: str) -> TableLike:
        if file not in sources:
            mend = f"check {key} in {origin}"
            path = folder / file.replace("\\", "/")
            sources[file] = at_hand[file] if file in at_hand else Source.read(path, mend)
        return sources[file]

    decides: Decision = "rules"
    lots = pd.DataFrame({"lot": [], "site": []}, dtype=str)
    contracts = yields = orders = None
    columns: dict[str, bool] = {}
    doubts: list[Doubt] = []

    def noted(read: tuple[pd.DataFrame, list[Doubt]]) -> pd.DataFrame:
        doubts.extend(read[1])
        return read[0]

    with collected_warnings() as guesses:
        if spec.lots:
            decides, lots, table = read_lots(source(spec.lots, "lots"), spec)
            columns, doubts = table.filled, lot_doubts(table, decides)
        if spec.yields:
            yields = noted(read_yields(source(spec.yields, "yields"), spec, lots))
        if spec.market and spec.market.contracts:
            book = source(spec.market.contracts, "market.contracts")
            contracts = noted(read_contracts(book, spec, _grades(spec, yields)))
        if spec.nursery and spec.nursery.orders:
            orders = noted(read_orders(source(spec.nursery.orders, "nursery.orders"), spec))
        for site_name, site in spec.sites.items():
            if site.weather:
                source(site.weather, f"sites.{site_name}.weather")
        tables = lots, contracts, yields, orders
        case = Case(
            name,
            origin,
            folder,
            content,
            spec,
            sources,
            decides,
            *tables,
            columns,
            (),
            settings_file,
        )
        check_tables(case)
    # A near miss in a header is worth knowing at once, as is a guess.
    for message in (*guesses, *(doubt.text for doubt in doubts if doubt.text.endswith("?"))):
        warn(message)
    return replace(case, doubts=(*doubts, *map(Doubt, (*guesses, *find_traps(case)))))


def _grades(spec: Spec, yields: pd.DataFrame | None) -> list[str]:
    if yields is not None:
        return list(yields["grade"].unique())
    return list(spec.yield_curve.grades) if spec.yield_curve else [ONLY_GRADE]
