"""Independent random streams, each named by what it is for."""

import hashlib

import numpy as np

_SEPARATOR = "\x1f"  # ASCII's unit separator, so that ("ab", "c") differs from ("a", "bc")


def derive_seed(seed: int, *purpose: object) -> int:
    """Make a seed that depends on `seed` and `purpose` alone, not on which were made before it."""
    text = _SEPARATOR.join(str(part) for part in (seed, *purpose))
    digest = hashlib.sha256(text.encode()).digest()
    return int.from_bytes(digest[:8]) >> 1  # 63 bits, to fit a signed integer


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """Start the random stream for a purpose, which is any words and numbers that name it."""
    return np.random.default_rng(derive_seed(seed, *purpose))
