"""Turns a request into a problem and options that a worker can take."""
