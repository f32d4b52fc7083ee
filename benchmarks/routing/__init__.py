"""Deepen against PyVRP, on vehicle routing."""
