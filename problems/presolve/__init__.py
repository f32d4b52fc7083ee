"""Simpler models of a problem, each with the way back to a point of the problem as submitted."""
