"""The case and the plan as they really are: the facts, and what is inferred from them afresh."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.varieties import as_variety
from twin.chain.known import Known
from twin.common.days import DAY, NEVER, NO_DATE
from twin.season.facts import Facts

FRESH_DAYS = 2  # a lot with a reading this recent stands, unless its harvest is reported


@dataclass(frozen=True)
class Corrected:
    case: Case
    decided: Decisions
    known: Known
    expected: np.ndarray  # each lot's quantity, before any was reported


def planned_plantings(case: Case, decided: Decisions) -> np.ndarray:
    return decided.values if kind_of(case).plans_planting else case.dates("planting_date")


def corrected(
    case: Case,
    decided: Decisions,
    facts: Facts,
    as_of: np.datetime64,
    modelled: tuple[np.ndarray, np.ndarray] | None = None,
) -> Corrected:
    """modelled: the dates on which the chain has lots due and sown. By default, the plan's."""
    planned, chosen = planned_plantings(case, decided), kind_of(case).plans_planting
    due, sown = modelled or (planned, planned)
    lost, grew, begun = facts.is_lost, ~np.isnat(facts.first_seen), facts.begun_on
    assumed = np.isnat(facts.planting_date) & ~facts.not_planted & (due <= as_of)
    uncut = facts.lists_harvests & (facts.status != "assumed")
    # A lot needs a date once there is news of it. The rest are left to the chain.
    planted = np.where(assumed & (lost | uncut) & (sown <= as_of), sown, facts.planting_date)
    by = np.minimum(facts.first_seen, as_of)  # a reading may be of tomorrow morning
    guess = np.where(sown <= by, sown, np.minimum(planned, by))
    planted = np.where(grew & np.isnat(facts.planting_date), guess, planted)
    dates = np.where(np.isnat(planted), planned, planted)
    missed = facts.not_planted & (dates <= as_of) & (_last_chances(case) <= as_of)
    held_up = assumed & np.isnat(planted) & ~(sown <= as_of) & chosen
    if (late_days := case.spec.field.late_days) is not None:
        missed |= held_up & ~lost & (case.windows[1] + late_days * DAY <= as_of)
    seen = np.fmax(facts.standing_on, facts.stage_date - DAY)  # a stage may be the ripe one
    seen = np.where(freshly_read(facts, as_of), as_of, np.fmax(seen, facts.reading_date))
    grows = ~np.isnat(planted) | (np.isnat(planned) & (not chosen))
    seen = np.where(uncut & grows, as_of, seen)
    seen = np.where(lost | ~np.isnat(begun) | (seen < planted), NO_DATE, seen)
    known = Known(
        as_of,
        planted,
        assumed & np.isnat(planted) & ~missed,
        begun,
        missed & chosen,
        lost | (missed & (not chosen)),
        seen,
        held_up=held_up & ~missed,
        is_read=~np.isnan(facts.reading),
    )
    if chosen:
        decided = replace(decided, values=dates)
    elif (dates > planned).any() or (dates < planned).any():
        case = case.with_tables(lots=case.lots.assign(planting_date=dates))
    case, decided = _with_varieties(case, decided, facts.variety)
    rows = case.as_planted(decided.options).index.to_numpy()
    expected, given = case.quantities(decided.options, dates), facts.harvest_quantity
    given = np.where((facts.kept_share < 1) & np.isnan(given), expected, given) * facts.kept_share
    if (revised := ~np.isnan(given)).any():  # a lot's other varieties change in proportion
        owners, usual = case.options["lot"].to_numpy(), case.options["harvest_quantity"].to_numpy()
        sizes = usual * (given / np.where(expected > 0, expected, np.inf))[owners]
        sizes[rows] = np.where(expected > 0, sizes[rows], given)
        sizes /= case.spec.area_factor  # the rows are as written, and are scaled when used
        case = _with_rows(case, _rows(case).assign(harvest_quantity=sizes)[revised[owners]])
    return Corrected(case, decided, known, expected)


def freshly_read(facts: Facts, as_of: np.datetime64) -> np.ndarray:
    return facts.reading_date >= as_of - FRESH_DAYS * DAY


def _last_chances(case: Case) -> np.ndarray:
    """A second crop that waits for its field is sown as late as the case allows."""
    late_days = NEVER if case.spec.field.late_days is None else case.spec.field.late_days
    return case.windows[1] + np.where(case.first_crops >= 0, late_days, 0) * DAY


def _with_varieties(case: Case, decided: Decisions, names: np.ndarray) -> tuple[Case, Decisions]:
    """A variety that the plan could not have chosen takes the place of the one that it chose."""
    if not (names != "").any():
        return case, decided
    planned = case.as_planted(decided.options).index.to_numpy()
    named = case.find_options(np.arange(len(names)), names)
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
