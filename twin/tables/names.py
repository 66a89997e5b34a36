"""Names as people write them: `Early`, `early` and `EARLY ` are one variety."""

import unicodedata
from collections.abc import Iterable

import numpy as np


def same_names(words: Iterable[str], known: Iterable[str] = ()) -> np.ndarray:
    """Each word as `known` spells it, or else as it was first written.

    Known names that differ only in letter case or spacing stay apart.
    """
    words, spelt = list(words), {name: name for name in known}
    if new := [word for word in dict.fromkeys(words) if word not in spelt]:
        first = {_key(name): name for name in reversed(spelt)}
        spelt |= {word: first.setdefault(_key(word), word) for word in new}
    return np.array([spelt[word] for word in words], object)


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
