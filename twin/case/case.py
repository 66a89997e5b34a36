"""A case: one operation, as the rest of the package sees it."""

import typing
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from twin.case.contracts import ONLY_GRADE
from twin.case.doubts import Doubt
from twin.case.lots import ONLY_SITE
from twin.case.policy import Policy
from twin.case.schema import FieldWork, Harvest, Spec, Store, Weekday
from twin.case.tables import TableLike
from twin.files import Source, paths_of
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
    decides: str = field(compare=False)  # the name of its kind of plan
    lots: pd.DataFrame = field(compare=False)
    contracts: pd.DataFrame | None = field(compare=False)
    yields: pd.DataFrame | None = field(compare=False)
    orders: pd.DataFrame | None = field(compare=False)
    columns: dict[str, bool] = field(compare=False)  # of the lots table: whether each is full
    settings_file: Path | None = field(compare=False)
    rebuild: Callable[["Case", Mapping[str, Any]], "Case"] = field(compare=False)  # with changes
    doubts: tuple[Doubt, ...] = field(default=(), compare=False)
    judged_by: str = field(default="cost", compare=False)  # the figure that ranks plans
    memo: dict[Hashable, Any] = field(default_factory=dict, compare=False)

    def with_changes(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with keys changed, such as {"sites.ames.capacity": 15000}. None removes a key."""
        return self.rebuild(self, changes) if changes else self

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
        return grades_of(self.spec, self.yields)

    @property
    def has_lots(self) -> bool:
        return self.spec.lots is not None

    @property
    def windows(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last date on which each lot may be planted."""
        if "planting_date" in self.lots:
            return self.dates("planting_date"), self.dates("planting_date")
        return self.dates("early_planting_date"), self.dates("late_planting_date")

    @property
    def has_weather(self) -> bool:
        needless = self.yields is not None or not self.has_lots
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
        return "early_planting_date" in self.lots and stages == (
            None,
            FieldWork(),
            Harvest(),
            Store(),
            None,
        )

    @property
    def is_random(self) -> bool:
        """Whether two runs in the same weather can differ."""
        spec = self.spec
        orders = spec.nursery is not None and spec.nursery.orders_per_day
        errors = spec.field.heat_need_error or spec.field.yield_error
        return bool(orders or errors or spec.harvest.breakdown_every_days)

    @cached_property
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


def grades_of(spec: Spec, yields: pd.DataFrame | None) -> list[str]:
    if yields is not None:
        return list(yields["grade"].unique())
    return list(spec.yield_curve.grades) if spec.yield_curve else [ONLY_GRADE]
