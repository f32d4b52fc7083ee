"""The jitted searches. Nothing here knows Ray; `solver.Solver` is the way in."""
