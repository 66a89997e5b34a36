"""The actuals: what was really planted, seen, weighed, lost and harvested."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.crew_sheet import crew_cells
from twin.case.crops import traits_of
from twin.case.kinds import kind_of
from twin.case.lots import lot_aliases, read_lot_names
from twin.case.tables import Table, TableLike, read_table
from twin.case.tables.dates import parse_date, with_year
from twin.case.tables.table import CaseDialect
from twin.chain.known import Known
from twin.days import DAY, NO_DATE
from twin.errors import choose_from, some, warn

# A crew's sheet may have the planned date beside the real one, which then comes first.
_REAL = {"planting_date": "planted", "harvest_date": "harvested"}
_COLUMNS = [
    "lot",
    *_REAL,
    *_REAL.values(),
    "variety",
    "harvest_quantity",
    "status",
    "stage",
    "stage_date",
    "standing_on",
]
_STATUSES = {
    "lost": ("lost", "bypassed", "abandoned"),
    "standing": ("standing", "planted", "growing", "ok"),
    "assumed": ("assumed",),  # its empty cells say nothing
    "harvested": ("harvested", "done"),
    "unplanted": ("unplanted", "not planted", "to plant", "missed", "left out"),
}


@dataclass(frozen=True)
class Facts:
    """By lot; NaT, NaN or "" where nothing is reported."""

    planting_date: np.ndarray
    variety: np.ndarray
    stage: np.ndarray
    stage_date: np.ndarray
    harvest_date: np.ndarray
    harvest_quantity: np.ndarray
    status: np.ndarray
    standing_on: np.ndarray  # the last day on which it was reported as not yet harvested
    lists_plantings: bool = False  # all of them, so that any other lot is not planted
    lists_harvests: bool = False
    sheet: pd.DataFrame | None = None  # the crew's, as written

    @classmethod
    def none(cls, count: int) -> "Facts":
        dates, texts = np.full(count, NO_DATE, "M8[D]"), np.full(count, "", object)
        return cls(dates, texts, texts, dates, dates, np.full(count, np.nan), texts, dates)

    @property
    def arrays(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}

    def table(self, case: Case, known: Known) -> pd.DataFrame:
        """All that is known, in a form that reads back as actuals."""
        table = case.lots[["lot"]].assign(**self.arrays).assign(standing_on=known.standing_on)
        table["status"] = np.select([known.lost, known.missed], ["lost", "missed"], "")
        return table[table.drop(columns="lot").replace("", None).notna().any(axis=1)]


def read_actuals(
    case: Case,
    source: TableLike,
    dialect: CaseDialect,
    as_of: np.datetime64,
    planned: np.ndarray,
    earlier: Facts,
) -> Facts:
    """What the table leaves empty is taken from `earlier`, and a planting date from `planned`."""
    table = read_table(source, "actuals", _COLUMNS, dialect, lot_aliases(case.is_operation))
    if len(table) or "lot" not in table:
        table.require("lot", *["planting_date"] * (len(table.titles) < 2))
    places = read_lot_names(case.lot_index, table)
    before = Facts(**{name: values[places] for name, values in earlier.arrays.items()})
    (sown, lists_plantings), (cut, lists_harvests) = (_real_dates(table, name) for name in _REAL)
    status = _statuses(table)
    new = Facts(
        sown,
        table.text("variety", ""),
        # Without its dates, a column of that name is the crew's own.
        table.text("stage", "") if "stage_date" in table else np.full(len(table), "", object),
        table.date("stage_date", required=False),
        cut,
        table.number("harvest_quantity", np.nan),
        status,
        np.where(status == "standing", as_of, table.date("standing_on", required=False)),
    )
    table.fault(
        (new.stage != "") & np.isnat(new.stage_date),
        lambda i: "has a stage but no stage_date; add the date",
    )
    table.fault(
        (new.stage == "") & ~np.isnat(new.stage_date),
        lambda i: "has a stage_date but no stage; name the stage",
    )
    facts = _overlaid(new, before)
    grew = (new.stage != "") | ~np.isnat(new.harvest_date) | (status == "standing")
    grew |= (status == "lost") & (planned[places] <= as_of) & ("standing_on" not in table)
    undated = np.isnat(planned[places]) & (not kind_of(case).plans_planting)  # a table of yields
    guessed = grew & np.isnat(facts.planting_date) & ~undated
    facts = replace(facts, planting_date=np.where(guessed, planned[places], facts.planting_date))
    _check_dates(case, table, facts, guessed, as_of)
    facts = _with_known_names(case, table, facts, places)
    table.finish()
    for doubt in table.doubts(
        _COLUMNS, table.headers if "expected_harvest" in table.headers else [*_REAL, *case.lots]
    ):
        if doubt.matters:
            warn(doubt.text)
    if guessed.any() and lists_plantings and kind_of(case).plans_planting:
        warn(
            f"{table.name}: row {some(table.rows[guessed])} has no planting date, so the plan's is "
            f"used"
        )
    merged = {name: values.copy() for name, values in earlier.arrays.items()}
    for name, values in facts.arrays.items():
        merged[name][places] = values
    return Facts(
        **merged,
        lists_plantings=lists_plantings,
        lists_harvests=lists_harvests,
        sheet=crew_cells(table),
    )


def _real_dates(table: Table, name: str) -> tuple[np.ndarray, bool]:
    """And whether the table has such a column. Ticks in `planted` confirm the dates beside them."""
    if (real := _REAL[name]) not in table:
        return table.date(name, required=False), name in table
    cells = [with_year(c) or c for c in table.cells(real) if c is not None and str(c).strip()]
    if cells and name in table and not any(parse_date(c, o) for c in cells for o in ("dmy", "mdy")):
        ticked = table.truth(real)
        return np.where(ticked, table.date(name, required=ticked), NO_DATE), True
    return table.date(real, required=False), True


def _statuses(table: Table) -> np.ndarray:
    meanings = {word: status for status, words in _STATUSES.items() for word in words} | {"": ""}
    words = table.text("status", "")
    table.fault(
        np.array([word.lower() not in meanings for word in words], bool),
        lambda i: f"status is {words[i]!r}; write lost for a lost field, or leave it empty",
    )
    return np.array([meanings.get(word.lower(), "") for word in words], object)


def _overlaid(new: Facts, old: Facts) -> Facts:
    """Newer cells win. A status stands until a new status or a new date contradicts it."""
    cells: dict[str, Any] = {
        name: np.where(
            pd.isna(values) if values.dtype != object else values == "", getattr(old, name), values
        )
        for name, values in new.arrays.items()
    }
    replanted = (old.status == "lost") & (new.planting_date > old.planting_date)
    sown = (old.status == "unplanted") & (~np.isnat(new.planting_date) | (new.stage != ""))
    cells["status"] = np.where(
        sown | replanted | ~np.isnat(new.harvest_date), new.status, cells["status"]
    )
    afresh = replanted | (new.status == "unplanted")
    for name, values in new.arrays.items():
        forgotten = afresh | ((new.status == "standing") & (name == "harvest_date"))
        cells[name] = np.where(forgotten, values, cells[name])
    return Facts(**cells)


def _check_dates(
    case: Case, table: Table, facts: Facts, guessed: np.ndarray, as_of: np.datetime64
) -> None:
    sown, seen, cut, status = (
        facts.planting_date,
        facts.stage_date,
        facts.harvest_date,
        facts.status,
    )
    unsown = guessed & ~(sown <= as_of)
    checks = {
        "has no planting date, and the plan's is still to come; add the real one": unsown,
        "the harvest on {cut} is before its planting on {sown}; correct one of them": (cut < sown)
        & ~unsown,
        "the stage on {seen} is before its planting on {sown}; correct one of them": (seen < sown)
        & ~unsown,
        "the stage on {seen} is after its harvest on {cut}; correct one of them": seen > cut,
        f"is dated after {as_of}; remove the date, or move --as-of": ((sown > as_of) & ~guessed)
        | (cut > as_of)
        | (facts.standing_on > as_of)
        | (seen > as_of),
        "planting_date {sown} is far before the season; check the year": sown
        < case.start - 366 * DAY,
        "is both lost and harvested; empty its status or its harvest date": (status == "lost")
        & ~np.isnat(cut),
        "is marked as harvested, but has no harvest_date; add it": (status == "harvested")
        & np.isnat(cut),
        "is marked as not planted, but has a planting date; remove one": (status == "unplanted")
        & ~np.isnat(sown),
    }
    for words, faulty in checks.items():

        def said(i: int, words: str = words) -> str:
            return words.format(sown=sown[i], seen=seen[i], cut=cut[i])

        table.fault(faulty, said)


def _with_known_names(case: Case, table: Table, facts: Facts, places: np.ndarray) -> Facts:
    """Varieties and stages as the case spells them. What this case cannot use is named."""
    blank = Facts.none(len(table))
    if case.spec.land is not None:
        unusable = (facts.stage != "") | ~np.isnan(facts.harvest_quantity)
        if unusable.any():
            table.remark("stage and harvest_quantity are not used in a plan of areas", matters=True)
        facts = replace(
            facts,
            stage=blank.stage,
            stage_date=blank.stage_date,
            harvest_quantity=blank.harvest_quantity,
        )
    own, listed = case.options["variety"].to_numpy()[places], case.catalogue.names
    if not listed or case.spec.land is not None:
        if (other := (facts.variety != "") & (facts.variety != own)).any():
            table.remark(
                f"variety is not used in row {some(table.rows[other])}, as the case has no "
                f"varieties table",
                matters=True,
            )
        facts = replace(facts, variety=blank.variety)
    varieties = _spelt(facts.variety, [*listed, *case.options["variety"]])
    table.fault(
        (facts.variety != "") & (varieties == ""),
        lambda i: (
            f"unknown variety {facts.variety[i]!r}; add it to the varieties table, or "
            + choose_from(facts.variety[i], listed)
        ),
    )
    grown = [*case.crops, *(traits_of(case.spec, name) for name in case.spec.crops)]
    known = list({name: 0 for crop in grown for name in crop.stages}) * (
        "required_gdus" in case.lots
    )
    stages = _spelt(facts.stage, known)
    table.fault(
        (facts.stage != "") & (stages == ""),
        lambda i: (
            f"unknown stage {facts.stage[i]!r}; "
            + (choose_from(facts.stage[i], known) + ", or ") * bool(known)
            + f"give the crop its share of the heat need, as in stages = "
            f"{{ {facts.stage[i]} = 0.7 }}"
        ),
    )
    named = np.maximum(case.options_named(np.maximum(places, 0), varieties), -1)
    for i in np.flatnonzero((stages != "") & (named >= 0) & (places >= 0)):
        rows = case.options["lot"] == places[i] if varieties[i] == "" else [named[i]]
        crops = [case.crops[c] for c in case.options["crop"][rows]]
        if not any(stages[i] in crop.stages for crop in crops):
            table.fault(np.arange(len(table)) == i, partial(_foreign_stage, stages, crops[0].name))
    return replace(facts, variety=varieties, stage=stages)


def _foreign_stage(stages: np.ndarray, crop: str, i: int) -> str:
    return f"{crop} has no stage {stages[i]!r}; correct it, or add it to crops.{crop}.stages"


def _spelt(words: np.ndarray, names: list[str]) -> np.ndarray:
    """Whatever their letter case; "" for a word that is none of the names."""
    spellings = {name.lower(): name for name in names} | {name: name for name in names}
    return np.array([spellings.get(w, spellings.get(w.lower(), "")) for w in words], object)
