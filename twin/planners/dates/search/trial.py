"""A case as the search sees it, and one plan's cost in each of its members."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions, Reach
from twin.chain.calendar import Calendar, reach_of
from twin.chain.chain import Chain
from twin.chain.day_loop.queues import Queues
from twin.chain.day_loop.seasons import run_seasons
from twin.chain.events.season_run import Event
from twin.chain.known import Known
from twin.chain.lot_errors import member_draws
from twin.chain.model.accounts import ACCOUNT
from twin.chain.model.building import Members, blind_to_coming_lots
from twin.chain.model.figures import ByMember, figures_of
from twin.chain.model.layout import Operation, Seasons
from twin.common.days import DAY, NEVER, NO_DATE
from twin.planners.dates.search.checkpoints import Checkpoints
from twin.planners.dates.search.scoring import adopt_plan, sows_alike
from twin.planners.objectives import account_prices, shortage_price
from twin.planners.protocol import Effort
from twin.weather.seasons import extend_to_reach

NURSERY_RUNS = 20  # of SimPy, from which the delays of transplants are drawn
LEAST_UPTIME = 1e-3  # the least share of a day for which crews work


class Genes(NamedTuple):
    """A plan as the search holds it: each lot's planting day and option."""

    days: np.ndarray  # by lot: a day of the calendar; NEVER leaves the lot unplanted
    options: np.ndarray  # by lot: a row of `Case.options`

    @classmethod
    def of(cls, calendar: Calendar, decided: Decisions) -> "Genes":
        """Convert a plan's dates to days of the calendar."""
        days = calendar.day_or_never(decided.values)
        return cls(days, decided.effective_options.copy())

    def dates(self, calendar: Calendar) -> np.ndarray:
        """Give each lot's planting date, or NaT if it is left out."""
        return np.where(self.days == NEVER, NO_DATE, calendar.start + self.days * DAY)

    def differs_from(self, other: "Genes") -> np.ndarray:
        """Say for each lot whether two plans differ. The option of a lot left out is ignored."""
        sows_another_option = (self.options != other.options) & (self.days < NEVER)
        return (self.days != other.days) | sows_another_option


@dataclass(frozen=True)
class SearchModel:
    """The compiled engine's arrays, with approximations of what a search cannot simulate.

    Breakdowns become shorter working days, the nursery becomes random delays, and the rules that
    watch coming lots become a fixed ripeness for cutting.
    Its length is its number of members, and indexing it selects members.
    """

    calendar: Calendar
    op: Operation
    seasons: Seasons

    @classmethod
    def of(
        cls,
        case: Case,
        weather: xr.Dataset,
        start: Decisions,
        effort: Effort,
        known: Known | None = None,
    ) -> "SearchModel":
        """Build the model of a case, priced by the user's weights on figures or else for profit."""
        # A season with no stated end is made long enough for the starting plan's harvest.
        weather = extend_to_reach(
            case, weather, reach_of(case, start, effort.policy, known) or Reach()
        )
        calendar = Calendar.of(case, weather)
        members = Members.of(case, weather)
        without_replanning = effort.policy.as_planned
        chain = Chain(case, calendar, start, without_replanning, effort.seed, known)

        op = blind_to_coming_lots(chain.operation)
        op.terms["keeps_books"] = False  # only the total cost is needed, and not each account
        seasons = chain.seasons(members, ledger_rows=1)
        seasons.weather.draws["transplant_delay"] = _transplant_delays(chain, members)
        with_uptime = replace(seasons.weather, uptime=_uptime(chain, members.names))

        model = cls(calendar, op, replace(seasons, weather=with_uptime))
        return model.at_prices(case, account_prices(case, effort.objective or {"profit": 1}))

    def at_prices(self, case: Case, prices: np.ndarray) -> "SearchModel":
        """Copy the model with other prices by account.

        The penalty for missing a hard minimum is scaled to match the new prices.
        """
        prices = prices.copy()
        prices[ACCOUNT.hard_shortage] = shortage_price(case, prices)
        return replace(self, op=replace(self.op, prices=prices))

    def figures(self, case: Case, genes: Genes) -> ByMember:
        """Run a plan's whole seasons, and give each figure by member and site."""
        op = replace(self.op, terms=self.op.terms.copy())
        op.terms["keeps_books"] = True
        seasons = self.seasons_to_change(genes)
        seasons = replace(seasons, ledger=seasons.ledger.blank_for(len(self)))
        run_seasons(op, seasons)
        return figures_of(case, self.calendar, op, seasons, seasons.days)

    def seasons_to_change(self, genes: Genes | None = None) -> Seasons:
        """Copy the seasons' arrays that a run writes to, and put any given plan in the copy."""
        seasons = self.seasons.fresh_copy()
        if genes is not None:
            seasons.state.planned[:] = genes.days
            seasons.state.chosen[:] = genes.options
        return seasons

    def for_feasible_plans(self) -> "SearchModel":
        """Give a quicker model, where there is one, that is right for plans within the limits.

        Such a plan never asks for more planting in a day than can be done. So unless the weather or
        the season's facts delay a lot, the queue for the planters need not be simulated.
        """
        is_in_season = self.op.terms["today"][0] < NEVER
        if is_in_season or not sows_alike(self.op, self.seasons):
            return self
        op = replace(self.op, terms=self.op.terms.copy())
        op.terms["limits_planting"] = False
        return replace(self, op=op)

    def __len__(self) -> int:
        return len(self.seasons.days)

    def __getitem__(self, members: slice | np.ndarray) -> "SearchModel":
        return replace(self, seasons=self.seasons.select_members(members))


class Trial:
    """One plan, simulated in all of a model's members, which can be changed at little cost."""

    def __init__(self, model: SearchModel, genes: Genes) -> None:
        op = model.op
        seasons = model.seasons_to_change(genes)
        seasons.state.fates["option"] = -1  # so that every lot counts as changed
        self.genes = Genes(seasons.state.planned, seasons.state.chosen)
        self.checkpoints = Checkpoints.of(op, seasons, sows_alike(op, seasons))
        self.checkpoints.market_costs[:] = np.nan  # no member has been run yet
        self.arrays = TrialArrays(op, seasons, Queues.of(op), self.checkpoints)
        adopt_plan(*self.arrays, np.arange(len(genes.days)))

    @property
    def costs(self) -> np.ndarray:
        """The cost less revenue in each member. The array changes as the plan does."""
        return self.checkpoints.costs

    def change_to(self, genes: Genes) -> np.ndarray:
        """Take up another plan, and give a copy of its costs."""
        moved = np.flatnonzero(genes.differs_from(self.genes))
        self.genes.days[:] = genes.days
        self.genes.options[:] = genes.options
        adopt_plan(*self.arrays, moved)
        return self.costs.copy()


class TrialArrays(NamedTuple):
    """The first arguments of the kernels that score a plan."""

    op: Operation
    seasons: Seasons
    queues: Queues
    checkpoints: Checkpoints


def _transplant_delays(chain: Chain, members: Members) -> np.ndarray | int:
    """Draw the days by which transplants are late, by member and lot, or give 0 for all.

    They are drawn from the delays that the starting plan meets in a few runs of SimPy.
    """
    is_transplanted = np.asarray(chain.case.lots.get("beds", 0)) > 0  # it needs nursery beds
    is_not_yet_planted = chain.operation.lots["sown_on"] == NEVER  # by this season's reports
    needs_transplants = is_transplanted & is_not_yet_planted
    is_ordered = needs_transplants & ~np.isnat(chain.decided.values)
    if not is_ordered.any():
        return 0

    planned_days = chain.calendar.day(chain.decided.values[is_ordered])
    ordered_lots = chain.case.lot_index[is_ordered]
    delays_by_run = []
    for run in range(NURSERY_RUNS):
        log: list[Event] = []
        # A member's name seeds its random draws, so each run gets a name of its own.
        member = replace(members[[run % len(members)]], names=[f"nursery {run}"])
        chain.run(member, log=log)
        ready_at = {lot: time for time, event, _, lot, _ in log if event == "transplants ready"}
        ready_days = [ready_at.get(lot, chain.calendar.days) for lot in ordered_lots]
        delays_by_run.append(ready_days - planned_days)

    delays = np.maximum(np.ravel(delays_by_run), 0).astype(int)
    draws = [
        member_draws(chain.seed, name, "late").choice(delays, len(is_ordered))
        for name in members.names
    ]
    return np.where(needs_transplants, draws, 0)


def _uptime(chain: Chain, member_names: list[Any]) -> np.ndarray:
    """Draw the share of each day for which the crews can work, by member, pool and day.

    In this approximation, a crew breaks down as time passes, whether or not it is working. The
    share is the mean over a pool's crews. The array is empty if there are no breakdowns.
    """
    harvest = chain.case.spec.harvest
    if harvest.breakdown_every_days is None or harvest.crews is None:
        return np.zeros((len(member_names), 0, 0))

    days = chain.calendar.days
    pools = len(chain.operation.pools)
    # A cycle is a spell of work and then a repair. There are enough to outlast the season.
    cycle_means = [harvest.breakdown_every_days, harvest.repair_days]
    cycles = min(int(2 * days / sum(cycle_means)) + 10, 20 * days)
    spell_means = np.tile(cycle_means, cycles)
    is_repair = np.tile([False, True], cycles)

    uptime = np.zeros((len(member_names), pools, days))
    for member, name in enumerate(member_names):
        rng = member_draws(chain.seed, name, "uptime")
        for pool, _ in np.ndindex(pools, harvest.crews):
            spell_days = rng.exponential(spell_means)
            repair_days = np.where(is_repair, spell_days, 0)
            downtime_so_far = np.interp(range(days + 1), spell_days.cumsum(), repair_days.cumsum())
            uptime[member, pool] += (1 - np.diff(downtime_so_far)) / harvest.crews
    return np.maximum(uptime, LEAST_UPTIME)
