"""The two-stage planner of dates: sow first, and harvest as each season then allows."""
