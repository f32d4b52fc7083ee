"""A file that holds back some of the disk, so that jobs can be deleted when the rest is full."""

from __future__ import annotations

import contextlib
import os
import shutil
from pathlib import Path

_MOST_BYTES = 32 * 2**20
_MOST_SHARE = 0.25  # of a small disk


class Reserve:
    """The file `reserve` in a data folder. Without a folder, its methods do nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder and folder / "reserve"

    def size(self) -> int:
        """Return the bytes that the reserve should hold."""
        if not self._path:
            return 0
        return min(_MOST_BYTES, int(_MOST_SHARE * shutil.disk_usage(self._path.parent).total))

    def release(self) -> None:
        if self._path:
            with contextlib.suppress(OSError):
                self._path.unlink()

    def refill(self) -> None:
        """Grow the file to its size, or as far as the disk allows."""
        if not self._path:
            return
        with contextlib.suppress(OSError), self._path.open("ab") as file:
            size = min(self.size(), file.tell() + shutil.disk_usage(self._path.parent).free)
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                file.write(bytes(max(size - file.tell(), 0)))
