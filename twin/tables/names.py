"""Names as people write them: `Early`, `early` and `EARLY ` are one variety."""

import unicodedata
from collections.abc import Iterable

import numpy as np


def same_names(words: Iterable[str], known: Iterable[str] = ()) -> np.ndarray:
    """Spell each word as `known` does, or else as the word was first written.

    Known names that differ only in letter case or spacing stay apart.
    """
    words = list(words)
    spellings = {name: name for name in known}
    new_words = [word for word in dict.fromkeys(words) if word not in spellings]
    if new_words:
        first_spellings = {_normalised(name): name for name in reversed(spellings)}
        for word in new_words:
            spellings[word] = first_spellings.setdefault(_normalised(word), word)
    return np.array([spellings[word] for word in words], object)


def _normalised(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
