"""What an update gives, and what the next one reads back."""

import datetime as dt
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from twin.case.plan import Plan
from twin.case.settings import check_format
from twin.common.days import DAY
from twin.common.notebooks import ShownInNotebooks
from twin.errors import InputError, warn
from twin.season.corrections import FRESH_DAYS
from twin.season.forecast_history import read_history, with_forecast
from twin.storage.files import PathLike, Source, check_folder_complete
from twin.tables import TableLike
from twin.weather.ensemble import inputs_of

DUE_DAYS = 7


@dataclass(frozen=True)
class Update(ShownInNotebooks):
    """The season as it stands.

    changes: each lot whose date or variety changes. missed: lots whose window closed.
    lots: each lot's dates of readiness and harvest, as P10, P50 and P90.
    days, weeks: each site's coming harvest, and its chance of loss or overflow.
    gain: expected from the changes, less their cost. weather: the ensemble behind all this.
    offers: what sowing each missed lot late would gain. The plan takes none of them.
    facts: all that has been reported so far. since: what differs from the previous update.
    cuts: what to cut on each of the next `cut_days` days, and where to send it.
    advice, alert: the answer's sentences on the plan, and on lots that are out of time.
    """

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
    previous: "Previous | None" = None
    offers: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    cuts: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    cut_days: int = field(default=0, kw_only=True)
    advice: str = field(default="", kw_only=True)
    alert: str = field(default="", kw_only=True)
    warnings: tuple[str, ...] = ()

    @property
    def inputs(self) -> tuple[Path, ...]:
        return inputs_of(self.results)

    @property
    def history(self) -> pd.DataFrame:
        """The main columns of `lots`, by `as_of`, for this update and all before it."""
        earlier = None if self.previous is None else self.previous.history
        return with_forecast("history", earlier, self.as_of, self.lots)

    @property
    def intake_history(self) -> pd.DataFrame:
        """Likewise of `weeks`."""
        earlier = None if self.previous is None else self.previous.intake_history
        return with_forecast("intake_history", earlier, self.as_of, self.weeks)

    @property
    def due(self) -> pd.DataFrame:
        """The lots that are ready within a week, or on the cut list, the most urgent first."""
        today, lots = pd.Timestamp(self.as_of), self.lots.set_index("lot")
        by_heat = "planned_date" in lots  # in other plans, a lot is due when it is to be cut
        lots = lots.assign(ready=lots["ready_p50" if by_heat else "harvest_p50"])
        lots["cut_on"] = self.cuts.groupby("lot")["date"].min()
        soon = (lots["ready"] <= today + DUE_DAYS * DAY) | (lots["status"] == "being cut")
        lots = lots[(soon & (lots["uncut_chance"] >= 0.1)) | lots["cut_on"].notna()]
        order = lots.reindex(columns=["last_day", "unread", "heat_left", "ready"])
        order["last_day"] = pd.to_datetime(order["last_day"]).clip(lower=today + DAY)
        read = self.facts.set_index("lot")["reading_date"].reindex(lots.index)
        order["unread"] = ~(read >= today - FRESH_DAYS * DAY)  # what is measured is the surer
        order["ready"] = order["ready"].fillna(today - 366 * DAY)  # it is being cut
        shown = ["reading", "last_day", "ready", "cut_on"]
        lots = lots.loc[order.sort_values(list(order)).index, [c for c in shown if c in lots]]
        return lots.reset_index()

    @property
    def next_ready(self) -> pd.DataFrame:
        """The lots that are still to be cut, in the order in which they will be ready.

        With quality curves, those that are `due` come first, by their urgency.
        """
        ready = "ready" if "ready_p50" in self.lots else "harvest"
        waiting = self.lots["uncut_chance"] >= 0.1
        shown = ["lot", "site", "variety", "quantity", *(f"{ready}_p{p}" for p in (10, 50, 90))]
        shown += ["harvest_p50", "loss_chance", "mean_loss"]
        lots = self.lots[waiting].sort_values([f"{ready}_p50", f"{ready}_p10"], ignore_index=True)
        if "heat_left" in lots:
            ranks = pd.Index(self.due["lot"]).get_indexer(lots["lot"])
            lots = lots.iloc[(ranks % (len(self.lots) + 1)).argsort(kind="stable")]
            lots, shown = lots.reset_index(drop=True), [*shown, "reading", "last_day"]
        lots = lots[[name for name in dict.fromkeys(shown) if name in lots]]
        return lots.drop(columns="site") if self.results.sizes["site"] == 1 else lots

    def summary(self) -> dict[str, Any]:
        names = ("changes", "weeks", "lots", "days", "offers", "cuts")
        tables = {name: getattr(self, name).to_dict("records") for name in names}
        facts = {"answer": str(self), "as_of": self.as_of, "gain": self.gain, "notes": self.notes}
        return facts | {"gain_interval": self.gain_interval, "missed": self.missed} | tables

    def __str__(self) -> str:
        return self.answer


@dataclass(frozen=True)
class Previous:
    as_of: dt.date
    answer: str
    lots: pd.DataFrame
    facts: TableLike | None  # the first release kept none
    history: pd.DataFrame
    intake_history: pd.DataFrame

    @classmethod
    def of(cls, given: Update | PathLike) -> "Previous":
        if isinstance(given, Update):
            past = given.history, given.intake_history
            return cls(given.as_of, given.answer, given.lots, given.facts, *past)
        folder, fix = Path(given), "name the folder of an earlier update, such as plan-update"
        check_folder_complete(folder)
        try:
            summary = json.loads(Source.read(folder / "summary.json", fix).data)
            as_of = dt.date.fromisoformat(summary["as_of"][:10])
            lots, weeks = pd.DataFrame(summary["lots"]), pd.DataFrame(summary["weeks"])
            lots["harvest_p50"] = pd.to_datetime(lots["harvest_p50"])
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{folder} holds no update; {fix}") from None
        check_format(summary.get("format_version", 1), str(folder))
        files = summary.get("files", ())

        def so_far(name: str, own: pd.DataFrame) -> pd.DataFrame:
            if (folder / f"{name}.csv").exists() and f"{name}.csv" in files:
                return read_history(folder, name)
            if f"{name}.csv" in files:
                warn(f"{folder / name}.csv is gone, so the forecasts before {as_of} are not kept")
            return with_forecast(name, None, as_of, own)

        facts = Source.read(folder / "facts.csv") if "facts.csv" in files else None
        past = so_far("history", lots), so_far("intake_history", weeks)
        return cls(as_of, summary["answer"], lots, facts, *past)
