"""The one definition of ripeness: its forms for one lot and for arrays, against plain counting."""

import numpy as np
import pytest

from twin.common.days import NEVER
from twin.weather.heat import accumulate
from twin.weather.ripening import (
    bypass_days,
    gdu_past_ripe,
    gdus_past_ripe,
    ripe_day,
    ripe_days,
)

DAYS = 40
LOTS = 60


@pytest.mark.parametrize("seed", range(5))
def test_all_forms_agree_with_counting_day_by_day(seed):
    # Tenths of a GDU make exact ties common, and do not add up exactly as floats.
    rng = np.random.default_rng(seed)
    daily_tenths = rng.integers(0, 4, (2, DAYS))
    need_tenths = rng.integers(1, 50, LOTS)
    end_tenths = rng.integers(0, 10, LOTS)
    series = rng.integers(2, size=LOTS)
    planted = rng.integers(15, size=LOTS)
    max_days = rng.choice([12, NEVER], LOTS)
    heat = accumulate(daily_tenths / 10)
    need = need_tenths / 10
    ripe_by = planted + max_days

    ripe = ripe_days(heat, series, planted, need, max_days)
    bypassed = bypass_days(heat, series, planted, need, end_tenths / 10)
    past_ripe = [gdus_past_ripe(heat, series, planted, need, ripe_by, day) for day in range(DAYS)]

    for lot in range(LOTS):
        lot_heat = heat[series[lot]]
        assert ripe[lot] == ripe_day(lot_heat, planted[lot], need[lot], max_days[lot], 0)
        for day in range(DAYS):
            surplus = daily_tenths[series[lot], planted[lot] : day + 1].sum() - need_tenths[lot]
            if day >= ripe_by[lot]:
                surplus = max(surplus, 0)
            assert (day >= ripe[lot]) == (surplus >= 0)
            assert (day >= bypassed[lot]) == (surplus > end_tenths[lot])
            alone = gdu_past_ripe(lot_heat, planted[lot], need[lot], ripe_by[lot], day)
            assert alone == past_ripe[day][lot] == pytest.approx(surplus / 10)
