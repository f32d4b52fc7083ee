"""Evaluates a user's black-box functions for a job, on the user's own machine."""
