"""What a search aims at when the case puts no price on the crop."""

from twin.case.case import Case
from twin.case.schema import Costs


def with_fallback_prices(case: Case) -> Case:
    """If nothing prices the crop, make the cost the crop that is lost. Otherwise keep the case.

    Each unit lost then costs 1, and the currency is the crop's unit. The other keys of `[costs]`
    are dropped: with no price for the crop, there is no rate at which to trade it against money.
    """
    if case.prices_crop:
        return case

    # No table is read or checked again, so a case that reports have corrected stays corrected.
    # `content` must match `spec`, because any later `with_changes` starts from it.
    unit = case.spec.unit
    content = case.content | {"costs": {"waste": 1}, "currency": unit}
    spec = case.spec.model_copy(update={"costs": Costs(waste=1), "currency": unit})
    return case.with_tables(content=content, spec=spec)
