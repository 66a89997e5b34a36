"""The compiled engine: a loop over the days, with the same rules and order of events as SimPy's."""
