"""What a search aims at when the case puts no price on the crop."""

from twin.case.case import Case
from twin.case.schema import Costs


def with_fallback_prices(case: Case) -> Case:
    """Give a copy of the case that charges 1 for each unit of crop lost, if it prices no crop.

    A case that prices its crop is given back unchanged. In the copy, the currency is the crop's
    unit. The other keys of `[costs]` are dropped: with no price for the crop, there is no rate at
    which to trade it against money.
    """
    if case.prices_crop:
        return case

    # `with_tables` reads no table again, so any corrections from the season's reports are kept.
    # `content`, the keys as written, must match `spec`: any later `with_changes` starts from it.
    unit = case.spec.unit
    content = case.content | {"costs": {"waste": 1}, "currency": unit}
    spec = case.spec.model_copy(update={"costs": Costs(waste=1), "currency": unit})
    return case.with_tables(content=content, spec=spec)
