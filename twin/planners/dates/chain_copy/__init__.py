"""A compiled, day-by-day copy of the chain, on which planners of dates search.

`layout` holds a case as arrays. `planting`, `harvest` and `market` mirror the chain's stages, and
`scoring` runs again only what a change touches. docs/planners.md says where it is not exact.
"""
