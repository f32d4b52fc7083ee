"""Computes the duals of a point, and tests whether the point is stationary."""
