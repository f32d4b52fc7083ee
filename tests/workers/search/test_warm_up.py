"""No job waits for numba: `deepen compile` reaches every kernel that Python calls."""

import ast
import importlib
import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[3]
JITTED = {"kernel", "routine", "inline"}
WARM_UP = """
import gc, json
from numba.core.dispatcher import Dispatcher
from problems.warming import load_readers
from workers import compiling
from workers.runtime.worker import _load_kernels

compiling.ensure(list(compiling.PARTS))
load_readers()
_load_kernels(None)
gc.unfreeze()
found = [d for d in gc.get_objects() if isinstance(d, Dispatcher) and d.signatures]
compiling.load(compiling.PARTS)
print(json.dumps({f"{d.__module__}.{d.__name__}": len(d.signatures) for d in found}))
"""


def calls_from_python(node):
    if isinstance(node, ast.FunctionDef) and JITTED & {ast.unparse(d) for d in node.decorator_list}:
        return
    if isinstance(node, ast.Call):
        yield ast.unparse(node.func)
    for child in ast.iter_child_nodes(node):
        yield from calls_from_python(child)


def kernels_called(file):
    module = importlib.import_module(".".join(file.relative_to(ROOT).with_suffix("").parts))
    for call in calls_from_python(ast.parse(file.read_text(encoding="utf-8"))):
        called = module
        for name in call.split("."):
            called = getattr(called, name, None)
        if hasattr(called, "py_func"):
            yield f"{called.__module__}.{called.__name__}"


def test_every_kernel_that_python_calls_is_loaded_by_the_warm_up():
    files = [*ROOT.glob("problems/**/*.py"), *ROOT.glob("workers/search/**/*.py")]
    called = {name for file in files for name in kernels_called(file)}
    assert "workers.search.annealing.stage.walk" in called
    loaded = subprocess.run([sys.executable, "-c", WARM_UP], capture_output=True, check=True)
    versions = json.loads(loaded.stdout)
    # With two versions, a kernel is called with other types than it declares, and was compiled for.
    assert {name for name in called if versions.get(name) != 1} == set()
