"""The problems of a comparison, and the rules that every solver gets."""

from __future__ import annotations

import csv
import functools
import gzip
import json
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems import catalogue
from problems.formats.files import decode_file

Floats = NDArray[np.float64]

SOLVED = 1e-4  # the gap to the best known value, over max(1, |best|)


@dataclass(frozen=True)
class Rules:
    seconds: float
    tolerance: float
    seed: int


@dataclass(frozen=True)
class Case:
    path: Path
    best: float | None  # in the problem's own sense

    @property
    def name(self) -> str:
        return f"{self.path.parent.name}/{self.path.stem}"

    def source(self) -> Any:
        return decode_file(self.path.read_bytes(), self.path.name)


def find_cases(folder: Path, every: int) -> list[Case]:
    """Each `every`-th problem of each folder; of one in several forms, the .nl file."""
    cases = []
    for home in sorted({path.parent for path in folder.resolve().rglob("*")}):
        known = _best_values(home.parent) | _best_values(home)
        paths = {
            path.name.removesuffix(ending): path
            for ending in (".yaml", ".json.gz", ".json", ".nl.gz", ".nl")
            for path in home.glob(f"*{ending}")
        }
        cases += [Case(_unpacked(paths[name]), known.get(name)) for name in sorted(paths)[::every]]
    return cases


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="deepen-cases-")


def _unpacked(path: Path) -> Path:
    """Return a plain copy of a gzipped file, since the other solvers cannot read one."""
    if path.suffix != ".gz":
        return path
    copy = Path(tempfile.mkdtemp(dir=_scratch().name), path.parent.name, path.stem)
    copy.parent.mkdir()
    copy.write_bytes(gzip.decompress(path.read_bytes()))
    return copy


def write_catalogue(parent: Path) -> Path:
    """The built-in problems and their best known values, as a folder like any other."""
    folder = parent / "catalogue"
    folder.mkdir()
    for name in catalogue.names():
        (folder / f"{name}.json").write_text(json.dumps(catalogue.document(name)))
    shutil.copy(Path(__file__).with_name("catalogue.csv"), folder / "best.csv")
    return folder


def _best_values(folder: Path) -> dict[str, float]:
    known: dict[str, float] = {}
    for path in filter(Path.exists, (folder / "index.csv", folder / "best.csv")):
        with path.open(encoding="utf-8-sig", newline="") as file:
            known |= {r["name"]: float(r["best"]) for r in csv.DictReader(file) if r.get("best")}
    return known


def gap(cost: float, best: float) -> float:
    return (cost - best) / max(1.0, abs(best))
