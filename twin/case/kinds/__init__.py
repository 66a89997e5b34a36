"""The kinds of plan: planting dates, areas, harvest dates, or rules alone. Each has a file."""

from twin.case.case import Case
from twin.case.kinds.areas import Areas
from twin.case.kinds.dates import Dates
from twin.case.kinds.harvests import Harvests
from twin.case.kinds.kind import Kind
from twin.case.kinds.rules import RulesAlone

# A case is of the first kind here whose `applies_to` accepts it.
KINDS: dict[str, Kind] = {kind.name: kind for kind in (RulesAlone(), Areas(), Harvests(), Dates())}


def kind_of(case: Case) -> Kind:
    return KINDS[case.decides]


def can_look_ahead(case: Case) -> bool:
    """Say whether the look-ahead can choose the days on which lots are cut.

    That needs a site that takes in crop day by day, and a plan that leaves harvest dates open.
    """
    return case.works_by_day and kind_of(case).decides_planting


def can_wait_for_a_site(case: Case) -> bool:
    """Say whether sites take in crop day by day, and some lot's routes differ in cost."""
    if not case.works_by_day:
        return False
    distinct_costs = case.routes.groupby("lot")["cost"].nunique()
    return bool((distinct_costs > 1).any())
