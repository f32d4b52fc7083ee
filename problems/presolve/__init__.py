"""Presolve: simpler models of a problem, whose points map back to the problem as submitted."""
