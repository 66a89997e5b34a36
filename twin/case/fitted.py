"""What a case takes from the folder that `twin fit` wrote. What the case itself says wins."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from twin.case.crops import ONLY_CROP
from twin.case.schema import Spec
from twin.case.settings import read_toml, validate
from twin.common.years import parse_years
from twin.errors import InputError, some
from twin.storage.files import Source
from twin.tables import read_table
from twin.tables.names import same_names
from twin.tables.remarks import Remark

HEAT_KEYS = ("base", "cap", "method", "day_length_power")


@dataclass(frozen=True)
class Fitted:
    keys: dict[str, Any]  # sections as in a case
    varieties: pd.DataFrame
    new_varieties: dict[str, dict[str, float]]  # by crop: the need and its error, without records
    new_station_error: float
    years: tuple[int, ...] | None  # that it has seen; the first fits did not say

    @classmethod
    def read(cls, settings: Source, varieties: Source) -> "Fitted":
        keys = read_toml(settings)
        new, station_error = keys.pop("new_varieties", {}), keys.pop("new_station_error", 0)
        years = tuple(parse_years(str(keys.pop("years")))) if "years" in keys else None
        unweathered = {
            name: {"weather": ""} | own for name, own in keys.get("stations", {}).items()
        }
        spec = validate(Spec, keys | {"stations": unweathered}, settings.name)
        numbers = ["required_gdus", "required_gdus_error", "yield"]
        table = read_table(varieties, "varieties", ["variety", "crop", *numbers], spec.tables)
        if len(table):
            table.require("variety", "required_gdus")
        names = table.text("variety")
        table.unique("variety", names)
        columns = {"crop": table.text("crop", "")} | {
            n: table.number(n, float("nan")) for n in numbers
        }
        table.finish()
        return cls(
            keys,
            pd.DataFrame(columns, index=pd.Index(names, name="variety")),
            new,
            station_error,
            years,
        )

    def rows_for(self, varieties: Iterable[str]) -> pd.DataFrame:
        """A row for each name, however it is spelt; empty where the fit has no records."""
        names = same_names(varieties, self.varieties.index)
        return self.varieties.reindex(names).reset_index(drop=True)

    def under(self, content: Mapping[str, Any], own: Spec, origin: str) -> dict[str, Any]:
        """The case's keys, with the fit's where it has none."""
        merged, fitted = copy.deepcopy(dict(content)), self.keys
        self._check_heat(own, content.get("crop", {}), origin)
        for section in ("crop", "field"):
            merged[section] = fitted.get(section, {}) | merged.get(section, {})
        for name, keys in fitted.get("crops", {}).items():
            crops = merged.setdefault("crops", {})
            mine = {key: value for key, value in keys.items() if key not in content.get("crop", {})}
            crops[name] = mine | crops.get(name, {})
        for kind in ("", "yield_"):  # shares of one whole come from one place
            shares = {f"{kind}shared_error", f"{kind}station_error"}
            if given := shares & own.field.model_fields_set:
                merged["field"] = {
                    k: v for k, v in merged["field"].items() if k not in shares - given
                }
        for name in own.weather_files:
            section = merged["stations" if name in own.stations else "sites"]
            unseen = {"heat_factor_error": self.new_station_error}
            keys = fitted.get("stations", {}).get(name, unseen)
            section[name] = (
                ({} if "heat_factor" in section[name] else keys)
                | {k: v for k, v in keys.items() if k == "latitude"}
                | section[name]
            )
        return merged

    def overruled(self, own: Spec, rows: pd.DataFrame) -> Iterator[Remark]:
        """Where the case's own keys, or its `rows` of lots and varieties, beat the fit."""
        if "need_is_own" in rows:
            theirs = self.rows_for(rows["variety"])["required_gdus"]
            beaten = rows["need_is_own"] & (theirs.notna() | self.varieties.empty)
            beaten &= ~((rows["required_gdus"] - theirs).abs() < 0.05)
            if beaten.any():
                names = rows["variety"][beaten].replace("", "lots without a variety").unique()
                yield Remark(
                    f"the case's own required_gdus are used for {some(names)}, and not the "
                    "fit's; empty them to use the fit"
                )
        for key, value in self.keys.get("field", {}).items():
            if key in own.field.model_fields_set and getattr(own.field, key) != value:
                yield Remark(
                    f"the case's field.{key} of {getattr(own.field, key)} is used, and not the "
                    f"fit's {value:g}; remove it to use the fit",
                    matters=False,
                )

    def _check_heat(self, own: Spec, written: dict[str, Any], origin: str) -> None:
        """Fitted needs hold only for heat that is counted as it was in the fit."""
        usual, crops = {"scale": "C"} | self.keys.get("crop", {}), self.keys.get("crops", {})
        if any(
            {"base", "cap"} & set(keys)
            for keys in (written, *(c.model_fields_set for c in own.crops.values()))
        ):
            written = written | {"scale": own.crop.scale}
        if written.get("scale", usual["scale"]) != usual["scale"]:
            raise InputError(
                f"{origin}: its degrees are °{own.crop.scale}, but the fit's are "
                f"°{usual['scale']}; set crop.scale and convert them, or fit again with --case"
            )
        for name in [*own.crops, *crops] or [ONLY_CROP]:
            if crops and name not in crops:
                continue
            theirs, mine = usual | crops.get(name, {}), written.copy()
            if name in own.crops:
                mine |= own.crops[name].model_dump(exclude_unset=True)
            for key in HEAT_KEYS:
                if key in mine and mine[key] != theirs.get(key, 0):
                    where = f"crops.{name}" if name != ONLY_CROP else "crop"
                    raise InputError(
                        f"{origin}: {where}.{key} is {mine[key]!r}, but the fit's needs are for "
                        f"{theirs.get(key, 0)!r}; write that or remove the key, or fit again "
                        "with --case"
                    )
