"""Decides which run comes next. This package uses no Ray, numba, HTTP or clock."""
