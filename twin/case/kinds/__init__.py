"""The kinds of plan. Each has one file here."""

from twin.case.case import Case
from twin.case.kinds.areas import Areas
from twin.case.kinds.dates import Dates
from twin.case.kinds.harvests import Harvests
from twin.case.kinds.kind import Kind
from twin.case.kinds.rules import RulesAlone

# A case is of the first kind that fits it.
KINDS: dict[str, Kind] = {kind.name: kind for kind in (RulesAlone(), Areas(), Harvests(), Dates())}


def kind_of(case: Case) -> Kind:
    return KINDS[case.decides]


def can_look_ahead(case: Case) -> bool:
    """Say whether the look-ahead has days to choose from. A plan of harvests has chosen them."""
    return case.works_by_day and kind_of(case).plans_planting


def can_wait_for_a_site(case: Case) -> bool:
    """Say whether some lot has a cheaper site and a dearer one, and days to choose from."""
    if not case.works_by_day:
        return False
    distinct_costs = case.routes.groupby("lot")["cost"].nunique()
    return bool((distinct_costs > 1).any())
