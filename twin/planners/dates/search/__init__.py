"""The search for dates, varieties and optional lots, on the compiled engine."""
