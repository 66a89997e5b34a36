"""Crops: how each grows and keeps, with the case's defaults filled in."""

from dataclasses import dataclass
from typing import Any

from twin.case.schema import Method, OneCrop, Spec

ONLY_CROP = "crop"  # the crop, and the grade, of a case that names none


@dataclass(frozen=True)
class HeatRule:
    """How temperatures become growing degree units."""

    scale: str
    base: float
    cap: float
    method: Method

    def __str__(self) -> str:
        method = f", {self.method} method" * (self.method != "clamped")
        return f"base {self.base:g} °{self.scale}, cap {self.cap:g} °{self.scale}{method}"


@dataclass(frozen=True)
class CropTraits:
    name: str
    heat: HeatRule
    stages: dict[str, float]
    max_days: int | None
    max_hold_days: int | None
    value_loss_per_day: float
    frost_c: float | None


def default_heat(spec: Spec) -> HeatRule:
    return HeatRule(spec.crop.scale, spec.crop.base, spec.crop.cap, spec.crop.method)


def traits_of(spec: Spec, name: str) -> CropTraits:
    own = spec.crops.get(name, OneCrop()).model_dump(exclude_none=True)
    keys: dict[str, Any] = (
        dict(spec.crop) | dict(spec.harvest) | {"frost_c": spec.field.frost_c} | own
    )
    return CropTraits(
        name,
        HeatRule(*(keys[key] for key in ("scale", "base", "cap", "method"))),
        keys["stages"],
        keys["max_days"],
        keys["max_hold_days"],
        keys["value_loss_per_day"],
        keys["frost_c"],
    )
