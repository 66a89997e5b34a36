"""The result of an update, and the part of it that a later update or a review reads back."""

import datetime as dt
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.handover import Handover
from twin.case.plan import Plan
from twin.case.settings import check_format
from twin.common.days import DAY
from twin.common.study_result import StudyResult
from twin.errors import InputError, warn
from twin.season.corrections import FRESH_DAYS
from twin.season.forecast_history import read_history, with_forecast
from twin.storage.files import PathLike, Source, check_folder_complete
from twin.tables import TableLike
from twin.weather.ensemble import inputs_of

DUE_DAYS = 7  # a lot that is ready within this many days is due
LEAST_UNCUT_CHANCE = 0.1  # a lot that is less likely to be uncut is taken to be harvested or lost
_OVER_A_YEAR = 366 * DAY


@dataclass(frozen=True)
class Update(StudyResult):
    """The season as it stands.

    as_of: the last day that the update takes to be over.
    plan: the plan from here on, with the advised changes.
    changes: each lot whose date or variety changes.
    lots: each lot's dates of readiness and harvest, as P10, P50 and P90.
    days, weeks: each site's coming harvest, and its chance of loss or overflow.
    missed: the lots whose planting window closed before they were planted.
    gain, gain_interval: what the changes are expected to gain, less their cost.
    weather: the ensemble on which the forecasts were made.
    results: the chain's, for the plans "current" (as given) and "updated" (as advised).
    facts: all that has been reported so far.
    answer, notes: the update's findings in words, and remarks on how they were reached.
    previous: what was carried over from the previous update, if there was one.
    since: what differs from the previous update, or None if there is no such update.
    offers: what sowing each missed lot late would gain. The plan takes none of these offers.
    cuts: what to cut on each of the next `cut_days` days, and where to send it.
    advice, alert: the answer's sentences on the plan, and on lots that are out of time.
    handover: what the crew's workbook and printed sheets show besides the plan.
    """

    kind = "update"

    as_of: dt.date
    plan: Plan
    changes: pd.DataFrame
    lots: pd.DataFrame
    weeks: pd.DataFrame
    missed: list[str]
    gain: float
    gain_interval: tuple[float, float]
    weather: xr.Dataset
    results: xr.Dataset
    days: pd.DataFrame = field(default_factory=pd.DataFrame)
    facts: pd.DataFrame = field(default_factory=pd.DataFrame)
    answer: str = ""
    notes: tuple[str, ...] = ()
    since: pd.DataFrame | None = None
    previous: "PreviousUpdate | None" = None
    offers: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    cuts: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    cut_days: int = field(default=0, kw_only=True)
    advice: str = field(default="", kw_only=True)
    alert: str = field(default="", kw_only=True)
    handover: Handover | None = field(default=None, kw_only=True, repr=False, compare=False)
    warnings: tuple[str, ...] = ()

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that the update was made from."""
        return inputs_of(self.results)

    @property
    def history(self) -> pd.DataFrame:
        """The main columns of `lots`, by `as_of`, for this update and all before it."""
        earlier = None if self.previous is None else self.previous.history
        return with_forecast("history", earlier, self.as_of, self.lots)

    @property
    def intake_history(self) -> pd.DataFrame:
        """The main columns of `weeks`, by `as_of`, for this update and all before it."""
        earlier = None if self.previous is None else self.previous.intake_history
        return with_forecast("intake_history", earlier, self.as_of, self.weeks)

    @property
    def due(self) -> pd.DataFrame:
        """The lots that are ready within a week, or on the cut list, the most urgent first."""
        today = pd.Timestamp(self.as_of)
        lots = self.lots.set_index("lot")
        # Only a plan of planting dates gives `planned_date`. Its lots are ready when they are ripe.
        # In other plans, a lot is ready when it is to be cut.
        ready_column = "ready_p50" if "planned_date" in lots else "harvest_p50"
        lots["ready"] = lots[ready_column]
        lots["cut_on"] = self.cuts.groupby("lot")["date"].min()

        is_ready_soon = (lots["ready"] <= today + DUE_DAYS * DAY) | (lots["status"] == "being cut")
        may_be_standing = lots["uncut_chance"] >= LEAST_UNCUT_CHANCE
        lots = lots[(is_ready_soon & may_be_standing) | lots["cut_on"].notna()]

        columns = [name for name in ("reading", "last_day", "ready", "cut_on") if name in lots]
        return lots.loc[self._order_by_urgency(lots), columns].reset_index()

    def _order_by_urgency(self, lots: pd.DataFrame) -> pd.Index:
        """Return the lots' names, the most urgent first.

        The earliest last day for cutting comes first. Ties go to a lot with a recent reading of its
        ripeness, then to the least heat left on its curve, and then to the earliest to be ready.
        """
        today = pd.Timestamp(self.as_of)
        sort_keys = lots.reindex(columns=["last_day", "lacks_fresh_reading", "heat_left", "ready"])
        # A last day that has passed is no more urgent than tomorrow.
        sort_keys["last_day"] = pd.to_datetime(sort_keys["last_day"]).clip(lower=today + DAY)

        # A measured urgency is surer than a modelled one, so it comes first.
        reading_dates = self.facts.set_index("lot")["reading_date"].reindex(lots.index)
        sort_keys["lacks_fresh_reading"] = ~(reading_dates >= today - FRESH_DAYS * DAY)

        # A due lot without a date of readiness is being cut, so it was ready before all others.
        sort_keys["ready"] = sort_keys["ready"].fillna(today - _OVER_A_YEAR)
        return sort_keys.sort_values(list(sort_keys)).index

    @property
    def next_ready(self) -> pd.DataFrame:
        """The lots that are still to be cut, in the order in which they will be ready.

        With quality curves, the lots that are `due` come first, by their urgency.
        """
        event = "ready" if "ready_p50" in self.lots else "harvest"
        lots = self.lots[self.lots["uncut_chance"] >= LEAST_UNCUT_CHANCE]
        lots = lots.sort_values([f"{event}_p50", f"{event}_p10"], ignore_index=True)

        columns = ["lot", "site", "variety", "quantity"]
        columns += [f"{event}_p10", f"{event}_p50", f"{event}_p90"]
        if event != "harvest":
            columns.append("harvest_p50")
        columns += ["loss_chance", "mean_loss"]
        if self.results.sizes["site"] == 1:
            columns.remove("site")

        has_curves = "heat_left" in lots
        if has_curves:
            lots = self._put_due_lots_first(lots)
            columns += ["reading", "last_day"]
        return lots[[name for name in columns if name in lots]]

    def _put_due_lots_first(self, lots: pd.DataFrame) -> pd.DataFrame:
        """Move the due lots to the top, by their urgency. The others keep their order."""
        ranks = pd.Index(self.due["lot"]).get_indexer(lots["lot"])
        ranks = np.where(ranks < 0, len(self.lots), ranks)  # a lot that is not due ranks last
        return lots.iloc[ranks.argsort(kind="stable")].reset_index(drop=True)

    @property
    def run_attrs(self) -> dict[Any, Any]:
        return self.results.attrs

    @property
    def main_table(self) -> pd.DataFrame:
        return self.next_ready

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "cuts": self.cuts,
            "changes": self.changes,
            "lots": self.lots,
            "days": self.days,
            "weeks": self.weeks,
            "facts": self.facts,
            "history": self.history,
            "intake_history": self.intake_history,
        }
        if len(self.offers):
            tables["offers"] = self.offers
        return tables

    def summary(self) -> dict[str, Any]:
        """Give the answer, the notes and the main tables, for writing as JSON."""
        summary: dict[str, Any] = {
            "answer": str(self),
            "as_of": self.as_of,
            "gain": self.gain,
            "notes": self.notes,
            "gain_interval": self.gain_interval,
            "missed": self.missed,
        }
        for name in ("changes", "weeks", "lots", "days", "offers", "cuts"):
            summary[name] = getattr(self, name).to_dict("records")
        return summary

    def __str__(self) -> str:
        return self.answer


@dataclass(frozen=True)
class PreviousUpdate:
    """What is needed of an earlier update, whether it is in memory or in a folder."""

    as_of: dt.date
    answer: str
    lots: pd.DataFrame  # its forecast by lot
    facts: TableLike | None  # None for a folder that version 0.1.0 wrote, which kept no reports
    history: pd.DataFrame  # its forecasts and all earlier ones, by lot
    intake_history: pd.DataFrame  # likewise, by site and week

    @classmethod
    def of(cls, update: Update | PathLike) -> "PreviousUpdate":
        """Take what is needed from an update, or read it from the update's folder."""
        if not isinstance(update, Update):
            return _read_update_folder(Path(update))
        return cls(
            as_of=update.as_of,
            answer=update.answer,
            lots=update.lots,
            facts=update.facts,
            history=update.history,
            intake_history=update.intake_history,
        )


def _read_update_folder(folder: Path) -> PreviousUpdate:
    remedy = "name the folder of an earlier update, such as plan-update"
    check_folder_complete(folder)
    try:
        summary = json.loads(Source.read(folder / "summary.json", remedy).data)
        as_of = dt.date.fromisoformat(summary["as_of"][: len("YYYY-MM-DD")])
        lots = pd.DataFrame(summary["lots"])
        weeks = pd.DataFrame(summary["weeks"])
        lots["harvest_p50"] = pd.to_datetime(lots["harvest_p50"])
    except InputError:  # it is a ValueError too, but already has its message
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder} holds no update", file=folder, fix=remedy) from None
    check_format(summary.get("format_version", 1), str(folder))

    listed_files = summary.get("files", ())
    facts = Source.read(folder / "facts.csv") if "facts.csv" in listed_files else None

    def read_forecasts(name: str, latest_forecast: pd.DataFrame) -> pd.DataFrame:
        """Read a history's file. Without that file, the history holds only the latest forecast."""
        file = folder / f"{name}.csv"
        if file.name in listed_files:
            if file.exists():
                return read_history(folder, name)
            warn(f"{file} is gone, so the forecasts before {as_of} are not kept", file=file)
        return with_forecast(name, earlier=None, as_of=as_of, forecast=latest_forecast)

    history = read_forecasts("history", lots)
    intake_history = read_forecasts("intake_history", weeks)
    return PreviousUpdate(as_of, summary["answer"], lots, facts, history, intake_history)
