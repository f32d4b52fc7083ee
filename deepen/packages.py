"""Makes Deepen's own processes find its internal packages, whatever else is on Python's path.

These packages have common names, so a user may well have a `service.py` or a `problems.py` that
Python would find first. Never call `claim` in a user's process, where the names are the user's.
"""

from __future__ import annotations

import importlib.util
import os
import sys
from collections.abc import Iterable
from importlib.machinery import PathFinder

INTERNAL = ("problems", "scheduler", "service", "workers")
ROOT = os.path.dirname(os.path.dirname(__file__))  # the folder that holds `deepen` and those four


def claim(names: Iterable[str] = INTERNAL) -> None:
    """Import these internal packages from `ROOT`, so that later imports of the names get them."""
    for name in set(names) - set(claimed()):
        spec = PathFinder.find_spec(name, [ROOT])
        if spec is None or spec.loader is None:
            raise ModuleNotFoundError(f"Deepen's package {name} is missing from {ROOT}", name=name)
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)


def claimed() -> list[str]:
    """Return the names of the internal packages that this process has imported from `ROOT`."""
    return [name for name in INTERNAL if _is_imported_from_root(name)]


def holds_deepen(folder: str) -> bool:
    """Return whether this folder of Python's path has a copy of Deepen in it."""
    return os.path.isfile(os.path.join(str(folder), "deepen", "packages.py"))


def _is_imported_from_root(name: str) -> bool:
    file = getattr(sys.modules.get(name), "__file__", None)
    own = os.path.join(ROOT, name, "__init__.py")
    return file is not None and os.path.realpath(file) == os.path.realpath(own)
