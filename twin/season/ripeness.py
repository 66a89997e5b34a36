"""Where each lot is on its quality curve, day by day, with the heat and need that are expected."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.quality import Curve
from twin.chain.belief import SCORES, Belief
from twin.chain.calendar import Calendar
from twin.chain.known import Known
from twin.common.days import NEVER
from twin.weather.ensemble import fields_of
from twin.weather.heat import TOLERANCE_GDU, accumulate
from twin.weather.ripening import HeatNeeds, crop_heat


@dataclass(frozen=True)
class Ripeness:
    """By lot. Figures are NaN, and days NEVER, for a lot that has no curve or is not sown."""

    curves: list[Curve | None]
    heat: np.ndarray  # (series, day): all that came before that day
    series: np.ndarray
    sown: np.ndarray  # the day
    need: np.ndarray
    ripe_by: np.ndarray  # the day, by `max_days`

    @classmethod
    def of(cls, case: Case, decided: Decisions, known: Known, weather: xr.Dataset) -> "Ripeness":
        chosen, count = case.as_planted(decided.options), len(case.lots)
        curves = [case.crops[crop].curve for crop in chosen["crop"]]
        if not any(curves):
            zeros = np.zeros(count, int)
            return cls(curves, np.zeros((1, 2)), zeros, zeros, np.full(count, np.nan), zeros)
        calendar, growth = Calendar.of(case, weather), HeatNeeds.of(case, decided.options)
        heat = accumulate(crop_heat(case, fields_of(weather), calendar.start).mean(axis=0))
        sown, needs = calendar.day_or_never(known.planted), known.needs
        grows = (sown < calendar.days) & [curve is not None for curve in curves]
        need = growth.need * (1 if needs is None else _likely_factors(needs)[chosen.index])
        ripe_by = np.where(known.is_read, NEVER, sown + growth.max_days)
        return cls(
            curves, heat, growth.series, sown * grows, np.where(grows, need, np.nan), ripe_by
        )

    def received(
        self, days: np.ndarray | int, lots: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Heat from each lot's planting day to that day, both included."""
        series, sown = self.series[lots], self.sown[lots]
        until = np.clip(days + 1, sown, self.heat.shape[1] - 1)
        return self.heat[series, until] - self.heat[series, sown]

    def past_ripe(
        self, days: np.ndarray | int, lots: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        past = self.received(days, lots) - self.need[lots]
        return np.where(days >= self.ripe_by[lots], np.maximum(past, 0), past)

    def at(self, column: str, days: np.ndarray | int, lots: np.ndarray | None = None) -> np.ndarray:
        """A column of the curve, for these lots or for all."""
        lots = np.arange(len(self.need)) if lots is None else lots
        past = self.past_ripe(days, lots)
        curves = (self.curves[lot] for lot in lots)
        return np.array([c.at(column, heat) if c else np.nan for c, heat in zip(curves, past)])

    def yield_shares(self, days: np.ndarray | int, lots: np.ndarray) -> np.ndarray:
        """1 without a curve."""
        return np.nan_to_num(self.at("yield_share", days, lots), nan=1)

    @property
    def ends(self) -> np.ndarray:
        """(2, lot): the heat past ripe of each curve's first row, and of its last."""
        return np.array([c.heat[[0, -1]] if c else [np.nan] * 2 for c in self.curves]).T

    @property
    def last_days(self) -> np.ndarray:
        """The last on which each lot can be cut; NEVER if it is still on its curve at the end."""
        most = self.heat[self.series, self.sown] + self.need + self.ends[1] + TOLERANCE_GDU
        beyond = self.heat[self.series, 1:] > most[:, None]
        return np.where(beyond.any(axis=1), beyond.argmax(axis=1) - 1, NEVER)

    def placed(self, readings: np.ndarray, days: np.ndarray) -> np.ndarray:
        """The need that puts each lot at its reading on that day; NaN if there is none."""
        past = [c.heat_at(value) if c else np.nan for c, value in zip(self.curves, readings)]
        return np.where(np.isnan(self.need), np.nan, self.received(days) - past)


def _likely_factors(needs: Belief) -> np.ndarray:
    logs = needs.centre.copy()
    logs[needs.seen] = needs.quantiles[:, len(SCORES) // 2]
    return np.exp(logs)
