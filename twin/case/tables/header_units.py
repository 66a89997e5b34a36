"""Units in headers, such as `required_gdus (°F)` or `yield (kg/ha)`, against the case's own."""

import re
from collections.abc import Mapping

from twin.errors import InputError

_KILOGRAMS = {
    "t": 1000, "tonne": 1000, "ton": 1000, "mt": 1000, "kg": 1, "kilogram": 1, "kilo": 1,
    "lb": 0.45359237, "pound": 0.45359237, "cwt": 45.359237, "dt": 100, "g": 0.001,
    "short ton": 907.18474,
}  # fmt: skip
_COUNTS = ("bu", "bushel", "box", "boxe", "crate", "bin", "ear", "head", "bag", "case", "dozen")
HECTARES = {
    "ha": 1,
    "hectare": 1,
    "ac": 0.40468564224,
    "acre": 0.40468564224,
    "acreage": 0.40468564224,
    "m2": 1e-4,
    "m²": 1e-4,
}
_AMOUNTS = ("harvest_quantity", "quantity", "quantity_per_week", "yield")


def unit_in(text: str, units: Mapping[str, float] | tuple[str, ...]) -> str | None:
    words = re.sub(r"[\W_]+", " ", text.lower())
    return next(
        (u for u in sorted(units, key=len, reverse=True) if re.search(rf"\b{u}s?\b", words)), None
    )


def unit_factors(
    name: str, titles: Mapping[str, str], scale: str, unit: str, area_unit: str | None
) -> dict[str, float]:
    """By column: what turns its figures into the case's units."""
    factors = dict.fromkeys(titles, 1.0)
    area_unit = area_unit or unit_in(titles.get("area", ""), HECTARES)
    for column, title in titles.items():
        if column == "required_gdus":
            if re.search(r"[(\[]\s*days?\s*[)\]]", title, re.I):
                raise InputError(
                    f"{name}: {title!r} is in days, not heat; name the column days_to_maturity"
                )
            if found := re.search(
                r"(?:°|deg\w*|[\W_])\s*([cf])(elsius|ahrenheit)?(?![a-z])", title.lower()
            ):
                factors[column] = {"CF": 1.8, "FC": 1 / 1.8}.get(found[1].upper() + scale, 1)
        elif column == "days_to_maturity" and unit_in(title, ("week", "month", "gdu", "gdd")):
            raise InputError(
                f"{name}: {title!r} is not in days; convert it, or put heat under required_gdus"
            )
        elif column in _AMOUNTS or column.endswith("quantity"):
            factors[column] = _mass_factor(name, title, unit)
        elif column in ("price", "penalty") and (per := re.split(r"/|\bper\b", title.lower())[1:]):
            factors[column] = 1 / _mass_factor(name, per[0], unit)
        if area_unit and (own := unit_in(title, HECTARES)):
            power = {"area": 1, "yield": -1, "cost_per_area": -1, "harvest_cost_per_area": -1}.get(
                column, 0
            )
            factors[column] *= (HECTARES[own] / HECTARES[area_unit]) ** power
    return factors


def _mass_factor(name: str, title: str, unit: str) -> float:
    own, wanted = (unit_in(text, (*_KILOGRAMS, *_COUNTS)) for text in (title, unit))
    if own is None or own == wanted or unit == "units":  # the default, which says nothing
        return 1
    if own in _KILOGRAMS and wanted in _KILOGRAMS:
        # A ton is the case's own where that is in tons, but has two sizes against any other unit.
        if "ton" not in (own, wanted) or _KILOGRAMS[own] == _KILOGRAMS[wanted]:
            return _KILOGRAMS[own] / _KILOGRAMS[wanted]
    elif wanted and own[:2] == wanted[:2] and {own, wanted} <= {"bu", "bushel", "box", "boxe"}:
        return 1
    raise InputError(
        f"{name}: {title!r} is in {own}, but the case's unit is {unit}; convert the column, or "
        f"change the unit key"
    )
