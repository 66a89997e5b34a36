"""Cases of version 0.1.0, which knew no crops, varieties or stations.

Such a case is recognised and migrated here as it loads, so that it keeps its results. Its
columns such as `crop` or `variety` are the user's own notes, and stay unused.
"""

from collections.abc import Collection

from twin.case.lots import LATER_LOT_COLUMNS, LOT_COLUMNS, LotColumns, LotsFile, quantity_column
from twin.case.schema import Spec
from twin.tables import Table, header_key

# Only old cases accept the header `population` for a lot. A breeder means that by it, but a grower
# means plants per acre.
LOT_ALIASES = {"lot": ["population"]}


def open_table(file: LotsFile) -> Table | None:
    """Open the lots table as version 0.1.0 did, or give None if the case is a later one.

    A later case has keys that 0.1.0 lacked, or lots without their own heat needs or quantities.
    """
    spec = file.spec
    plans_areas = spec.land is not None
    if not plans_areas and has_later_keys(spec):
        return None

    def has_enough(columns: Collection[str]) -> bool:
        return "lot" in columns and (plans_areas or not file.guess)

    # These columns are optional here, so they are found only by these names, and not by synonyms.
    without_synonyms = ["area", "yield", "variety"]
    if plans_areas:
        without_synonyms.append("planting_date")
    aliases = LOT_ALIASES | {"planting_date": ["sowing_date"]}
    table = file.read(LOT_COLUMNS, aliases, literal=without_synonyms, enough=has_enough)
    if plans_areas or "months_to_ripen" in table:
        return table
    if not _states_needs_and_quantities(table, quantity_column(spec)):
        return None

    # A column is still missing, so read again with synonyms and guessed headers allowed.
    if not file.has_enough(table.header_of):
        table = file.read(LOT_COLUMNS, LOT_ALIASES)
    has_windows = "early_planting_date" in table or "late_planting_date" in table
    if has_windows and spec.window_days is None and "planting_date" in table:
        table.hide("planting_date")  # beside windows, 0.1.0 ignored this column
    return table


def _states_needs_and_quantities(table: Table, quantity: str) -> bool:
    """Say whether every lot has its own heat need and quantity. `quantity` names a column."""
    is_planted = "planting_date" in table and "early_planting_date" not in table
    sized_by_yield = is_planted and quantity not in table and "yield" in table
    has_quantities = table.is_full(quantity) or sized_by_yield
    return table.is_full("required_gdus") and has_quantities


def read_plantings(
    table: Table, spec: Spec, *, by_heat: bool = True, allow_optional_lots: bool = False
) -> LotColumns:
    """Read each lot's own quantity, and its heat need if it ripens `by_heat`.

    `allow_optional_lots` is ignored, as in version 0.1.0 every lot is planted.
    """
    columns = {}
    if by_heat:
        columns["required_gdus"] = table.number("required_gdus", large=True)

    quantity = quantity_column(spec)
    if quantity in table:
        columns["harvest_quantity"] = table.number(quantity)
    else:
        table.require("area", "yield")
        columns["harvest_quantity"] = table.number("area") * table.number("yield")
    return LotColumns(columns)


def later_column_hints(table: Table) -> dict[str, str]:
    """Say, by header, how to put to use each column that only later cases read."""
    later_columns = set(map(header_key, LATER_LOT_COLUMNS))
    hint = "it counts once the case has [crops], [stations] or a varieties table"
    return {title: hint for title in table.unused() if header_key(title) in later_columns}


def has_later_keys(spec: Spec) -> bool:
    """Say whether a case has a key that marks it as later than version 0.1.0."""
    return bool(
        spec.varieties
        or spec.fit
        or spec.limits
        or spec.quality
        or spec.hauls
        or isinstance(spec.harvest.rate, dict)
        or {"crops", "stations"} & spec.model_fields_set
        or any({"daily_capacity", "closed"} & site.model_fields_set for site in spec.sites.values())
        or {"method", "stages", "day_length_power"} & spec.crop.model_fields_set
        or {"area_per_day", "closed"} & spec.field.model_fields_set
    )
