"""What a kind of plan must say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions, Reach
from twin.case.lots import LotColumns, ReadPlantings
from twin.case.policy import Policy
from twin.case.schema import Spec
from twin.tables import Table
from twin.tables.remarks import IdleKeyTest

Stored = dict[str, tuple[tuple[str, ...], np.ndarray]]  # variables of the results, with their dims


class Kind(ABC):
    """A kind of plan: how its lots and plans are read, and how its plans are judged.

    The defaults suit a plan that gives each lot one date.
    """

    name: ClassVar[str]  # as `Case.decides` gives it
    noun: ClassVar[str]  # what is decided, in words
    column: ClassVar[str]  # the column of a plan's table that holds the decision
    variable: ClassVar[str]  # the variable of the results that holds it
    plan_columns: ClassVar[Sequence[str]] = ()  # the other columns that a plan may have
    lot_columns: ClassVar[Sequence[str]] = ()  # optional ones, for hints at misspelt headers

    metrics: ClassVar[Sequence[str]] = ()  # that its results have, whatever the case's stages
    default_planner: ClassVar[str | None] = None
    # The planners that VSS and EVPI compare: on many seasons, and on one. None if none uses many.
    rivals: ClassVar[tuple[str, str] | None] = None
    stability_sizes: ClassVar[Sequence[int]] = (1,)  # the members on which `stability` plans
    fresh_members: ClassVar[int] = 200  # on which `stability` judges
    outlook_members: ClassVar[int] = 600  # on which `update` forecasts
    members_a_chunk: ClassVar[int] = 100  # at most
    plans_planting: ClassVar[bool] = False  # whether it decides planting dates
    gains_from_more_members: ClassVar[bool] = False  # more than from a longer search
    without_rules: ClassVar[str | None] = None  # why it has no rules to tune

    @abstractmethod
    def fits(self, spec: Spec, lots: Table | None) -> bool:
        """Say whether a case with these keys and this lots table is of this kind."""

    @abstractmethod
    def read_lots(self, table: Table, spec: Spec, plantings: ReadPlantings) -> LotColumns:
        """Read the columns of the lots table that are this kind's own."""

    def faults(self, case: Case) -> list[str]:
        """List the reasons to refuse a case that are particular to this kind."""
        return []

    def idle_keys(self, case: Case) -> Iterator[IdleKeyTest]:
        """Give the causes for which keys have no effect in a case of this kind."""
        yield "harvest.max_farms", True, "the case does not plan harvest months"
        yield "harvest.first_date|harvest.cost_per_area", True, "the case does not plan areas"

    def judged_by(self, case: Case) -> str:
        """Name the figure that ranks plans."""
        market = case.spec.market
        has_priced_contracts = case.contracts is not None and not case.contracts["minimum"].all()
        sells = market is not None and (has_priced_contracts or market.spot_price is not None)
        return "profit" if sells or case.spec.nursery else "cost"

    def cut_off_contracts(self, contracts: pd.DataFrame, season_end: np.datetime64) -> pd.Series:
        """Say of each contract whether the season ends too soon for it."""
        return contracts["to"] > season_end

    @abstractmethod
    def read_plan(self, case: Case, table: Table) -> Decisions:
        """Read a plan's table, and refuse it if it does not suit the case."""

    def decisions(self, case: Case, table: pd.DataFrame) -> Decisions:
        """Give the decisions in a table that `plan_table` made."""
        return Decisions(table[self.column].to_numpy().astype("datetime64[D]"))

    def plan_table(self, case: Case, decisions: Decisions) -> pd.DataFrame:
        """Make the table of a plan, with the planting dates too if the case has fixed them."""
        columns = ["lot"]
        if "planting_date" in case.lots:
            columns.append("planting_date")
        table = case.lots[columns]
        return table.assign(**{self.column: decisions.values}).reset_index(drop=True)

    def broken_limits(self, case: Case, table: pd.DataFrame) -> list[str]:
        """List the hard limits that a plan breaks in any weather, as words to follow its name."""
        return []

    def caution(self, case: Case, name: str, table: pd.DataFrame) -> str | None:
        """Word a warning if a given plan breaks the case's limits. Such a plan runs unchanged."""
        broken = self.broken_limits(case, table)
        return f"plan {name} {' and '.join(broken)}; it runs unchanged" if broken else None

    def reach(self, case: Case, decisions: Decisions, policy: Policy) -> Reach | None:
        """Say how far a season without an end must run for a plan; None if no plan changes that."""
        return None

    def stored(self, case: Case, plans: Sequence[Decisions]) -> tuple[pd.DataFrame, Stored]:
        """Give the lots that results name, and the variables that they keep of the plans."""
        dates = np.stack([plan.values for plan in plans]).astype("datetime64[ns]")
        return case.scaled_lots, {self.variable: (("plan", "lot"), dates)}

    def plan_spread(self, plans: Sequence[Decisions]) -> float:
        """Measure how far plans lie from their average: in days, for the average lot."""
        dates = np.array([plan.values for plan in plans])
        days = pd.DataFrame(np.where(np.isnat(dates), np.nan, dates.astype(float)))
        spread_by_lot = (days - days.mean()).abs().mean()
        return float(spread_by_lot.mean())
