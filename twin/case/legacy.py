"""Cases of version 0.1.0, which knew no crops, varieties or stations.

Such a case is recognised and migrated here as it loads, so that it keeps its results. Its
columns such as `crop` or `variety` are the user's own notes, and stay unused.
"""

from twin.case.lots import LOT_COLUMNS, OPERATION_COLUMNS, LotColumns, LotsFile, quantity_column
from twin.case.schema import Spec
from twin.tables import Table, header_key

# To a breeder a population is a lot, but to a grower it is plants an acre.
LOT_ALIASES = {"lot": ["population"]}


def open_table(file: LotsFile) -> Table | None:
    """None if the case has later keys, or its lots lack heat needs or quantities of their own."""
    spec, quantity = file.spec, quantity_column(file.spec)
    if spec.land is None and has_later_keys(spec):
        return None
    aliases = LOT_ALIASES | {"planting_date": ["sowing_date"]}
    how = {
        # Where these are optional, they count only under our own names.
        "literal": ["area", "yield", "variety", *(["planting_date"] if spec.land else [])],
        "enough": lambda found: "lot" in found and (spec.land is not None or not file.guess),
    }
    table = file.read(LOT_COLUMNS, aliases, **how)
    if spec.land is not None or "months_to_ripen" in table:
        return table
    planted = "planting_date" in table and "early_planting_date" not in table
    sized = table.is_full(quantity) or (planted and quantity not in table and "yield" in table)
    if not (table.is_full("required_gdus") and sized):
        return None
    if not file.enough(table.titles):
        table = file.read(LOT_COLUMNS, LOT_ALIASES)
    windows = "early_planting_date" in table or "late_planting_date" in table
    if windows and spec.window_days is None and "planting_date" in table:
        table.hide("planting_date")  # only original_planting_date gave the original plan
    return table


def read_plantings(
    table: Table, spec: Spec, *, by_heat: bool = True, optional: bool = False
) -> LotColumns:
    """Each lot's own heat need and quantity. No lot was optional."""
    needs = {"required_gdus": table.number("required_gdus", large=True)} if by_heat else {}
    if (quantity := quantity_column(spec)) in table:
        return LotColumns(needs | {"harvest_quantity": table.number(quantity)})
    table.require("area", "yield")
    return LotColumns(needs | {"harvest_quantity": table.number("area") * table.number("yield")})


def hints(table: Table) -> dict[str, str]:
    """By header: how to make a column count that only later cases read."""
    later = set(map(header_key, OPERATION_COLUMNS))
    how = "; it counts once the case has [crops], [stations] or a varieties table"
    return {title: how for title in table.unused() if header_key(title) in later}


def has_later_keys(spec: Spec) -> bool:
    return bool(
        spec.varieties
        or spec.fit
        or spec.limits
        or spec.quality
        or spec.hauls
        or isinstance(spec.harvest.rate, dict)
        or {"crops", "stations"} & spec.model_fields_set
        or any({"daily_capacity", "closed"} & s.model_fields_set for s in spec.sites.values())
        or {"method", "stages", "day_length_power"} & spec.crop.model_fields_set
        or {"area_per_day", "closed"} & spec.field.model_fields_set
    )
