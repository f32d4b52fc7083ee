"""Where compiled kernels are cached, and how an outdated kernel is detected."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

import filelock

from deepen.folders import cache_folder

VARIABLE = "DEEPEN_CACHE_DIR"
_IMPORT = re.compile(r"^from ((?:workers|problems)[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_ROOT = Path(__file__).parents[2]


def cache_root() -> Path:
    """Return the folder of the cache.

    Ray's processes get a private HOME, so the code that starts them must pass this folder on in the
    environment variable that `VARIABLE` names.
    """
    if folder := os.environ.get(VARIABLE):
        return Path(folder)
    return cache_folder()


@contextlib.contextmanager
def one_compiler() -> Iterator[None]:
    """Hold a file lock, so that only the first process to arrive fills the cache.

    The other processes wait until the first has finished, and then load the kernels in parallel.
    """
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # a cache that is read-only has been filled already
            cache_root().mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(cache_root() / "compile.lock")
            try:
                stack.enter_context(lock.acquire(blocking=False))
            except filelock.Timeout:
                lock.acquire()
                lock.release()
        yield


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
        _ROOT / name.replace(".", "/")
        for module, names in _IMPORT.findall(text)
        for name in (module, *(f"{module}.{member}" for member in re.findall(r"\w+", names)))
    )
    files = (file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py"))
    return hashlib.sha256(text.encode()).digest(), [file for file in files if file.is_file()]
