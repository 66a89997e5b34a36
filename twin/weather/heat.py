"""Heat units, and the day on which they ripen a lot."""

import numpy as np

from twin.case.crops import HeatRule

TOLERANCE_GDU = 1e-6


def daily_heat(tmin_c: np.ndarray, tmax_c: np.ndarray, rule: HeatRule) -> np.ndarray:
    low, high = (t * 1.8 + 32 if rule.scale == "F" else t for t in (tmin_c, tmax_c))
    if rule.method == "average":
        return np.clip((low + high) / 2, rule.base, rule.cap) - rule.base
    if rule.method == "sine":
        above = _sine_above(low, high, rule.base) - _sine_above(low, high, rule.cap)
        return np.maximum(above, 0)
    return (np.clip(low, rule.base, rule.cap) + np.clip(high, rule.base, rule.cap)) / 2 - rule.base


def _sine_above(low: np.ndarray, high: np.ndarray, limit: float) -> np.ndarray:
    """The day's mean excess over a limit, if temperature follows one sine wave."""
    excess, swing = (low + high) / 2 - limit, np.abs(high - low) / 2
    crossing = np.arcsin(np.clip(-excess / np.maximum(swing, 1e-12), -1, 1))
    partly = (excess * (np.pi / 2 - crossing) + swing * np.cos(crossing)) / np.pi
    return np.where(excess <= -swing, 0.0, partly)


def daylight_hours(latitude: float, calendar_days: np.ndarray) -> np.ndarray:
    """From sunrise to sunset, by the sun's declination on days counted from 1 January."""
    declination = 0.409 * np.sin(2 * np.pi * (calendar_days + 1) / 366 - 1.39)
    return (
        24 / np.pi * np.arccos(np.clip(-np.tan(np.radians(latitude)) * np.tan(declination), -1, 1))
    )


def light_factor(latitude: float | None, calendar_days: np.ndarray, power: float) -> np.ndarray:
    """On a day's heat. A power of 1 gives the usual photothermal units, scaled to a 12-hour day."""
    return (daylight_hours(latitude or 0, calendar_days) / 12) ** power


def accumulate(gdu: np.ndarray) -> np.ndarray:
    """The heat before each day, along the last axis, which grows by one."""
    total = np.zeros((*gdu.shape[:-1], gdu.shape[-1] + 1))
    np.cumsum(gdu, axis=-1, out=total[..., 1:])
    return total
