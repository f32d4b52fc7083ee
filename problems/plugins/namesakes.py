"""Lets a plug-in import a user's module that has the name of one of Deepen's internal packages.

`sys.modules` has room for only one `problems`, and in Deepen's processes that is Deepen's. So the
user's module is loaded under an alias, which `import` statements outside Deepen then get.
"""

from __future__ import annotations

import builtins
import functools
import importlib
import importlib.util
import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from deepen import packages

_PREFIX = "deepen_user_"
_ALIASES = {_PREFIX + name: name for name in packages.INTERNAL}


@functools.cache
def redirect_imports() -> None:
    """From now on, let a user's module win over an internal Deepen package of the same name.

    For example, `import problems` in a plug-in then gives the user's `problems.py`, if there is
    one. Imports in Deepen's internal packages are not affected.
    """
    packages.claim()  # or a plug-in's folder could hide a package that is not imported yet
    sys.meta_path.insert(0, _AliasFinder)
    original = builtins.__import__

    def redirected(
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        # A statement passes its module's globals, and None or a tuple. Pickle passes no globals or
        # a list, and must get Deepen's package, since numba's cache and Ray's messages name it.
        is_statement = globals is not None and not isinstance(fromlist, list)
        if is_statement and level == 0 and name.partition(".")[0] in packages.INTERNAL:
            importer = str((globals or {}).get("__name__")).partition(".")[0]
            name = name if importer in packages.INTERNAL else as_user_means(name)
        return original(name, globals, locals, fromlist, level)

    builtins.__import__ = redirected


def as_user_means(module: str) -> str:
    """Return the name under which to import the module that a user calls `module`.

    If its top-level name belongs both to one of Deepen's internal packages and to a module of the
    user's, this is an alias such as `deepen_user_problems`. Otherwise it is `module` itself.
    """
    top = module.partition(".")[0]
    if top in packages.INTERNAL and (_PREFIX + top in sys.modules or _find_namesake(top)):
        return _PREFIX + module
    return module


def _find_namesake(name: str) -> ModuleSpec | None:
    """Return the user's module of this name on Python's path, or None if there is none."""
    folders = [folder for folder in sys.path if not packages.holds_deepen(folder)]
    return PathFinder.find_spec(name, folders)


class _AliasFinder:
    """An import finder that resolves an alias such as `deepen_user_problems` to a user's module.

    The alias is needed where the module has the same name as one of Deepen's internal packages.
    """

    @staticmethod
    def find_spec(alias: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if alias not in _ALIASES or (found := _find_namesake(_ALIASES[alias])) is None:
            return None
        if found.origin:
            return importlib.util.spec_from_file_location(alias, found.origin)
        spec = ModuleSpec(alias, None, is_package=True)  # a folder without `__init__.py`
        spec.submodule_search_locations = list(found.submodule_search_locations or ())
        return spec
