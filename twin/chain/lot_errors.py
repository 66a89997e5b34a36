"""Random errors in heat needs and yields. Planners call these too, and so meet the chain's draws.

All are lognormal factors with a mean of one.
"""

import math

import numpy as np

from twin.case.case import Case
from twin.chain.ledger import member_draws


def yield_errors(case: Case, seed: int, member: object) -> np.ndarray | float:
    """By lot."""
    if not (spread := case.spec.field.yield_error):
        return 1.0
    return _factors(spread, _scores(case, "yield", member_draws(seed, member, "yield")))


def need_errors(case: Case, seed: int, member: object) -> np.ndarray:
    """By row of `Case.options`. Doubt about a variety or a station falls on all of its lots."""
    if not case.has_heat_errors:
        return np.ones(len(case.options))
    lots, varieties, doubts, places = case.remembered("error layout", lambda: _layout(case))
    rng = member_draws(seed, member, "heat")
    by_lot = _factors(case.spec.field.heat_need_error, _scores(case, "heat", rng))
    if places.any():
        by_lot *= _factors(places, rng.standard_normal(len(places)))[case.lot_stations]
    if not doubts.any():
        return by_lot[lots]
    return by_lot[lots] * _factors(doubts, rng.standard_normal(varieties.max() + 1)[varieties])


def _layout(case: Case) -> tuple[np.ndarray, ...]:
    options = case.options
    return (
        options["lot"].to_numpy(),
        options.groupby(["crop", "variety"]).ngroup().to_numpy(),
        options["required_gdus_error"].to_numpy(),
        np.array([place.heat_factor_error for place in case.weather_files.values()]),
    )


def _scores(case: Case, purpose: str, rng: np.random.Generator) -> np.ndarray:
    """Standard normal by lot, in parts: the season's, the lot's own, and its station's."""
    season, station = case.spec.field.error_shares(purpose)
    scores = math.sqrt(season) * rng.standard_normal()
    own = scores + math.sqrt(max(1 - season - station, 0)) * rng.standard_normal(len(case.lots))
    if station:
        own += math.sqrt(station) * rng.standard_normal(len(case.stations))[case.lot_stations]
    return own


def _factors(spread: np.ndarray | float, scores: np.ndarray) -> np.ndarray:
    sigma = np.sqrt(np.log1p(spread**2))
    return np.exp(sigma * scores - sigma**2 / 2)
