"""Heat units, and the day on which they ripen a lot."""

import numpy as np

from twin.case.schema import Crop

TOLERANCE_GDU = 1e-6


def daily_heat(tmin_c: np.ndarray, tmax_c: np.ndarray, crop: Crop) -> np.ndarray:
    low, high = (t * 1.8 + 32 if crop.scale == "F" else t for t in (tmin_c, tmax_c))
    return (np.clip(low, crop.base, crop.cap) + np.clip(high, crop.base, crop.cap)) / 2 - crop.base


def accumulate(gdu: np.ndarray) -> np.ndarray:
    """The heat before each day, along the last axis, which grows by one."""
    total = np.zeros((*gdu.shape[:-1], gdu.shape[-1] + 1))
    np.cumsum(gdu, axis=-1, out=total[..., 1:])
    return total


def ripe_days(
    accumulated: np.ndarray, planted: np.ndarray, required: np.ndarray, max_days: int | None
) -> np.ndarray:
    """The day on which each lot is ripe, or the number of days if it never is."""
    days = len(accumulated) - 1
    planted = np.minimum(planted, days)
    ripe = np.searchsorted(accumulated, accumulated[planted] + (required - TOLERANCE_GDU)) - 1
    ripe = np.maximum(ripe, planted)
    return ripe if max_days is None else np.minimum(ripe, planted + max_days)
