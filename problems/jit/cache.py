"""Where compiled kernels are cached, and how an outdated kernel is detected."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import re
import shutil
import tempfile
import time
from pathlib import Path

from deepen.folders import cache_folder
from problems.jit import portable

VARIABLE = "DEEPEN_CACHE_DIR"
_IMPORT = re.compile(r"^from ((?:workers|problems)[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
ROOT = Path(__file__).parents[2]
_SHIPPED = Path(__file__).with_name("compiled")  # only a wheel from `make wheel` has this folder
# Seconds. Copies of Deepen share the cache, so another version's kernels may still be in use.
_KEPT_UNUSED = 7 * 24 * 3600


def cache_root() -> Path:
    """Return the folder of the cache.

    Ray's processes get a private HOME, so the code that starts them must pass this folder on in the
    environment variable that `VARIABLE` names.
    """
    if folder := os.environ.get(VARIABLE):
        return Path(folder)
    return cache_folder()


def own_folder() -> Path:
    """Return the folder in the cache for kernels of the installed numba and llvmlite."""
    return cache_root() / _compiler_name()


def folders() -> list[Path]:
    """Return the folders to look for kernels in: the cache's, and the wheel's if those fit here."""
    shipped = _SHIPPED / _compiler_name()
    return [own_folder(), shipped] if shipped.is_dir() and portable.runs_here() else [own_folder()]


@functools.cache
def _compiler_name() -> str:
    return "-".join(f"{name}-{importlib.metadata.version(name)}" for name in ("numba", "llvmlite"))


def is_writable() -> bool:
    """Return whether kernels can be saved in the cache. Its folder is made if necessary."""
    try:
        own_folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=own_folder()).close()
    except OSError:
        return False
    return True


def mark_as_used(folder: Path) -> bool:
    """Keep a folder of kernels from `remove_unused`, and return whether the folder exists."""
    with contextlib.suppress(OSError):  # the cache may be read-only
        os.utime(folder)
    return os.path.isdir(folder)


def remove_unused() -> None:
    """Remove the kernels, of any version of Deepen or numba, that nothing has loaded for a week."""
    for folder in cache_root().glob("numba-[0-9]*/*"):
        with contextlib.suppress(OSError):
            if folder.stat().st_mtime < time.time() - _KEPT_UNUSED:
                shutil.rmtree(folder)
                folder.parent.rmdir()  # which fails unless it is empty now


@functools.cache
def fingerprint(path: Path) -> str:
    """Return a digest of a source file and of all its direct and indirect project imports."""
    digests, waiting = {}, [path]
    while waiting:
        if (source := waiting.pop()) not in digests:
            digests[source], imported = _scan(source)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()[:16]


@functools.cache
def _scan(path: Path) -> tuple[bytes, list[Path]]:
    """Return the digest of one file, and the project files that it imports at its top level."""
    text = path.read_text(encoding="utf-8")
    stems = (
        ROOT / name.replace(".", "/")
        for module, names in _IMPORT.findall(text)
        for name in (module, *(f"{module}.{member}" for member in re.findall(r"\w+", names)))
    )
    files = (file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py"))
    return hashlib.sha256(text.encode()).digest(), [file for file in files if file.is_file()]
