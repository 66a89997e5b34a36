"""The base class of the kinds of plan: planting dates, areas, harvest dates, and rules alone."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions, Reach
from twin.case.lots import LotColumns, PlantingsReader
from twin.case.policy import Policy
from twin.case.schema import Spec
from twin.tables import Table
from twin.tables.remarks import IdleKeyTest

# Variables for the dataset of results, by name: each is (its dimensions, its values).
StoredVariables = dict[str, tuple[tuple[str, ...], np.ndarray]]


class Kind(ABC):
    """A kind of plan: how its lots and plans are read, and how its plans are judged.

    The defaults suit a plan that gives each lot one date.
    """

    name: ClassVar[str]  # the value of `Case.decides`
    noun: ClassVar[str]  # what is decided, in words for messages
    column: ClassVar[str]  # the column of a plan's table that holds the decision
    stored_variable: ClassVar[str]  # the name under which results store the decision
    plan_columns: ClassVar[Sequence[str]] = ()  # the other columns that a plan may have
    # Columns that the lots table may have. They are offered as fixes for misspelt headers.
    optional_lot_columns: ClassVar[Sequence[str]] = ()

    # The figures that results of this kind always have.
    metrics: ClassVar[Sequence[str]] = ()
    default_planner: ClassVar[str | None] = None  # for a policy that names none
    # Two planners: one that plans on many seasons, and one that plans on a single season. They are
    # compared for the value of the stochastic solution (VSS) and of perfect information (EVPI).
    # None if no planner of this kind uses many seasons.
    vss_planners: ClassVar[tuple[str, str] | None] = None
    # The default sizes, in members, of the ensembles on which `twin stability` plans.
    stability_member_counts: ClassVar[Sequence[int]] = (1,)
    # The default number of fresh members on which `twin stability` judges its plans.
    unseen_members: ClassVar[int] = 200
    outlook_members: ClassVar[int] = 600  # the default size of an update's ensemble
    # The most members in one task for a worker. The compiled engine takes a multiple of this.
    members_a_chunk: ClassVar[int] = 100
    decides_planting: ClassVar[bool] = False  # whether it decides planting dates
    # Whether a planner with a time limit gets a larger ensemble, as that helps more than a longer
    # search.
    gains_from_more_members: ClassVar[bool] = False
    # Why there are no rules to tune; None if there are some.
    why_no_rules: ClassVar[str | None] = None

    @abstractmethod
    def applies_to(self, spec: Spec, lots: Table | None) -> bool:
        """Say whether a case with these keys and this lots table is of this kind."""

    @abstractmethod
    def read_lots(self, table: Table, spec: Spec, read_plantings: PlantingsReader) -> LotColumns:
        """Read the columns of the lots table that are particular to this kind.

        read_plantings: reads each lot's heat need and quantity, and its other varieties.
        """

    def faults(self, case: Case) -> list[str]:
        """List the reasons to refuse a case that are particular to this kind."""
        return []

    def idle_keys(self, case: Case) -> Iterator[IdleKeyTest]:
        """Give the causes for which keys have no effect in a case of this kind.

        Each is a tuple: patterns of keys separated by |, whether the cause applies, and the reason.
        """
        yield "harvest.max_farms", True, "the case does not plan harvest months"
        yield "harvest.first_date|harvest.cost_per_area", True, "the case does not plan areas"

    def judged_by(self, case: Case) -> str:
        """Name the figure that ranks plans."""
        market = case.spec.market
        # A contract marked `minimum` must be met, and has no price.
        has_priced_contracts = case.contracts is not None and not case.contracts["minimum"].all()
        sells = market is not None and (has_priced_contracts or market.spot_price is not None)
        return "profit" if sells or case.spec.nursery else "cost"  # a nursery sells seedlings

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
        """List the limits that a plan's table breaks, as phrases to follow the plan's name."""
        return []

    def breach_warning(self, case: Case, name: str, table: pd.DataFrame) -> str | None:
        """Word a warning if a given plan breaks the case's limits. Such a plan runs unchanged."""
        broken = self.broken_limits(case, table)
        return f"plan {name} {' and '.join(broken)}; it runs unchanged" if broken else None

    def season_reach(self, case: Case, decisions: Decisions, policy: Policy) -> Reach | None:
        """Give the dates that a plan needs its season to cover, for a case with no `season_end`.

        None means that the season's length does not depend on the plan.
        """
        return None

    def stored(
        self, case: Case, plans: Sequence[Decisions]
    ) -> tuple[pd.DataFrame, StoredVariables]:
        """Give the lots that results list, and the plans' decisions as arrays by plan and lot."""
        dates = np.stack([plan.values for plan in plans]).astype("datetime64[ns]")
        return case.scaled_lots, {self.stored_variable: (("plan", "lot"), dates)}

    def plan_spread(self, plans: Sequence[Decisions]) -> float:
        """Measure how much plans differ: the mean days from a lot's date to its average date."""
        dates = np.array([plan.values for plan in plans])
        days = pd.DataFrame(np.where(np.isnat(dates), np.nan, dates.astype(float)))
        spread_by_lot = (days - days.mean()).abs().mean()
        return float(spread_by_lot.mean())
