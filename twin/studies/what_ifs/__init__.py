"""Running plans at many points. A point is one set of changes to the case or the policy.

Three public functions start such a study:

- `evaluating.evaluate` gives the full results at each row of the user's own design.
- `sweeping.sweep` tries every combination of some values, or compares named options.
- `exploring.explore` samples ranges, to find which keys matter and where a plan fails.

All three take the same steps. `design` checks the points, and `running` divides them into chunks
for the workers. `points` runs each chunk, and `stacking` joins the results. For a sweep or an
exploration, `outcomes` then reduces the results to a row for each point and plan.
"""
