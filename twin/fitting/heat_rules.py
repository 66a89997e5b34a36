"""The heat that past lots received under each rule, and the choice among rules."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from twin.case.crops import HeatRule
from twin.common.days import DAY
from twin.fitting.mixed_model import (
    CROP,
    STATION,
    STATION_SEASON,
    VARIETY,
    Design,
    Equations,
)
from twin.fitting.records import Records, StationDays
from twin.weather.heat import accumulate, daily_heat, light_factor
from twin.weather.history import calendar_days

BASES = {"C": (0, 2, 4, 6, 8, 10, 12, 14), "F": (32, 36, 40, 44, 48, 50, 54, 58)}
CAPS = {"C": (20, 25, 30, 35), "F": (68, 77, 86, 95)}
POWERS = (-2, -1, 1, 2, 3)
FEWEST_YEARS = 5  # with fewer, fitting the rule does harm
MOST_FOLDS = 8
# Over the years to the power 1.5: the share of the error that a rule must gain. The best of many
# rules gains much by luck where a few seasons' shared errors happen to go with their warmth.
LUCK = 1.6
WORSE_WITHIN = 1.01  # a rule that is worse than this within a station's season is not taken
NEAR_DAYS = 7  # either side of a harvest, over which its daily heat is averaged


def candidates(own: HeatRule, by_light: bool) -> list[HeatRule]:
    """The user's rule comes first."""
    limits = [(own.base, own.cap), *itertools.product(BASES[own.scale], CAPS[own.scale])]
    methods = dict.fromkeys((own.method, "clamped", "average", "sine"))
    powers = (own.day_length_power, *POWERS * by_light)
    return [
        HeatRule(own.scale, *pair, method, power)
        for power in powers
        for method in methods
        for pair in limits
    ]


def station_heat(days: StationDays, rule: HeatRule) -> np.ndarray:
    """Accumulated."""
    return accumulate(daily_heat(days.tmin, days.tmax, rule) * _light(days, rule.day_length_power))


def _light(days: StationDays, power: float) -> np.ndarray | float:
    """A factor on each day's heat: for its length, and for what the case says of the station."""
    if not power:
        return 1 / days.heat_factor
    dates = days.start + np.arange(len(days.tmin)) * DAY
    return light_factor(days.latitude, calendar_days(dates), power) / days.heat_factor


def received(heat: np.ndarray, planted: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """To the middle of the last day, as a lot ripens at any time within it."""
    return np.maximum((heat[seen] + heat[seen + 1]) / 2 - heat[planted], 1e-3)


@dataclass(frozen=True)
class Heats:
    """Each array is (lot, rule). A rule's number means the same kind of rule for every crop."""

    rules: dict[str, list[HeatRule]]
    logs: np.ndarray  # of the heat received
    days_each: np.ndarray  # the days at harvest time that a small relative error amounts to

    @classmethod
    def of(cls, records: Records, rules: dict[str, list[HeatRule]]) -> "Heats":
        lots = records.lots
        logs, days_each = np.empty((2, len(lots), len(next(iter(rules.values())))))
        for (station, crop), rows in lots.groupby(["station", "crop"]).indices.items():
            days, daily = records.weather[station], {}
            planted, cut = (
                (lots[c].to_numpy("M8[D]")[rows] - days.start) // DAY
                for c in ("planting_date", "harvest_date")
            )
            lights = {
                power: _light(days, power) for power in {r.day_length_power for r in rules[crop]}
            }
            for number, rule in enumerate(rules[crop]):
                if (plain := rule.by_temperature) not in daily:
                    daily[plain] = daily_heat(days.tmin, days.tmax, plain)
                heat = accumulate(daily[plain] * lights[rule.day_length_power])
                total, first = received(heat, planted, cut), np.maximum(cut - NEAR_DAYS, 0)
                rate = (heat[cut + NEAR_DAYS + 1] - heat[first]) / (cut + NEAR_DAYS + 1 - first)
                logs[rows, number] = np.log(total)
                days_each[rows, number] = total / np.maximum(rate, 0.1 * total / (cut - planted))
        return cls(rules, logs, days_each)

    def choose(
        self, records: Records, design: Design, rows: np.ndarray, variances: np.ndarray
    ) -> dict[str, int]:
        """By crop: the user's rule, unless cross-validation by year clearly prefers another."""
        crops, years = (records.lots[name].to_numpy()[rows] for name in ("crop", "year"))
        chosen = dict.fromkeys(self.rules, 0)
        (seasons, season) = np.unique(years, return_inverse=True)
        if len(seasons) < FEWEST_YEARS:
            return chosen
        offs = np.empty((len(rows), self.logs.shape[1]))
        for fold in range(min(len(seasons), MOST_FOLDS)):
            held = season % MOST_FOLDS == fold
            effects = Equations(design, rows[~held], variances).effects(self.logs[rows[~held]])
            off = (
                design.matrix(rows[held], (CROP, VARIETY, STATION)) @ effects
                - self.logs[rows[held]]
            )
            offs[held] = off
        # Among the lots of one station and season, the errors that they share cancel.
        shared = (
            pd.DataFrame(offs)
            .groupby([design.levels[rows, STATION_SEASON], crops])
            .transform("mean")
        )
        errors, within = (
            np.abs(np.expm1(off.clip(-3, 3))) * self.days_each[rows]
            for off in (offs, offs - shared.to_numpy())
        )
        for crop, rules in self.rules.items():
            groups = [(crops == crop) & (years == year) for year in np.unique(years[crops == crop])]
            if len(groups) >= FEWEST_YEARS:
                means = np.mean([errors[own].mean(axis=0) for own in groups], axis=0)
                apart = within[crops == crop].mean(axis=0)
                means[apart > WORSE_WITHIN * apart[0] + 1e-9] = np.inf
                chosen[crop] = _clearly_best(rules, means, len(groups))
        return chosen


def _clearly_best(rules: list[HeatRule], errors: np.ndarray, years: int) -> int:
    """Base and cap are tried first. Then come the method and day length, which must gain double."""
    own, best = rules[0], 0
    same_light = np.array([rule.day_length_power == own.day_length_power for rule in rules])
    same_method = np.array([rule.method == own.method for rule in rules])
    for allowed, times in (same_light & same_method, 1), (same_light, 2), (True, 2):
        rival = int(np.where(allowed, errors, np.inf).argmin())
        if errors[best] - errors[rival] > max(times * LUCK / years**1.5 * errors[best], 0.05):
            best = rival
    return best
