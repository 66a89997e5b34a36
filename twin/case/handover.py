"""What the files for a crew show besides the plan itself."""

from dataclasses import dataclass

import pandas as pd

from twin.case.case import Case
from twin.case.policy import Policy


@dataclass(frozen=True)
class Handover:
    """What is needed to hand a plan over as a workbook, a calendar or printed sheets.

    policy: the rules under which the plan is run, if its harvests must still be forecast.
    forecasts: a row for each lot, with its expected harvest. None if there is no forecast yet.
    facts, as_of: in season, all that has been reported, and the last day that it covers.
    """

    case: Case
    policy: Policy | None = None
    forecasts: pd.DataFrame | None = None
    facts: pd.DataFrame | None = None
    as_of: pd.Timestamp | None = None
