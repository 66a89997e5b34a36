"""Questions that take many runs: stability, tuning, what-ifs, and explaining a plan."""
