"""Compiles the kernels in parts, on all processors, so that a job waits only for what it needs.

Child processes compile the parts into the cache, from which every other process loads them.
Importing this module does not load numba.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path

import filelock

from deepen.children import ONE_BLAS_THREAD, Parent, start_child
from problems.expressions.codes import JUMPING, SELECT
from problems.jit import cache
from problems.model import Problem
from workers.processors import processors
from workers.search.contract import PUBLISHED as PUBLISHED_ALGORITHMS


def _within(package: str, modules: str) -> tuple[str, ...]:
    return tuple(f"{package}.{module}" for module in modules.split())


# The modules that hold each part's kernels. The parts are compiled in this order.
PARTS = {
    "the local solver": _within(
        "workers.search",
        "interior_point.filter_method interior_point.elastic_method interior_point.unknowns "
        "sparse.factor tape.tape tape.box tape.derivatives tape.elementwise control",
    ),
    "presolve": _within(
        "problems",
        "presolve.flatten presolve.propagation presolve.pushes presolve.incidence evaluation.check "
        "expressions.nodes jit.grouping formats.language.product_kernel",
    ),
    "annealing": _within("workers.search", "annealing.stage annealing.kinks tape.incremental"),
    "proofs": _within(
        "workers.search", "proof.cuts proof.simplex proof.certificate proof.convexity linear.curves"
    ),
    "preparation and duals": _within(
        "workers.search",
        "sparse.ordering tape.build tape.lifting tape.related linear.cover assessing "
        "sensitivity.expansion",
    ),
    "integers": _within(
        "workers.search", "branch_and_bound.rounding linear.fixing annealing.flips"
    ),
    ".nl files": _within("problems.formats.nl", "scanner assembly"),
    "permutations": _within("workers.search.permutations", "tour assignment crossing"),
    "what lists and schedules share": _within("workers.search.structured", "network"),
    "lists": _within("workers.search.lists", "annealing arrangement neighbours parts"),
    "schedules": _within("workers.search.schedules", "annealing shop tabu projects"),
    "simulators": _within("workers.search.surrogate", "likelihood"),
    "the published algorithms": _within("workers.search.published", "driver"),
}  # fmt: skip
CONTINUOUS = tuple(PARTS)[:5]  # what the default search needs for a smooth, continuous problem
PUBLISHED = "presolve", "preparation and duals", "the published algorithms"
STRUCTURED = "what lists and schedules share", "lists", "schedules"
NOTICE = "Compiling the search kernels. This can take a minute or two, and is done only once."
NOT_KEPT = (
    "The search kernels cannot be saved in {}, so they are compiled at every start. "
    f"Name a folder that can be written in {cache.VARIABLE}."
)
_BACKGROUND_NICENESS = 10

Tell = Callable[[str], object]


def first_parts(algorithm: str | None) -> tuple[str, ...]:
    """Return the parts that a worker needs before it can take any job of this algorithm."""
    return PUBLISHED if algorithm in PUBLISHED_ALGORITHMS else CONTINUOUS


def parts_for(problem: Problem, published: bool) -> tuple[str, ...]:
    """Return the parts that a job on this problem needs. `published` says which search it uses."""
    if published:
        return PUBLISHED
    code = problem.graph.code
    has_steps = (JUMPING[code] | (code == SELECT)).any()  # smoothing turns these into integers
    needed = {
        "integers": problem.variables.discrete.any() or has_steps,
        "permutations": problem.variables.permutations,
        "what lists and schedules share": problem.is_structured,
        "lists": problem.variables.list_variables,
        "schedules": problem.is_structured and not problem.variables.list_variables,
        "simulators": problem.graph.calls,
    }
    return *CONTINUOUS, *(part for part, is_needed in needed.items() if is_needed)


@functools.cache
def _marker(part: str) -> str:
    """Return the name of the empty folder that shows that this version of a part is compiled."""
    files = (cache.ROOT / f"{module.replace('.', '/')}.py" for module in PARTS[part])
    text = " ".join([sys.implementation.cache_tag, *map(cache.fingerprint, files)])
    return f"ready-{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def missing(parts: Iterable[str]) -> list[str]:
    """Return those of the parts that are neither in the cache nor among a wheel's kernels."""
    folders = cache.folders()
    return [
        part
        for part in parts
        if not any(cache.mark_as_used(folder / _marker(part)) for folder in folders)
    ]


def ensure(
    parts: Sequence[str], tell: Tell = str, variables: Mapping[str, str] | None = None
) -> None:
    """Compile the missing parts, or wait while another process does, and report it to `tell`.

    `variables` are added to the compilers' environment. If a compiler fails, or the cache cannot be
    written, its part stays missing, and numba compiles each kernel when it is first called.
    """
    if not (wanted := missing(parts)):
        return
    if not cache.is_writable():
        tell(NOT_KEPT.format(cache.cache_root()))
        return
    tell(NOTICE)
    waiting, finished = queue.SimpleQueue[str](), queue.SimpleQueue[str]()
    for part in wanted:
        waiting.put(part)
    for _ in range(min(processors(), len(wanted))):
        threading.Thread(target=_work, args=(waiting, finished, variables), daemon=True).start()
    for count in range(1, len(wanted) + 1):
        tell(f"Compiled {count} of {len(wanted)}: {finished.get()}")
    cache.remove_unused()


def in_background(parts: Sequence[str], tell: Tell = str) -> threading.Thread:
    """Start `ensure` on a thread that does not keep the process alive, and return the thread."""
    thread = threading.Thread(target=ensure, args=(parts, tell), daemon=True)
    thread.start()
    return thread


def _work(
    waiting: queue.SimpleQueue[str],
    finished: queue.SimpleQueue[str],
    variables: Mapping[str, str] | None,
) -> None:
    """Have one child process compile parts from `waiting`, until none is left.

    Processes that want the same parts take the parts' locks in the same order. So however many ask
    at once, about one compiler runs on each processor.
    """
    child = None
    with contextlib.ExitStack() as stack, contextlib.suppress(queue.Empty):
        while part := waiting.get_nowait():
            try:
                with contextlib.suppress(OSError, EOFError), _lock_of(part):
                    if missing([part]):
                        child = child or _compiler(stack, variables)
                        child.send(part)
                        child.recv()
                        (cache.own_folder() / _marker(part)).mkdir(exist_ok=True)
            finally:
                finished.put(part)


def _lock_of(part: str) -> filelock.BaseFileLock:
    return filelock.FileLock(Path(cache.cache_root(), f"part-{list(PARTS).index(part)}.lock"))


def _compiler(stack: contextlib.ExitStack, variables: Mapping[str, str] | None) -> Connection:
    """Start a child process that ends when `stack` is closed, and return the connection to it."""
    process, socket = start_child(__name__, variables={**ONE_BLAS_THREAD, **(variables or {})})
    stack.callback(process.wait)
    return stack.enter_context(Connection(socket.detach()))


def load(parts: Iterable[str]) -> None:
    """Load the kernels of these parts into this process, and compile any that the cache lacks."""
    from problems.jit.kernels import compile_as_declared

    for part in parts:
        for module in PARTS[part]:
            compile_as_declared(import_module(module))


def main(parent: Parent) -> None:
    """Run a compiler: compile each part that the parent names, until the connection closes."""
    parent.on_end(lambda: os._exit(0))
    connection, is_yielding = Connection(parent.descriptor), False
    with contextlib.suppress(EOFError, ConnectionError):
        while part := connection.recv():
            if part not in CONTINUOUS and not is_yielding and hasattr(os, "nice"):
                is_yielding = bool(os.nice(_BACKGROUND_NICENESS))  # jobs may be running by now
            load([part])
            connection.send(part)
    os._exit(0)  # which saves the time that it takes to free numba's objects
