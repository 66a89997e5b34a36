"""The parts of a case that each model of planting dates supports. See `chain/support.py`."""

from twin.case.case import Case
from twin.case.policy import Policy
from twin.chain.support import COMPILED_ENGINE, WEIGHS_COMING_LOTS, unsupported
from twin.weather.samplers import MEMBERS

# The parts that matter only because seasons differ, which a plan for one season cannot weigh.
HIDDEN_BY_ONE_SEASON = frozenset({"frost", "errors in heat needs", "planting by heat"})

# The table of harvest weeks. A user's rules for the next lot and for holding are listed because
# they have an effect only together with parts that the table lacks.
WEEK_TABLE = HIDDEN_BY_ONE_SEASON | {
    "weekly capacity", "several crops", "stock",
    "your rule for the next lot", "your rule for holding",
}  # fmt: skip

# The search runs on the compiled engine, with stand-ins for these. The chain then chooses.
SEARCH = COMPILED_ENGINE | {
    "the nursery", "waits for transplants", "breakdowns",
    "your rule for the next lot", "your rule for holding", "your rule for renting",
}  # fmt: skip

# The two-stage programme with daily recourse. It has no bound on the nursery's own money, or on how
# long a user's rule holds a lot.
DAILY_RECOURSE = WEEK_TABLE - {"your rule for holding"} | {
    "the limit on planting", "wet days", "errors in yields", "crews", "breakdowns", "holding",
    "daily intake", "the choice of varieties", "optional lots", "planting costs", "the market",
    "limits on the plan", "shared crews", "fixed costs", "the cost of open days",
    "yields by planting date", "second crops", "field.late_days", "quality curves", "hauls",
    "waiting for a cheaper site", *WEIGHS_COMING_LOTS,
}  # fmt: skip


def fits_the_week_table(case: Case, policy: Policy) -> bool:
    """Say whether the table of harvest weeks supports every part of a case and its policy."""
    return not unsupported(case, policy, WEEK_TABLE)


def members_for_search(case: Case, policy: Policy) -> int:
    """Give the size of the ensemble to search on.

    Where luck falls on single lots, a search on few members would fit their dates to that luck.
    """
    has_luck_by_lot = case.has_heat_errors or case.spec.field.max_rain_mm is not None
    if has_luck_by_lot and not fits_the_week_table(case, policy):
        return 3 * MEMBERS
    return MEMBERS


def approximated_parts(case: Case, policy: Policy) -> list[str]:
    """List the parts of a case and its policy for which the search has only a stand-in."""
    return unsupported(case, policy, COMPILED_ENGINE - WEIGHS_COMING_LOTS | {"the nursery"})
