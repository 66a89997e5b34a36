"""Planners of how much of what to plant."""
