"""In season: what is still to be lost, by cause and by day."""

import numpy as np

CAUSES = ("abandoned", "waste", "frosted", "unripe", "unplanted", "spoiled", "unsold")
GRADUAL = ("spoiled", "unsold")  # a little is lost on most days, which marks none of them


class ComingLosses:
    def __init__(self, today: int, sites: int, days: int) -> None:
        self.today, self.by_cause, self.by_day = (
            today,
            np.zeros(len(CAUSES)),
            np.zeros((sites, days)),
        )

    def add(self, cause: str, site: int, day: int, quantity: float) -> None:
        day = min(day, self.by_day.shape[1] - 1)
        if day > self.today and cause in CAUSES:
            self.by_cause[CAUSES.index(cause)] += quantity
            self.by_day[site, day] += quantity * (cause not in GRADUAL)

    def close(self) -> dict[str, np.ndarray]:
        return {"coming_loss": self.by_cause, "daily_loss": self.by_day}
