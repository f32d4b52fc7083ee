"""Constrained simulated annealing with moves that keep structure."""
