"""Searching permutations: moves that keep them valid, and annealers for two common costs."""
