"""Planners of planting dates."""
