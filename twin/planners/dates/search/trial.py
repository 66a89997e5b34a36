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
from twin.planners.dates.search.scoring import Checkpoints, adopt, plants_alike
from twin.planners.objectives import account_prices, shortage_price
from twin.planners.protocol import Effort
from twin.weather.seasons import cover

NURSERY_RUNS = 20


class Genes(NamedTuple):
    """A plan, by lot."""

    days: np.ndarray  # NEVER leaves a lot unplanted
    options: np.ndarray

    @classmethod
    def of(cls, calendar: Calendar, decided: Decisions) -> "Genes":
        days = calendar.day_or_never(decided.values)
        return cls(days, decided.chosen.copy())

    def dates(self, calendar: Calendar) -> np.ndarray:
        return np.where(self.days == NEVER, NO_DATE, calendar.start + self.days * DAY)

    def differs_from(self, other: "Genes") -> np.ndarray:
        return (self.days != other.days) | ((self.options != other.options) & (self.days < NEVER))


@dataclass(frozen=True)
class Model:
    """The compiled engine's arrays, with stand-ins for breakdowns, the nursery and some rules."""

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
    ) -> "Model":
        weather = cover(case, weather, reach_of(case, start, effort.policy, known) or Reach())
        calendar, members = Calendar.of(case, weather), Members.of(case, weather)
        chain = Chain(case, calendar, start, effort.policy.as_planned, effort.seed, known)
        op = blind_to_coming_lots(chain.operation)
        op.terms["keeps_books"] = False
        seasons = chain.seasons(members, ledger_rows=1)
        seasons.weather.draws["transplant_delay"] = _transplant_delays(chain, members)
        with_uptime = replace(seasons.weather, uptime=_uptime(chain, members.names))
        model = cls(calendar, op, replace(seasons, weather=with_uptime))
        return model.at_prices(case, account_prices(case, effort.objective or {"profit": 1}))

    def at_prices(self, case: Case, prices: np.ndarray) -> "Model":
        """`prices` are by account."""
        prices = prices.copy()
        prices[ACCOUNT.hard_shortage] = shortage_price(case, prices)
        return replace(self, op=replace(self.op, prices=prices))

    def figures(self, case: Case, genes: Genes) -> ByMember:
        """Of a plan's whole seasons, each by site."""
        op = replace(self.op, terms=self.op.terms.copy())
        op.terms["keeps_books"] = True
        seasons = self.seasons_to_change(genes)
        seasons = replace(seasons, ledger=seasons.ledger.blank_for(len(self)))
        run_seasons(op, seasons)
        return figures_of(case, self.calendar, op, seasons, seasons.days)

    def seasons_to_change(self, genes: Genes | None = None) -> Seasons:
        """Copy all of the seasons that rules write to, and put any given plan in the copy."""
        seasons = self.seasons.fresh_copy()
        if genes is not None:
            seasons.state.planned[:] = genes.days
            seasons.state.chosen[:] = genes.options
        return seasons

    def for_feasible_plans(self) -> "Model":
        """Within the limits, only the weather and the facts can hold a lot up."""
        if self.op.terms["today"][0] < NEVER or not plants_alike(self.op, self.seasons):
            return self
        op = replace(self.op, terms=self.op.terms.copy())
        op.terms["limits_planting"] = False
        return replace(self, op=op)

    def __len__(self) -> int:
        return len(self.seasons.days)

    def __getitem__(self, members: slice | np.ndarray) -> "Model":
        return replace(self, seasons=self.seasons.select_members(members))


class Trial:
    """One plan in all of a model's members. `costs` are cost less revenue, by member."""

    def __init__(self, model: Model, genes: Genes) -> None:
        seasons = model.seasons_to_change(genes)
        seasons.state.fates["option"] = -1
        self.genes = Genes(seasons.state.planned, seasons.state.chosen)
        self.checkpoints = Checkpoints.of(model.op, seasons)
        self.arrays = model.op, seasons, Queues.of(model.op), self.checkpoints
        self.checkpoints.market_costs[:] = np.nan  # no member has been run yet
        adopt(*self.arrays, np.arange(len(genes.days)))

    @property
    def costs(self) -> np.ndarray:
        return self.checkpoints.costs

    def change_to(self, genes: Genes) -> np.ndarray:
        moved = np.flatnonzero(genes.differs_from(self.genes))
        self.genes.days[:], self.genes.options[:] = genes
        adopt(*self.arrays, moved)
        return self.costs.copy()


def _transplant_delays(chain: Chain, members: Members) -> Any:
    """(member, lot): drawn from the days by which transplants are late in a few runs of SimPy."""
    case, decided = chain.case, chain.decided
    transplanted = np.asarray(case.lots.get("beds", 0)) > 0
    ordering = transplanted & ~np.isnat(decided.values) & (chain.operation.lots["sown_on"] == NEVER)
    if not ordering.any():
        return 0
    planned, late = chain.calendar.day(decided.values[ordering]), []
    for run in range(NURSERY_RUNS):
        log: list[Event] = []
        chain.run(replace(members[[run % len(members)]], names=[f"nursery {run}"]), log=log)
        ready = {lot: time for time, event, _, lot, _ in log if event == "transplants ready"}
        late.append(
            [ready.get(lot, chain.calendar.days) for lot in case.lot_index[ordering]] - planned
        )
    days = np.maximum(np.ravel(late), 0).astype(int)
    draws = [
        member_draws(chain.seed, name, "late").choice(days, len(ordering)) for name in members.names
    ]
    return draws * (transplanted & (chain.operation.lots["sown_on"] == NEVER))


def _uptime(chain: Chain, names: list[Any]) -> np.ndarray:
    """Crews break down by the calendar here, and share what is left of each day evenly."""
    spec, days, pools = chain.case.spec.harvest, chain.calendar.days, len(chain.operation.pools)
    if spec.breakdown_every_days is None or spec.crews is None:
        return np.zeros((len(names), 0, 0))
    means = [spec.breakdown_every_days, spec.repair_days]
    spells = min(int(2 * days / sum(means)) + 10, 20 * days)
    uptime = np.zeros((len(names), pools, days))
    for member, name in enumerate(names):
        rng = member_draws(chain.seed, name, "uptime")
        for pool, _ in np.ndindex(pools, spec.crews):
            lengths = rng.exponential(np.tile(means, spells))
            down = np.interp(
                range(days + 1), lengths.cumsum(), (lengths * np.tile([0, 1], spells)).cumsum()
            )
            uptime[member, pool] += (1 - np.diff(down)) / spec.crews
    return np.maximum(uptime, 1e-3)
