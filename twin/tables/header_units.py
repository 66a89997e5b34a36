"""Units in headers, such as `required_gdus (°F)` or `yield (kg/ha)`, against the case's own."""

import re
from collections.abc import Mapping

from twin.errors import InputError, warn

_KILOGRAMS = {
    "t": 1000, "tonne": 1000, "ton": 1000, "mt": 1000, "kg": 1, "kilogram": 1, "kilo": 1,
    "lb": 0.45359237, "pound": 0.45359237, "cwt": 45.359237, "dt": 100, "g": 0.001,
    "short ton": 907.18474, "kt": 1e6,
}  # fmt: skip
_COUNTS = ("bu", "bushel", "box", "boxe", "crate", "bin", "ear", "head", "bag", "case", "dozen")
HECTARES = {
    "ha": 1,
    "hectare": 1,
    "ac": 0.40468564224,
    "acre": 0.40468564224,
    "acreage": 0.40468564224,
    "sq ft": 9.290304e-6,
    "sqft": 9.290304e-6,
    "ft2": 9.290304e-6,
    "square feet": 9.290304e-6,
    "sq m": 1e-4,
    "m2": 1e-4,
    "m²": 1e-4,
}
_SAME = ({"ton", "t", "tonne", "mt"}, {"ton", "short ton"}, {"bu", "bushel"}, {"box", "boxe"})
_AREA_POWERS = dict.fromkeys(("area", "min_area", "max_area"), 1)
_AREA_POWERS |= dict.fromkeys(("yield", "cost_per_area", "harvest_cost_per_area"), -1)
_BY_UNIT = ("price", "penalty", "cost")
_AMOUNTS = ("harvest_quantity", "quantity", "quantity_per_week", "yield")


def unit_in(text: str, units: Mapping[str, float] | tuple[str, ...]) -> str | None:
    words = re.sub(r"[\W_]+", " ", text.lower())
    return next(
        (u for u in sorted(units, key=len, reverse=True) if re.search(rf"\b{u}s?\b", words)), None
    )


def heat_units(title: str) -> tuple[str, float | None]:
    """The scale and base that a header such as GDD50 or `GDU (base 10 °C)` states, if any."""
    found = re.search(r"(?:base|gd[du]s?)[\W_]*(\d\d?(?:\.\d)?)(?!\d)", title.lower())
    base = float(found[1]) if found else None
    scale = re.search(r"(?:°|deg\w*|[\W_\d])\s*([cf])(elsius|ahrenheit)?(?![a-z])", title.lower())
    # No crop's base is as high as 32 °C.
    return scale[1].upper() if scale else "F" if base and base >= 32 else "", base


def unit_factors(
    name: str, titles: Mapping[str, str], scale: str, unit: str, area_unit: str | None
) -> dict[str, float]:
    """By column: what turns its figures into the case's units."""
    factors = dict.fromkeys(titles, 1.0)
    area_unit = area_unit or unit_in(titles.get("area", ""), HECTARES)
    for column, title in titles.items():
        if column in ("required_gdus", "heat_past_ripe"):
            if re.search(r"[(\[]\s*days?\s*[)\]]", title, re.I):
                raise InputError(
                    f"{name}: {title!r} is in days, not heat; name the column days_to_maturity"
                )
            factors[column] = {"CF": 1.8, "FC": 1 / 1.8}.get(heat_units(title)[0] + scale, 1)
        elif column == "days_to_maturity" and unit_in(title, ("week", "month", "gdu", "gdd")):
            raise InputError(
                f"{name}: {title!r} is not in days; convert it, or put heat under required_gdus"
            )
        elif column in _AMOUNTS or column.endswith("quantity"):
            factors[column] = _mass_factor(name, title, title, unit)
        elif column in _BY_UNIT and (per := re.split(r"/|\bper\b", title.lower())[1:]):
            factors[column] = 1 / _mass_factor(name, title, per[0], unit)
        if (
            column == "yield"
            and unit_in(title, _KILOGRAMS)
            and not (unit_in(title, HECTARES) or re.search(r"/|\bper\b", title))
        ):
            warn(
                f"{name}: {title!r} is read as a yield for each unit of area; if it is a lot's "
                f"total, name it harvest_quantity"
            )
        if area_unit and (own := unit_in(title, HECTARES)):
            factors[column] *= (HECTARES[own] / HECTARES[area_unit]) ** _AREA_POWERS.get(column, 0)
        if column in ("min_area", "max_area") and (own := unit_in(title, (*_KILOGRAMS, *_COUNTS))):
            raise InputError(f"{name}: {title!r} is in {own}; write the area that it would plant")
    return factors


def bound_factors(name: str, title: str, unit: str, area_unit: str | None) -> dict[str, float]:
    """For a header such as `max (ha)`: the factor for each measure whose unit it states."""
    factors = {}
    if own := unit_in(title, HECTARES):
        factors["area"] = HECTARES[own] / HECTARES[area_unit or own]
    if unit_in(title, (*_KILOGRAMS, *_COUNTS)):
        factors["quantity"] = _mass_factor(name, title, title, unit)
    return factors


def _mass_factor(name: str, title: str, stated: str, unit: str) -> float:
    own, wanted = (unit_in(text, (*_KILOGRAMS, *_COUNTS)) for text in (stated, unit))
    if own is None or wanted is None:  # a unit of the user's own cannot be compared
        return 1
    thousands = [
        1000 if re.search(r"\b1[, ]?000\b|thousand", text.lower()) else 1 for text in (stated, unit)
    ]
    # A ton is the case's own where that is in tons, but has two sizes against any other unit.
    alike = own == wanted or any({own, wanted} <= names for names in _SAME)
    if alike:
        return thousands[0] / thousands[1]
    if own in _KILOGRAMS and wanted in _KILOGRAMS and "ton" not in (own, wanted):
        return thousands[0] * _KILOGRAMS[own] / (thousands[1] * _KILOGRAMS[wanted])
    raise InputError(
        f"{name}: {title!r} is in {own}, but the case's unit is {unit}; convert the column, or "
        f"change the unit key"
    )
