"""Proves a bound on the cost, or that no point is feasible. No claim rests on a guess."""
