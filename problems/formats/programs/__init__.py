"""Linear and quadratic programs in MPS and LP files.

Both formats are parsed here and not by HiGHS, whose readers leave out tiny or repeated entries and
some sections without an error, and whose order of rows may change from one version to the next.
"""

from problems.formats.programs.reader import FORMATS, format_of, read_program

__all__ = ["FORMATS", "format_of", "read_program"]
