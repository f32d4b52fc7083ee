"""The user's default folders for Deepen's data and for its cache."""

from __future__ import annotations

import os
from pathlib import Path

import platformdirs

_NAME = "deepen"


def data_folder() -> Path:
    """Return the folder in which a service stores its jobs by default."""
    usual = platformdirs.user_data_path(_NAME, appauthor=False)
    return _existing_xdg_folder("XDG_DATA_HOME", "~/.local/share") or usual


def cache_folder() -> Path:
    """Return the folder in which compiled kernels are kept by default."""
    usual = platformdirs.user_cache_path(_NAME, appauthor=False)
    return _existing_xdg_folder("XDG_CACHE_HOME", "~/.cache") or usual


def _existing_xdg_folder(variable: str, default: str) -> Path | None:
    """Return Deepen's folder under the XDG convention if that folder exists, and otherwise None.

    Earlier releases used this folder on every system, even if the variable held a relative path.
    """
    folder = Path(os.environ.get(variable) or os.path.expanduser(default), _NAME)
    return folder if os.path.isdir(folder) else None
