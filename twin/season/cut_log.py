"""A lot's reported shares, by date, so that a later report leaves the earlier cuts as they were.

As text, a log reads "2027-06-11 0.3 north; 2027-06-13 0.6 south".
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from twin.common.days import DAY

_DATE = r"\d{4}-\d\d-\d\d"


class Progress(NamedTuple):
    date: np.datetime64
    share: float  # cut by the end of that day
    site: str  # that took what was cut since the entry before, if known


def entries(log: str) -> list[Progress]:
    """Raises ValueError for text that is no log."""
    found: list[Progress] = []
    for part in re.split(rf"; (?={_DATE} )", log) if log else ():
        date, share, *site = part.split(" ", 2)
        entry = Progress(np.datetime64(date, "D"), float(share), "".join(site))
        in_order = not found or (found[-1].date <= entry.date and found[-1].share <= entry.share)
        if not (re.fullmatch(_DATE, date) and 0 < entry.share <= 1 and in_order):
            raise ValueError(part)
        found.append(entry)
    return found


def is_log(text: str, as_of: np.datetime64, sites: list[str]) -> bool:
    try:
        return all(entry.date <= as_of and entry.site in ("", *sites) for entry in entries(text))
    except ValueError:
        return False


def _text(log: Iterable[Progress]) -> str:
    return "; ".join(f"{date} {share:.12g} {site}".rstrip() for date, share, site in log)


def with_report(log: str, new: Progress) -> str:
    """A larger share is further cutting. Any other corrects the entries that reach it."""
    old, new = entries(log), new._replace(share=float(f"{new.share:.12g}"))
    kept = [entry for entry in old if entry.share < new.share and entry.date <= new.date]
    if len(kept) == len(old) or old[len(kept)].date >= new.date:
        return _text([*kept, new])
    first = old[len(kept)]
    moved = new.site not in ("", old[-1].site)
    reached = Progress(first.date, new.share, new.site if moved else first.site)
    # The repeat says that nothing more was cut up to its date.
    return _text([*kept, reached] + ([new] if new.share < 1 else []))


def with_pause(log: str, until: np.datetime64) -> str:
    """Nothing more was cut up to the end of that day."""
    last = entries(log)[-1:]
    return with_report(log, last[0]._replace(date=until)) if last and last[0].date < until else log


def continued(log: str, later: str) -> str:
    """The `later` log, after those entries of the other that it does not cover."""
    first = entries(later)[0]
    kept = _text(e for e in entries(log) if e.date < first.date and e.share < first.share)
    return f"{with_pause(kept, first.date - DAY)}; {later}" if kept else later
