"""The plan that the lots table already holds."""

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan, plan_table
from twin.case.settings import Settings
from twin.errors import InputError, format_names
from twin.planners.protocol import Effort


class Original(Settings):
    """The planner that returns the dates in the lots table, unchanged."""

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        dates = case.dates("original_planting_date")
        lacks_a_date = np.isnat(dates) & ~case.optional  # an optional lot may be left unplanted
        if lacks_a_date.any():
            raise InputError(
                f"{case.spec.lots}: no original_planting_date for lot "
                f"{format_names(case.lots['lot'][lacks_a_date])}",
                fix="fill that column, or give a plan",
            )
        return Plan(plan_table(case, dates), train=())  # it has seen no year's weather
