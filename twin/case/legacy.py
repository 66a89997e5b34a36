"""Cases of version 0.1.0, which knew no crops, varieties or stations.

Such a case is recognised and migrated here as it loads, so that it keeps its results. Its
columns such as `crop` or `variety` are the user's own notes, and stay unused.
"""

from collections.abc import Collection

from twin.case.lots import LOT_COLUMNS, OPERATION_COLUMNS, LotColumns, LotsFile, quantity_column
from twin.case.schema import Spec
from twin.tables import Table, header_key

# To a breeder a population is a lot, but to a grower it is plants an acre.
LOT_ALIASES = {"lot": ["population"]}


def open_table(file: LotsFile) -> Table | None:
    """Open the lots table as version 0.1.0 did, or give None if the case is a later one.

    A later case has later keys, or its lots lack heat needs or quantities of their own.
    """
    spec = file.spec
    plans_areas = spec.land is not None
    if not plans_areas and has_later_keys(spec):
        return None

    def has_enough(columns: Collection[str]) -> bool:
        return "lot" in columns and (plans_areas or not file.guess)

    # Where these are optional, they count only under our own names.
    literal = ["area", "yield", "variety"]
    if plans_areas:
        literal.append("planting_date")
    aliases = LOT_ALIASES | {"planting_date": ["sowing_date"]}
    table = file.read(LOT_COLUMNS, aliases, literal=literal, enough=has_enough)
    if plans_areas or "months_to_ripen" in table:
        return table
    if not _states_needs_and_quantities(table, quantity_column(spec)):
        return None

    if not file.has_enough(table.titles):
        table = file.read(LOT_COLUMNS, LOT_ALIASES)
    has_windows = "early_planting_date" in table or "late_planting_date" in table
    if has_windows and spec.window_days is None and "planting_date" in table:
        table.hide("planting_date")  # only original_planting_date gave the original plan
    return table


def _states_needs_and_quantities(table: Table, quantity: str) -> bool:
    is_planted = "planting_date" in table and "early_planting_date" not in table
    sized_by_yield = is_planted and quantity not in table and "yield" in table
    has_quantities = table.is_full(quantity) or sized_by_yield
    return table.is_full("required_gdus") and has_quantities


def read_plantings(
    table: Table, spec: Spec, *, by_heat: bool = True, optional: bool = False
) -> LotColumns:
    """Read each lot's own heat need and quantity. In version 0.1.0 no lot is optional."""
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


def hints(table: Table) -> dict[str, str]:
    """Say, by header, how to put to use each column that only later cases read."""
    later_columns = set(map(header_key, OPERATION_COLUMNS))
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
