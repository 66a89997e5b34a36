"""Pareto fronts of plans, bred by NSGA-II."""
