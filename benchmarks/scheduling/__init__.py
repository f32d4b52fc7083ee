"""Deepen against CP-SAT, on job shops and projects."""
