"""AMPL's .nl format, text and binary."""

from problems.nl.header import Header, read_header
from problems.nl.reader import read_nl

__all__ = ["Header", "read_header", "read_nl"]
