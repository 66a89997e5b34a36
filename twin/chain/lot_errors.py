"""Random errors in lots' heat needs and yields."""

import math

import numpy as np

from twin.case.case import Case
from twin.chain.ledger import Ledger


def error_factors(case: Case, spread: float, rng: np.random.Generator) -> np.ndarray:
    """One season's lognormal factors with mean one, each lot's partly shared with the others."""
    shared = case.spec.field.shared_error
    score = math.sqrt(shared) * rng.standard_normal()
    scores = score + math.sqrt(1 - shared) * rng.standard_normal(len(case.lots))
    sigma = math.sqrt(math.log1p(spread**2))
    return np.exp(sigma * scores - sigma**2 / 2)


def errors_in(ledger: Ledger, purpose: str, spread: float) -> np.ndarray | float:
    return error_factors(ledger.case, spread, ledger.draws(purpose)) if spread else 1.0
