"""Pareto fronts of published problems, beside those of pymoo's NSGA-II."""
