"""The search for dates, varieties and optional lots, on the compiled engine.

Each module builds on those below it.

searcher: sets a case up for the search.
annealing: the schedule of temperatures, members and runs.
trial: the case as the search sees it, and one plan's cost in each member.
racing: the inner loop, which accepts or rejects each move.
scoring, replay, checkpoints: what a move does to one member's cost.
limits: keeps a move within the limits on the plan.
moves: the changes that may be tried.
"""
