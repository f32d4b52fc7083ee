"""Batches: one problem, solved for each of many scenarios."""
