"""Making plans, running them through seasons, and judging the results."""
