"""No module of the source packages imports itself, directly or through other modules."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = ("deepen", "problems", "scheduler", "service", "workers")


def imported_names(path, package):
    """Yield each dotted name that a file imports, also in functions and for type checking."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def with_parents(name):
    parts = name.split(".")
    return [".".join(parts[:length]) for length in range(1, len(parts) + 1)]


def find_circle(root, packages):
    """Return the modules of one import circle, or None if there is none."""
    paths = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for package in packages
        for path in (root / package).rglob("*.py")
    }
    assert paths.keys() >= set(packages)
    imports = graphlib.TopologicalSorter()
    for module, path in paths.items():
        for name in imported_names(path, ".".join(path.parent.relative_to(root).parts)):
            if chain := [each for each in with_parents(name) if each in paths]:
                # An import also runs the packages above its target, unless they have run already.
                run = set(chain) - set(with_parents(module)) | {chain[-1]}
                imports.add(module, *sorted(run - {module}))
    try:
        imports.prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return None


def test_the_source_packages_have_no_import_circle():
    circle = find_circle(ROOT, PACKAGES)
    assert circle is None, " imports ".join(circle)


@pytest.mark.parametrize(
    "closing",
    [
        "import top.a",
        "from top import a",
        "from .a import thing",
        "def late():\n    from top.a import thing",
        "if TYPE_CHECKING:\n    from top.a import Thing",
        "from top.inner.c import thing",
    ],
)
def test_a_circle_is_found_however_its_last_import_is_written(tmp_path, closing):
    (tmp_path / "top/inner").mkdir(parents=True)
    files = {"__init__": "", "a": "import top.b", "b": "", "inner/__init__": "import top.a"}
    for name, text in (files | {"inner/c": ""}).items():
        (tmp_path / f"top/{name}.py").write_text(text)
    assert find_circle(tmp_path, ["top"]) is None
    (tmp_path / "top/b.py").write_text(closing)
    assert {"top.a", "top.b"} <= set(find_circle(tmp_path, ["top"]))
