"""Keeps calls in a file, one JSON object per line, so that a later solve need not repeat them."""

from __future__ import annotations

import contextlib
import json
import os
from pathlib import Path

from deepen.errors import DeepenError, warn
from deepen.simulators.evaluators import Record


class Journal:
    """A file of calls. `records` holds the calls that were in the file when it was opened."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path, self._unwritten = Path(path), b""
        try:
            self._path.open("ab").close()  # fail now, and not after an expensive first call
            content = self._path.read_bytes()
        except OSError as error:
            raise DeepenError(f"cannot keep calls in {path}: {error.strerror}") from None
        *lines, rest = content.split(b"\n")
        self.records = [self._read(line, n) for n, line in enumerate(lines, 1) if line.strip()]
        if rest.strip():
            self._repair_last_line(rest, len(lines) + 1, len(content))

    def _repair_last_line(self, rest: bytes, number: int, size: int) -> None:
        """End a last line that has no line break, or remove the line if a crash cut it short."""
        try:
            self.records.append(self._read(rest, number))
        except DeepenError:
            if not (rest.startswith(b'{"function"') or b'{"function"'.startswith(rest)):
                raise
            os.truncate(self._path, size - len(rest))
        else:
            self._append(b"\n")

    def _read(self, line: bytes, number: int) -> Record:
        try:
            if isinstance(record := json.loads(line), dict) and "arguments" in record:
                return record
        except ValueError:
            pass
        raise DeepenError(f"{self._path}, line {number}: this is not a call. Name another file")

    def add(self, record: Record) -> None:
        """Append a call to the file, and wait until it is on the disk."""
        own = {"function": record["function"], **record}
        own.pop("number", None)
        self._append(json.dumps(own).encode() + b"\n")

    def _append(self, data: bytes) -> None:
        """Append data, or else warn and keep it for the next time. The solve goes on regardless."""
        was_failing, size = bool(self._unwritten), None
        self._unwritten += data
        try:
            with self._path.open("ab") as file:
                size = file.tell()
                file.write(self._unwritten)
                file.flush()
                os.fsync(file.fileno())
            self._unwritten = b""
        except OSError as error:
            with contextlib.suppress(OSError):
                if size is not None:
                    os.truncate(self._path, size)  # so that no half of a line stays
            if not was_failing:
                reason = f"cannot keep calls in {self._path}: {error.strerror}"
                warn(f"{reason}. The job still has them, in job.calls()")
