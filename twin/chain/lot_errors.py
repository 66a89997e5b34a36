"""Random errors in lots' heat needs and yields."""

import math

import numpy as np

from twin.case.case import Case
from twin.chain.ledger import Ledger, member_draws


def error_factors(case: Case, spread: float, rng: np.random.Generator) -> np.ndarray:
    """One season's lognormal factors with mean one, each lot's partly shared with the others."""
    shared = case.spec.field.shared_error
    score = math.sqrt(shared) * rng.standard_normal()
    scores = score + math.sqrt(1 - shared) * rng.standard_normal(len(case.lots))
    sigma = math.sqrt(math.log1p(spread**2))
    return np.exp(sigma * scores - sigma**2 / 2)


def lot_errors(case: Case, seed: int, member: object, purpose: str) -> np.ndarray | float:
    """Of "heat" needs or of "yield". Planners call this too, and so meet the chain's own draws."""
    field = case.spec.field
    spread = field.heat_need_error if purpose == "heat" else field.yield_error
    return error_factors(case, spread, member_draws(seed, member, purpose)) if spread else 1.0


def errors_in(ledger: Ledger, purpose: str) -> np.ndarray | float:
    return lot_errors(ledger.case, ledger.seed, ledger.member, purpose)
