"""Random errors in heat needs and yields. Planners call these too, and so get the same draws.

All are lognormal factors with a mean of one. A *spread* is such a factor's standard deviation. A
lot's error has a part that all lots share in a season, a part that the lots of its station share,
and a part of its own. A heat need may also have an error for a whole variety or station. In season,
a `Belief` that has learned from the reports replaces these distributions.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.case.case import Case
from twin.chain.belief import Belief
from twin.chain.known import Known
from twin.common.seeds import stream


class _ErrorLayout(NamedTuple):
    """Which options share an error in their heat needs, and how large the shared errors are."""

    lots: np.ndarray  # each option's lot
    varieties: np.ndarray  # each option's variety, numbered across all crops
    variety_spreads: np.ndarray  # by option, the spread of its variety's error
    station_spreads: np.ndarray  # by station, the spread of its error


def member_draws(seed: int, member: object, *purpose: object) -> np.random.Generator:
    """Give a member's random stream for a purpose.

    It is the same for every plan and rule, so that they are compared on common draws.
    """
    return stream(seed, "chain", member, *purpose)


def yield_errors(
    case: Case, seed: int, member: object, known: Known | None = None
) -> np.ndarray | float:
    """Draw a member's factor on each lot's yield, or give 1.0 if yields have no error."""
    if known and known.yields:
        return known.yields.draw(member_draws(seed, member, "yield"))
    spread = case.spec.field.yield_error
    if not spread:
        return 1.0
    scores = _lot_scores(case, "yield", member_draws(seed, member, "yield"))
    return _lognormal_factors(spread, scores)


def need_errors(case: Case, seed: int, member: object, known: Known | None = None) -> np.ndarray:
    """Draw a member's factor on the heat need of each row of `Case.options`.

    The error of a variety or of a station applies to all of its lots.
    """
    if known and known.needs:
        return known.needs.draw(member_draws(seed, member, "heat"))
    if not case.has_heat_errors:
        return np.ones(len(case.options))

    layout = case.remembered("error layout", lambda: _error_layout(case))  # cached on the case
    rng = member_draws(seed, member, "heat")
    by_lot = _lognormal_factors(case.spec.field.heat_need_error, _lot_scores(case, "heat", rng))
    if layout.station_spreads.any():
        station_scores = rng.standard_normal(len(layout.station_spreads))
        by_lot *= _lognormal_factors(layout.station_spreads, station_scores)[case.lot_stations]

    by_option = by_lot[layout.lots]
    if layout.variety_spreads.any():
        variety_scores = rng.standard_normal(layout.varieties.max() + 1)
        by_option *= _lognormal_factors(layout.variety_spreads, variety_scores[layout.varieties])
    return by_option


def prior(case: Case, purpose: str) -> Belief:
    """Give the distribution of errors before any report. `purpose` is "heat" or "yield"."""
    layout = _error_layout(case)
    field = case.spec.field
    if purpose == "yield":
        lots = np.arange(len(case.lots))
        sigma = _log_sigma(field.yield_error)
    else:
        lots = layout.lots
        sigma = _log_sigma(field.heat_need_error)
    season_share, station_share = field.error_shares(purpose)  # of the variance

    is_at_station = np.eye(len(case.stations))[case.lot_stations[lots]]
    columns = [
        np.full(len(lots), sigma * math.sqrt(season_share)),
        is_at_station * sigma * math.sqrt(station_share),
    ]
    if purpose == "heat":
        uncertain_varieties = np.unique(layout.varieties[layout.variety_spreads > 0])
        is_of_variety = layout.varieties[:, None] == uncertain_varieties
        columns.append(is_at_station * _log_sigma(layout.station_spreads))
        columns.append(is_of_variety * _log_sigma(layout.variety_spreads[:, None]))
    loadings = np.column_stack(columns)

    lot_share = max(1 - season_share - station_share, 0)
    lot_sigma = np.full(len(lots), sigma * math.sqrt(lot_share))
    centre = -((loadings**2).sum(axis=1) + lot_sigma**2) / 2  # so that each factor's mean is one
    nonzero_loadings = loadings[:, loadings.any(axis=0)]
    return Belief(centre, nonzero_loadings, lot_sigma, lots)


def _error_layout(case: Case) -> _ErrorLayout:
    def number_varieties() -> np.ndarray:
        return case.options.groupby(["crop", "variety"]).ngroup().to_numpy()

    stations = case.weather_files.values()  # each station's settings
    return _ErrorLayout(
        lots=case.option_column("lot"),
        varieties=case.shared.cached("varieties", number_varieties),
        variety_spreads=case.option_column("required_gdus_error"),
        station_spreads=np.array([station.heat_factor_error for station in stations]),
    )


def _lot_scores(case: Case, purpose: str, rng: np.random.Generator) -> np.ndarray:
    """Draw a standard normal score for each lot: the season's part, its own, and its station's."""
    season_share, station_share = case.spec.field.error_shares(purpose)
    lot_share = max(1 - season_share - station_share, 0)

    season_part = math.sqrt(season_share) * rng.standard_normal()
    scores = season_part + math.sqrt(lot_share) * rng.standard_normal(len(case.lots))
    if station_share:
        station_scores = rng.standard_normal(len(case.stations))
        scores += math.sqrt(station_share) * station_scores[case.lot_stations]
    return scores


def _lognormal_factors(spread: np.ndarray | float, scores: np.ndarray) -> np.ndarray:
    """Turn standard normal scores into factors with mean 1 and standard deviation `spread`."""
    sigma = _log_sigma(spread)
    return np.exp(sigma * scores - sigma**2 / 2)


def _log_sigma(spread: np.ndarray | float) -> np.ndarray:
    """Give the standard deviation of the logarithm of a factor with mean 1 and this spread."""
    return np.sqrt(np.log1p(spread**2))
