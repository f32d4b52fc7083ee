"""Deepen beside other solvers, on a folder of problems, with one limit and one check."""
