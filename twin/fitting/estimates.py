"""From a fitted model to what a case takes: a table of varieties, and keys."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from twin.case.crops import HeatRule
from twin.common.days import DAY
from twin.fitting.heat_rules import received, station_heat
from twin.fitting.mixed_model import (
    CROP,
    OWN,
    SEASON,
    STATION,
    STATION_SEASON,
    VARIETY,
    Design,
    MixedModel,
)
from twin.fitting.records import Records

FEWEST_FOR_A_STAGE = 3


@dataclass(frozen=True)
class Estimates:
    """Means are of the value itself, not of its logarithm, and errors are shares of them."""

    varieties: pd.DataFrame  # crop, variety, mean, error, records
    crops: pd.DataFrame  # mean and error, for a variety without records
    stations: pd.DataFrame  # mean and error of the factor; the factors average one
    new_station_error: float
    parts: np.ndarray  # the variances of a season, of a station in it, and of a lot

    @classmethod
    def of(cls, lots: pd.DataFrame, design: Design, model: MixedModel) -> "Estimates":
        used, variances = lots.iloc[model.rows].assign(place=model.rows), model.variances
        usual_station = sparse.csr_array(design.matrix(model.rows, (STATION,)).mean(axis=0)[None])

        def summary(
            keys: list[str], effects: tuple[int, ...], sign: int, more: float
        ) -> pd.DataFrame:
            table = used.groupby(keys, as_index=False).agg(
                place=("place", "first"), records=("place", "size")
            )
            sums = design.matrix(table.pop("place").to_numpy(), effects)
            sums = sums + sparse.csr_array(np.full((len(table), 1), float(sign))) @ usual_station
            variance = model.equations.variance(sums) + more
            spread = variances[SEASON:].sum() * (sign > 0)
            return table.assign(
                mean=np.exp(sums @ model.effects + (spread + variance) / 2), error=share(variance)
            )

        return cls(
            summary(["crop", "variety"], (CROP, VARIETY), 1, 0),
            summary(["crop"], (CROP,), 1, variances[VARIETY]),
            summary(["station"], (STATION,), -1, 0),
            float(share(variances[STATION])),
            variances[[SEASON, STATION_SEASON, OWN]],
        )

    def error_keys(self, name: str, prefix: str) -> dict[str, float]:
        season, station, _ = np.floor(1000 * self.parts / self.parts.sum()) / 1000
        return {
            name: round(min(float(share(self.parts.sum())), 1), 4),
            f"{prefix}shared_error": float(season),
            f"{prefix}station_error": float(station),
        }


def share(variance: Any) -> Any:
    """A lognormal's standard deviation over its mean."""
    return np.sqrt(np.expm1(variance))


def stage_shares(records: Records, rows: np.ndarray, crop: str, rule: HeatRule) -> dict[str, float]:
    """The median share of a lot's heat that it had received at each stage."""
    lots = records.lots.iloc[rows]
    shares: dict[str, list[float]] = {}
    for station, own in (
        lots[lots["crop"] == crop].groupby("station") if records.stages.shape[1] else ()
    ):
        days = records.weather[station]
        heat = station_heat(days, rule)
        for stage, dates in records.stages.loc[own.index].items():
            inside = (dates >= own["planting_date"]) & (dates <= own["harvest_date"])
            planted, seen, cut = (
                (column[inside].to_numpy("M8[D]") - days.start) // DAY
                for column in (own["planting_date"], dates, own["harvest_date"])
            )
            shares.setdefault(stage, []).extend(
                received(heat, planted, seen) / received(heat, planted, cut)
            )
    return {
        stage: max(round(float(np.median(own)), 3), 0.001)
        for stage, own in shares.items()
        if len(own) >= FEWEST_FOR_A_STAGE
    }
