"""Loads kernels from Deepen's cache or from those that came with a wheel, and saves new ones."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

import filelock
from numba.core import caching

from problems.jit import cache, portable


class _ByFingerprint(caching.UserProvidedCacheLocator):
    """A cache locator that stores a kernel under a digest of its sources, not under their path.

    Numba's own locators would miss a change to a function that the kernel calls from another file,
    and would compile again for each copy of Deepen.
    """

    def get_cache_path(self) -> str:
        return str(cache.own_folder() / self.get_source_stamp())

    def get_source_stamp(self) -> str:
        return cache.fingerprint(Path(self._py_file))

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> Any:
        return cls(py_func, py_file)  # numba would first demand a folder that can be written


class _Results(caching.CompileResultCacheImpl):
    _locator_classes = [_ByFingerprint]


class KernelCache(caching.FunctionCache):
    """The cache of one kernel. It works where nothing can be written, and then saves nothing."""

    _impl_class = _Results

    def _load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the kernel for this processor or else a portable one, or None if there is none."""
        stamp = self._impl.locator.get_source_stamp()
        signature, (system, *processor), code = self._index_key(sig, target_context.codegen())
        folders = [folder / stamp for folder in cache.folders()]
        for level in (processor, [portable.processor_level(), ""]):
            for folder in filter(Path.is_dir, folders):
                index = caching.IndexDataCacheFile(str(folder), self._impl.filename_base, stamp)
                with contextlib.suppress(OSError):
                    data = index.load((signature, (system, *level), code))
                    if data is not None and (level is processor or portable.runs_here()):
                        cache.mark_as_used(folder)
                        return self._impl.rebuild(target_context, data)
        return None

    def _save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            Path(self.cache_path).mkdir(parents=True, exist_ok=True)
            # Two processes could otherwise give the same file to two versions of the kernel.
            with filelock.FileLock(Path(self.cache_path, "save.lock")):
                super()._save_overload(sig, data)
