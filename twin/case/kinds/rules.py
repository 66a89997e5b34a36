"""A nursery alone: there are no lots, and so no plan, only rules."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds.kind import Kind, StoredVariables
from twin.case.lots import LotColumns, PlantingsReader
from twin.case.schema import Spec
from twin.errors import InputError
from twin.tables import Table
from twin.tables.remarks import IdleKeyTest


class RulesAlone(Kind):
    """Nothing is decided before the season, so no column or variable holds a decision."""

    name = "rules"
    noun = "only its rules"
    column = ""
    stored_variable = ""

    def applies_to(self, spec: Spec, lots: Table | None) -> bool:
        return lots is None

    def read_lots(self, table: Table, spec: Spec, read_plantings: PlantingsReader) -> LotColumns:
        return LotColumns({})

    def idle_keys(self, case: Case) -> Iterator[IdleKeyTest]:
        """Give (patterns of keys, whether they have no effect, the reason) for each cause."""
        yield (
            "season_end|week_starts|crop.*|crops.*|stations.*|varieties|costs.*|sites.*|weather.*|"
            "field.*|harvest.*|store.*|market.*|nursery.lead_days|tables.quantity_column",
            True,
            "the case has no lots",
        )
        yield (
            "rules.next_lot|rules.hold_days|rules.rent",
            True,
            "the case has no lots that queue for harvest",
        )

    def judged_by(self, case: Case) -> str:
        return "profit_per_day"

    def read_plan(self, case: Case, table: Table) -> Decisions:
        raise InputError(
            f"{case.origin} has no lots, so it takes no plan",
            file=case.origin,
            fix="give only a policy",
        )

    def decisions(self, case: Case, table: pd.DataFrame) -> Decisions:
        return Decisions(np.empty(0))

    def stored(
        self, case: Case, plans: Sequence[Decisions]
    ) -> tuple[pd.DataFrame, StoredVariables]:
        return case.lots, {}
