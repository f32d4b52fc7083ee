"""Rounding and branching on the continuous relaxation."""
