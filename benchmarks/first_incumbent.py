"""The time from a start to the first incumbent of `deepen solve` and `deepen.solve`.

With --cold, the time from the start of a service with no compiled kernels to its first answer.
"""

from __future__ import annotations

import os
import pty
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence

from benchmarks import harness


def seconds_to_end(command: Sequence[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def seconds_to_incumbent(algorithm: str) -> float:
    """Until a terminal shows a best value."""
    screen, terminal = pty.openpty()
    command = [*harness.DEEPEN, "solve", "g07", "--url", "", "--algorithm", algorithm, "--gap=0"]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal) as process:
        os.close(terminal)
        try:
            shown = b""
            while b" best " not in shown:
                if not (more := os.read(screen, 1000)):
                    raise RuntimeError(f"deepen solve has ended: {shown.decode()}")
                shown += more
            return time.perf_counter() - began
        finally:
            process.send_signal(signal.SIGKILL)
            os.close(screen)


_SCRIPT = """
import sys, time, deepen

def first_point():
    m, seen = deepen.Model(), []
    x = m.continuous("x", 3, lower=0, upper=4)
    m.add(x.prod() >= 2)
    m.minimize(abs(x - 1).sum())
    deepen.solve(m, callback=lambda job: seen.append(time.time()) or True)
    return seen[0]

first, began = first_point(), time.time()
print(first - float(sys.argv[1]), first_point() - began)
"""


def seconds_in_python(solve: int) -> float:
    """For the first solve, from starting Python; for the second, from building its model."""
    printed = subprocess.check_output([sys.executable, "-c", _SCRIPT, str(time.time())])
    return float(printed.split()[solve])


def show_cold_start() -> None:
    with tempfile.TemporaryDirectory() as cache:
        began, variables = time.perf_counter(), {"DEEPEN_CACHE_DIR": cache}
        with harness.Service(env=variables) as service:
            service.solve("g07", target=25)
            first = time.perf_counter() - began
            command = [*harness.DEEPEN, "compile"]
            subprocess.run(command, env=os.environ | variables, capture_output=True, check=True)
            whole = time.perf_counter() - began
    print(f"The first answer: {first:.0f} s. All kernels: {whole:.0f} s ({first / whole:.2f})")


def show_warm_starts(repeats: int) -> None:
    seconds_to_end([*harness.DEEPEN, "compile"])
    measures = {
        "import numba": lambda: seconds_to_end([sys.executable, "-c", "import numba"]),
        "deepen --help": lambda: seconds_to_end([*harness.DEEPEN, "--help"]),
        "deepen -v": lambda: seconds_to_end([*harness.DEEPEN, "-v"]),
        "first incumbent, auto": lambda: seconds_to_incumbent("auto"),
        "first incumbent, csa": lambda: seconds_to_incumbent("csa"),
        "deepen.solve": lambda: seconds_in_python(0),
        "a second deepen.solve": lambda: seconds_in_python(1),
    }
    # In turns, so that a change in the machine's load falls on all alike.
    turns = [[measure() for measure in measures.values()] for _ in range(repeats)]
    medians = [statistics.median(column) for column in zip(*turns, strict=True)]
    print(f"{f'Median of {repeats}':24}{'seconds':>8}{'/ import numba':>16}")
    for name, median in zip(measures, medians, strict=True):
        print(f"{name:24}{median:8.3f}{median / medians[0]:16.2f}")


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("--cold", action="store_true", help="start with an empty cache")
    options = parser.parse_args()
    if options.cold:
        show_cold_start()
    else:
        show_warm_starts(1 if options.quick else 3)


if __name__ == "__main__":
    main()
