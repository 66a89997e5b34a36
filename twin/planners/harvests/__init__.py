"""Planners of when to cut."""
