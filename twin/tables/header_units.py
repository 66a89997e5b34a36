"""Units in headers, such as `required_gdus (°F)` or `yield (kg/ha)`, against the case's own.

A *factor* is the number by which a column's cells are multiplied to be in the case's units.
Each function that can refuse a header takes `table_name`, which is what messages call the table.
"""

import re
from collections.abc import Mapping

from twin.errors import InputError, warn

# A header may add an "s" to any unit below. So "boxe" is listed in order to match "boxes".
_KILOGRAMS_PER_UNIT = {
    "t": 1000, "tonne": 1000, "ton": 1000, "mt": 1000, "kg": 1, "kilogram": 1, "kilo": 1,
    "lb": 0.45359237, "pound": 0.45359237, "cwt": 45.359237, "dt": 100, "g": 0.001,
    "short ton": 907.18474, "kt": 1e6,
}  # fmt: skip
HECTARES_PER_UNIT = {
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
_COUNTED_UNITS = (
    "bu", "bushel", "box", "boxe", "crate", "bin", "ear", "head", "bag", "case", "dozen",
)  # fmt: skip
_QUANTITY_UNITS = (*_KILOGRAMS_PER_UNIT, *_COUNTED_UNITS)
_SYNONYMS = ({"ton", "t", "tonne", "mt"}, {"ton", "short ton"}, {"bu", "bushel"}, {"box", "boxe"})

# The power of area in each column's unit: 1 for ha, and -1 for t/ha or $/ha
_AREA_POWERS = {
    "area": 1,
    "min_area": 1,
    "max_area": 1,
    "yield": -1,
    "cost_per_area": -1,
    "harvest_cost_per_area": -1,
}
_HEAT_COLUMNS = ("required_gdus", "heat_past_ripe")
_QUANTITY_COLUMNS = ("harvest_quantity", "quantity", "quantity_per_week", "yield")
_PER_QUANTITY_COLUMNS = ("price", "penalty", "cost")
_HEAT_FACTORS = {("C", "F"): 1.8, ("F", "C"): 1 / 1.8}  # by (header's scale, case's scale)
_LOWEST_FAHRENHEIT_BASE = 32  # a base temperature this high cannot be in °C

_PUNCTUATION = re.compile(r"[\W_]+")  # the "_(" and "/" of "yield_(kg/ha"
_PER = re.compile(r"/|\bper\b")  # in "$/t" or "price per box"
_THOUSANDS = re.compile(r"\b1[, ]?000\b|thousand")  # in "1,000 lb" or "thousand ears"
_IN_DAYS = re.compile(r"[(\[]\s*days?\s*[)\]]", re.I)  # "(days)"
# "gdd50" or "base 4.4"
_BASE_TEMPERATURE = re.compile(r"(?:base|gd[du]s?)[\W_]*(\d\d?(?:\.\d)?)(?!\d)")
# "°c", "deg f", "50f" or " celsius"
_TEMPERATURE_SCALE = re.compile(r"(?:°|deg\w*|[\W_\d])\s*([cf])(elsius|ahrenheit)?(?![a-z])")


def unit_in(text: str, units: Mapping[str, float] | tuple[str, ...]) -> str | None:
    """Find the longest of the units that stands in a text as a word, singular or plural."""
    words = _PUNCTUATION.sub(" ", text.lower())
    for unit in sorted(units, key=len, reverse=True):
        if re.search(rf"\b{unit}s?\b", words):
            return unit
    return None


def heat_units(header: str) -> tuple[str, float | None]:
    """Read the scale and the base temperature from a header such as GDD50 or `GDU (base 10 °C)`.

    The scale is "C", "F", or "" if the header does not show it. The base is None if not shown.
    """
    base_match = _BASE_TEMPERATURE.search(header.lower())
    base = float(base_match[1]) if base_match else None
    if scale_match := _TEMPERATURE_SCALE.search(header.lower()):
        return scale_match[1].upper(), base
    if base is not None and base >= _LOWEST_FAHRENHEIT_BASE:
        return "F", base
    return "", base


def unit_factors(
    table_name: str, headers: Mapping[str, str], scale: str, unit: str, area_unit: str | None
) -> dict[str, float]:
    """Give the factor that turns each column's figures into the case's units.

    headers: the user's header for each of our columns.
    scale, unit, area_unit: the case's units of temperature ("C" or "F"), crop and area. If it
        has no unit of area, the unit in the header of the column "area" is used.
    """
    if not area_unit:
        area_unit = unit_in(headers.get("area", ""), HECTARES_PER_UNIT)

    factors = {}
    for column, header in headers.items():
        _check_header(table_name, column, header)
        factor = _heat_or_quantity_factor(table_name, column, header, scale, unit)
        if column == "yield":
            _warn_if_total_yield(table_name, header)
        if area_unit and (stated_area_unit := unit_in(header, HECTARES_PER_UNIT)):
            area_ratio = HECTARES_PER_UNIT[stated_area_unit] / HECTARES_PER_UNIT[area_unit]
            factor *= area_ratio ** _AREA_POWERS.get(column, 0)
        factors[column] = factor
    return factors


def bound_factors(
    table_name: str, header: str, unit: str, area_unit: str | None
) -> dict[str, float]:
    """Give the factor for a column of bounds, which may bound either an area or a quantity.

    The result has the key "area" for a header such as `max (ha)`, and "quantity" for `max (t)`.
    It is empty if the header has no unit. `unit` and `area_unit` are the case's.
    """
    factors = {}
    if stated_area_unit := unit_in(header, HECTARES_PER_UNIT):
        factors["area"] = (
            HECTARES_PER_UNIT[stated_area_unit] / HECTARES_PER_UNIT[area_unit or stated_area_unit]
        )
    if unit_in(header, _QUANTITY_UNITS):
        factors["quantity"] = _quantity_factor(table_name, header, header, unit)
    return factors


def _check_header(table_name: str, column: str, header: str) -> None:
    """Refuse a header whose unit measures something other than what its column holds."""
    if column in _HEAT_COLUMNS and _IN_DAYS.search(header):
        raise InputError(
            f"{header!r} is in days, not heat",
            file=table_name,
            fix="name the column days_to_maturity",
        )
    if column == "days_to_maturity" and unit_in(header, ("week", "month", "gdu", "gdd")):
        raise InputError(
            f"{header!r} is not in days",
            file=table_name,
            fix="convert it, or put heat under required_gdus",
        )
    if column in ("min_area", "max_area") and (stated_unit := unit_in(header, _QUANTITY_UNITS)):
        raise InputError(
            f"{header!r} is in {stated_unit}",
            file=table_name,
            fix="write the area that it would plant",
        )


def _warn_if_total_yield(table_name: str, header: str) -> None:
    """Warn of a header such as `yield (t)`, which names a mass but no area."""
    is_per_area = unit_in(header, HECTARES_PER_UNIT) or _PER.search(header)
    if unit_in(header, _KILOGRAMS_PER_UNIT) and not is_per_area:
        warn(
            f"{header!r} is read as a yield for each unit of area",
            file=table_name,
            fix="if it is a lot's total, name it harvest_quantity",
        )


def _heat_or_quantity_factor(
    table_name: str, column: str, header: str, scale: str, unit: str
) -> float:
    """Give a column's factor, apart from any conversion of area."""
    if column in _HEAT_COLUMNS:
        stated_scale, _ = heat_units(header)
        return _HEAT_FACTORS.get((stated_scale, scale), 1)
    if column in _QUANTITY_COLUMNS or column.endswith("quantity"):
        return _quantity_factor(table_name, header, header, unit)
    if column in _PER_QUANTITY_COLUMNS:
        _, *denominators = _PER.split(header.lower())
        if denominators:
            return 1 / _quantity_factor(table_name, header, denominators[0], unit)
    return 1.0


def _quantity_factor(table_name: str, header: str, unit_text: str, case_unit: str) -> float:
    """Give the factor from the unit in `unit_text`, which is all or part of a header."""
    stated = unit_in(unit_text, _QUANTITY_UNITS)
    wanted = unit_in(case_unit, _QUANTITY_UNITS)
    if stated is None or wanted is None:  # a unit of the user's own cannot be compared
        return 1
    stated_multiple = _multiple_in(unit_text)
    wanted_multiple = _multiple_in(case_unit)

    # "ton" may be metric or short. It is taken to equal either, but is not converted to others.
    if stated == wanted or any({stated, wanted} <= synonyms for synonyms in _SYNONYMS):
        return stated_multiple / wanted_multiple
    are_masses = stated in _KILOGRAMS_PER_UNIT and wanted in _KILOGRAMS_PER_UNIT
    if are_masses and "ton" not in (stated, wanted):
        stated_kilograms = stated_multiple * _KILOGRAMS_PER_UNIT[stated]
        wanted_kilograms = wanted_multiple * _KILOGRAMS_PER_UNIT[wanted]
        return stated_kilograms / wanted_kilograms
    raise InputError(
        f"{header!r} is in {stated}, but the case's unit is {case_unit}",
        file=table_name,
        fix="convert the column, or change the unit key",
    )


def _multiple_in(text: str) -> int:
    """Give 1000 for a unit such as "1,000 lb", and otherwise 1."""
    return 1000 if _THOUSANDS.search(text.lower()) else 1
