"""Names as people write them: `Early`, `early` and `EARLY ` are one variety."""

import unicodedata
from collections.abc import Iterable

import numpy as np


def unify_spellings(words: Iterable[str], known: Iterable[str] = ()) -> np.ndarray:
    """Give the words again, with one spelling for those that differ only in case or spacing.

    That spelling is the one in `known`, or else the first among the words. So ["Early", "early"]
    becomes ["Early", "Early"]. A word that is exactly a known name is never changed.
    """
    words = list(words)
    spellings = {name: name for name in known}
    new_words = [word for word in dict.fromkeys(words) if word not in spellings]
    if new_words:
        # Reversed, so that the first of several like names wins.
        first_spellings = {_normalised(name): name for name in reversed(spellings)}
        for word in new_words:
            spellings[word] = first_spellings.setdefault(_normalised(word), word)
    return np.array([spellings[word] for word in words], object)


def _normalised(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
