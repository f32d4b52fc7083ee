"""The duals of a point, and whether it is a local optimum at all."""
