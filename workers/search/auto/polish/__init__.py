"""A sparse interior-point solver for the continuous variables."""
