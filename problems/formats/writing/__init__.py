"""Writes a problem as a .nl or an MPS file, so that another solver can read it."""
