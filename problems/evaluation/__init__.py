"""Evaluates a problem at a point, either by an independent check or by compiled machine code."""
