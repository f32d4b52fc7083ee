"""Builds a wheel that carries the kernels, compiled for a portable processor level, into dist/.

Run it with the Python of an environment in which Deepen's dependencies are installed. The kernels
fit only that version of Python, numba and llvmlite, so the wheel pins the last two.
"""

from __future__ import annotations

import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
_SOURCES = "deepen", "problems", "scheduler", "service", "workers"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        stage = Path(folder)
        for package in _SOURCES:
            ignored = shutil.ignore_patterns("__pycache__", "compiled")
            shutil.copytree(ROOT / package, stage / package, ignore=ignored)
        shutil.copy(ROOT / "README.md", stage)
        (stage / "pyproject.toml").write_text(_pinned(), encoding="utf-8")
        _compile(stage)
        build = "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", str(ROOT / "dist")
        subprocess.run([sys.executable, *build, folder], check=True)
    print(f"The wheel is in {ROOT / 'dist'}")


def _pinned() -> str:
    """Return the text of pyproject.toml, with the installed versions of numba and llvmlite."""
    text = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    return re.sub(
        r'"(numba|llvmlite)>=[^"]*"',
        lambda match: f'"{match[1]}=={importlib.metadata.version(match[1])}"',
        text,
    )


def _compile(stage: Path) -> None:
    """Compile the kernels of the copy of Deepen in `stage` into that copy."""
    with tempfile.TemporaryDirectory() as cache:
        variables = {**os.environ, "PYTHONPATH": str(stage), "DEEPEN_CACHE_DIR": cache}
        command = sys.executable, "-P", "-m", "deepen.command", "compile", "--portable"
        subprocess.run(command, env=variables, check=True, stdout=subprocess.DEVNULL)
        for marker in Path(cache).glob("*/ready-*"):
            (marker / "ready").touch()  # a wheel cannot hold an empty folder
        ignored = shutil.ignore_patterns("*.lock")
        shutil.copytree(cache, stage / "problems" / "jit" / "compiled", ignore=ignored)


if __name__ == "__main__":
    main()
