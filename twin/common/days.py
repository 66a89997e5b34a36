"""Steps of the calendar. NumPy deprecates adding a bare integer to a date."""

import numpy as np

DAY = np.timedelta64(1, "D")
MONTH = np.timedelta64(1, "M")
NO_DATE = np.datetime64("NaT", "D")
NEVER = 10**6  # a day number later than every real one
