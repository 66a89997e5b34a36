"""A plan: what is decided before the season."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from twin import limits
from twin.case.case import Case
from twin.case.tables import Table, TableLike, read_table, write_table
from twin.days import DAY
from twin.errors import InputError, choose_from, some, warn
from twin.files import PathLike, Source


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A table of decisions, and what its planner knows about it.

    table: `lot` and `planting_date`, with `area` or `harvest_date` where those are decided.
    status: "optimal" only if proved; "feasible" otherwise; "given" if no planner made it.
    objective: what the planner aimed at, as the chain measures it on the members planned on.
    bound: what no plan can beat there; None where none is proved.
    promised: the case's headline figure on the weather that the plan was made for.
    train: the calendar years whose weather the planner saw, where that is known.
    """

    table: pd.DataFrame
    status: str = "given"
    objective: float | None = None
    bound: float | None = None
    promised: float | None = None
    train: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    front: pd.DataFrame | None = None
    alternatives: Mapping[str, "Plan"] = field(default_factory=dict, compare=False)
    file: Path | None = field(default=None, compare=False)  # that it was read from
    made_from: tuple[Path, ...] = field(default=(), compare=False)

    @property
    def gap(self) -> float | None:
        """How far the objective may be from the best, as a share of the objective."""
        if self.objective is None or self.bound is None:
            return None
        return abs(self.objective - self.bound) / max(abs(self.objective), 1e-9)

    def save(self, path: PathLike) -> None:
        """As CSV, or as a workbook if the name ends in .xlsx."""
        write_table(self.table, path, self.made_from)

    def __repr__(self) -> str:
        return f"<Plan: {len(self.table):,} lots, {self.status}, objective {self.objective}>"


PlanLike: TypeAlias = Plan | pd.DataFrame | PathLike
DECIDED = {"dates": "planting_date", "areas": "area", "harvests": "harvest_date"}


def load_plan(case: Case, plan: PlanLike) -> Plan:
    """Read a plan from a file or a DataFrame, and check it against the case."""
    if isinstance(plan, Plan):
        if case.decides == "rules":
            return plan
        return replace(plan, table=_read(case, plan.table))
    if isinstance(plan, pd.DataFrame):
        return Plan(_read(case, plan), made_from=case.inputs)
    source = Source.read(plan)
    return Plan(_read(case, source), file=source.path, made_from=case.inputs)


def plan_table(case: Case, decided: np.ndarray) -> pd.DataFrame:
    """The table for one decision a lot. A plan of areas lists only what it plants."""
    table = pd.DataFrame({"lot": case.lots["lot"]})
    if case.decides != "dates":
        table["planting_date"] = case.lots["planting_date"]
    table[DECIDED[case.decides]] = decided
    if case.decides == "areas" and len(table) > 1000:
        table = table[table["area"] > 0]
    return table.reset_index(drop=True)


def read_lot_names(case: Case, table: Table) -> np.ndarray:
    """Each row's place among the case's lots."""
    names = table.text("lot")
    table.unique("lot", names)
    places = case.lot_index.get_indexer(names)
    table.fault(
        (places < 0) & (names != ""),
        lambda i: f"unknown lot {names[i]!r}; {choose_from(names[i], case.lots['lot'][:2000])}",
    )
    return places


def _read(case: Case, source: TableLike) -> pd.DataFrame:
    if case.decides == "rules":
        raise InputError(f"{case.origin} has no lots, so it takes no plan; give only a policy")
    column = DECIDED[case.decides]
    table = read_table(
        source,
        "plan",
        ["lot", column, "planting_date"],
        case.spec.tables,
        {"lot": ["population", "plot"]},
    )
    if len(table) or case.decides != "areas" or column not in table:
        table.require("lot", column)
    places = read_lot_names(case, table)
    if case.decides == "areas":
        values, decided = table.number(column), np.zeros(len(case.lots))
    else:
        values, decided = table.date(column), np.full(len(case.lots), "NaT", "datetime64[D]")
        table.fault(
            (values < case.start - 366 * DAY) | (values > case.start + limits.SEASON_DAYS * DAY),
            lambda i: (
                f"{column} {values[i]} is far from the season, which starts on "
                f"{case.start}; check the year"
            ),
        )
    omitted = case.lots["lot"][~np.isin(np.arange(len(case.lots)), places)]
    if len(omitted) and case.decides != "areas":
        table.finish(f"omits lot {some(omitted, 20)}; add a row for each")
    if case.decides == "harvests":
        table.fault(
            (places >= 0) & (values < case.dates("planting_date")[places]),
            lambda i: f"harvest_date {values[i]} is before the lot's planting; move it later",
        )
    table.finish()
    # Plans of areas and harvests repeat the case's planting dates, for the reader.
    for doubt in table.doubts(harmless=["planting_date"]):
        if doubt.matters:
            warn(doubt.text)
    if column != "planting_date" and "planting_date" in table:
        given = table.date("planting_date", required=False)
        if (other := ~np.isnat(given) & (given != case.dates("planting_date")[places])).any():
            warn(
                f"{table.name}: planting_date differs from the case's in row "
                f"{some(table.rows[other])}, and is not used; change it in the lots table"
            )
    decided[places] = values
    return plan_table(case, decided)


def warn_of_breaches(case: Case, name: str, plan: Plan) -> None:
    """A given plan runs unchanged, but the user hears where it breaks the case's limits."""
    if case.decides == "dates":
        dates = plan.table["planting_date"].to_numpy()
        early, late = case.dates("early_planting_date"), case.dates("late_planting_date")
        if (outside := (dates < early) | (dates > late)).any():
            warn(
                f"plan {name}: {outside.sum():,} of {len(dates):,} planting dates lie outside "
                f"their windows ({some(plan.table['lot'][outside], 3)}); they run unchanged"
            )
    elif broken := broken_limits(case, plan):
        warn(f"plan {name} {' and '.join(broken)}; it runs unchanged")


def broken_limits(case: Case, plan: Plan) -> list[str]:
    """The hard limits on land that a plan breaks, as words to follow its name."""
    land, found = case.spec.land, []
    if land is None:
        return []
    areas, slack = plan.table["area"], 1e-6 * max(land.area, 1)
    limit = 0.0 if land.rent_in_price is None else land.rent_in_limit
    if limit is not None and (extra := areas.sum() - land.area - limit) > slack:
        found.append(f"plants {extra:g} more area than there is")
    varieties = case.lots["variety"].to_numpy()[case.lot_index.get_indexer(plan.table["lot"])]
    largest = {"lot": areas.max(), "variety": areas.groupby(varieties).sum().max()}
    for name, share in (("lot", land.max_lot_share), ("variety", land.max_variety_share)):
        if largest[name] > share * areas.sum() + slack:
            found.append(f"passes land.max_{name}_share")
    return found
