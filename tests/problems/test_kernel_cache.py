"""When a kernel is compiled, and when it is loaded."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from problems.jit import cache

ROOT = Path(__file__).parents[2]
CALLED = "from problems.jit.kernels import inline\n\n@inline\ndef step():\n    return {}\n"
CALLER = """from problems.called import step
from problems.jit.kernels import kernel

@kernel
def after(x):
    return x + step()

print(after(1), "loaded" if after.stats.cache_hits else "compiled")
"""


def test_a_copy_loads_the_kernels_until_a_function_that_they_call_is_changed(tmp_path):
    def outcome(folder, step):
        package = tmp_path / folder / "problems"
        shutil.copytree(ROOT / "problems", package)
        (package / "called.py").write_text(CALLED.format(step))
        (package / "caller.py").write_text(CALLER)
        return subprocess.check_output(
            [sys.executable, "-c", "import problems.caller"],
            cwd=package.parent,
            env={**os.environ, cache.VARIABLE: str(tmp_path / "kernels")},
            text=True,
        ).strip()

    assert outcome("first", 1) == "2 compiled"
    assert outcome("copy", 1) == "2 loaded"
    assert outcome("changed", 5) == "6 compiled"
