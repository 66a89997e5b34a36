"""The case and the plan as they really are, by the actuals."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from twin.analysis.in_season.actuals import Facts
from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.varieties import as_variety
from twin.chain.known import Known
from twin.days import DAY, NO_DATE
from twin.errors import some, warn


@dataclass(frozen=True)
class Corrected:
    case: Case
    decided: Decisions
    known: Known
    expected: np.ndarray  # each lot's quantity, before any was reported


def planned_plantings(case: Case, decided: Decisions) -> np.ndarray:
    return decided.values if kind_of(case).plans_planting else case.dates("planting_date")


def corrected(case: Case, decided: Decisions, facts: Facts, as_of: np.datetime64) -> Corrected:
    planned, chosen = planned_plantings(case, decided), kind_of(case).plans_planting
    lost = facts.status == "lost"
    due = (planned <= as_of) & (facts.status != "unplanted") & ~lost & np.isnat(facts.planting_date)
    listed = facts.status != "assumed"
    due &= ~(listed & (facts.lists_plantings and chosen))
    planted = np.where(due, planned, facts.planting_date)
    dates = np.where(np.isnat(planted), planned, planted)
    missed = np.isnat(planted) & (dates <= as_of) & (case.windows[1] <= as_of) & ~lost
    seen = np.fmax(facts.standing_on, facts.stage_date - DAY)  # a stage may be the ripe one
    if facts.lists_harvests:
        grows = ~np.isnat(planted) | (np.isnat(planned) & (not chosen))
        seen = np.where(listed, np.where(grows, as_of, NO_DATE), seen)
    seen = np.where(lost | ~np.isnat(facts.harvest_date) | (seen < planted), NO_DATE, seen)
    known = Known(
        as_of, planted, facts.harvest_date, missed & chosen, lost | (missed & (not chosen)), seen
    )
    if chosen:
        decided = replace(decided, values=dates)
    elif (dates > planned).any() or (dates < planned).any():
        case = case.with_tables(lots=case.lots.assign(planting_date=dates))
    intended = case.as_planted(decided.options)["variety"].to_numpy()
    if (early := ~known.is_planted & (facts.variety != "") & (facts.variety != intended)).any():
        warn(
            f"the variety reported for {some(case.lot_index[early])} is not used, as it is not "
            f"planted yet; change it in the plan"
        )
    case, decided = _with_varieties(case, decided, np.where(known.is_planted, facts.variety, ""))
    rows = case.as_planted(decided.options).index.to_numpy()
    expected, given = case.options["harvest_quantity"].to_numpy()[rows], facts.harvest_quantity
    if (revised := ~np.isnan(given)).any():  # a lot's other varieties change in proportion
        owners, usual = case.options["lot"].to_numpy(), case.options["harvest_quantity"].to_numpy()
        sizes = usual * (given / np.where(expected > 0, expected, np.inf))[owners]
        sizes[rows] = given
        case = _with_rows(case, _rows(case).assign(harvest_quantity=sizes)[revised[owners]])
    return Corrected(case, decided, known, expected)


def _with_varieties(case: Case, decided: Decisions, names: np.ndarray) -> tuple[Case, Decisions]:
    """A variety that the plan could not have chosen takes the place of the one that it chose."""
    if not (names != "").any():
        return case, decided
    planned = case.as_planted(decided.options).index.to_numpy()
    named = case.options_named(np.arange(len(names)), names)
    if (foreign := named < 0).any():
        rows = _rows(case).loc[planned[foreign]]
        case = _with_rows(case, as_variety(rows, names[foreign], case.spec, case.catalogue))
    return case, replace(decided, options=np.where(foreign | (names == ""), planned, named))


def _rows(case: Case) -> pd.DataFrame:
    """The lots and then their alternatives, numbered as in `Case.options`."""
    return pd.concat([case.lots, case.alternatives], ignore_index=True)


def _with_rows(case: Case, changed: pd.DataFrame) -> Case:
    rows, count = _rows(case), len(case.lots)
    rows = pd.concat([rows.drop(index=changed.index), changed]).sort_index()
    lots, others = rows[:count][list(case.lots)].astype(case.lots.dtypes), case.alternatives
    if others is not None:
        others = rows[count:][list(others)].astype(others.dtypes)
    return case.with_tables(lots=lots, alternatives=others)
