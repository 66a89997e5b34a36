"""Independent random streams, each named by what it is for."""

import hashlib

import numpy as np


def derive(seed: int, *purpose: object) -> int:
    """A seed that depends on `seed` and `purpose` alone, never on the order of the work."""
    text = "\x1f".join(str(part) for part in (seed, *purpose))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 1


def stream(seed: int, *purpose: object) -> np.random.Generator:
    return np.random.default_rng(derive(seed, *purpose))
