"""Where compiled kernels are kept."""

from __future__ import annotations

import os
from pathlib import Path

VARIABLE = "DEEPEN_CACHE_DIR"


def cache_root() -> Path:
    """Ray's processes get a private HOME, so whoever starts them passes this on in VARIABLE."""
    if folder := os.environ.get(VARIABLE):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "deepen"
