"""Claims a job's calls, evaluates them, and sends back their values."""

from __future__ import annotations

import contextlib
import functools
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Protocol

from deepen.errors import DeepenError
from deepen.simulators.process import Abandoned, CallOutcome, Process, attempt

Record = dict[str, Any]
Functions = Mapping[str, Callable[..., Any]]

LARGEST = math.nextafter(1e308, 0)  # the largest output that a job accepts


class Source(Protocol):
    """A job as a source of calls to evaluate. Several threads may use it at once."""

    def claim(self) -> Record | None:
        """Claim and return the next call, or return None if none comes after a short wait."""

    def holding(self, call: Record) -> contextlib.AbstractContextManager[None]:
        """Return a context that keeps the claim on a call while it is evaluated."""

    def answer(self, call: Record, answer: Record) -> None:
        """Send the result of a claimed call to the job."""


class Evaluators:
    """The threads and processes that evaluate a job's calls.

    A single worker without a timeout is `inline`: it evaluates in this process, on the thread that
    calls `turn`. Otherwise each worker has a thread that drives a child process.
    """

    def __init__(
        self,
        functions: Functions,
        counts: Mapping[str, int],
        source: Source,
        workers: int,
        timeout: float | None,
        on_answer: Callable[[Record], None],
    ) -> None:
        self._evaluate = functools.partial(evaluate, dict(functions), dict(counts))
        self._source, self._timeout, self._on_answer = source, timeout, on_answer
        self.inline = workers == 1 and timeout is None
        self._processes = [] if self.inline else [Process(self._evaluate) for _ in range(workers)]
        self._stopping, self._telling = threading.Event(), threading.Lock()
        self._raised: list[BaseException] = []

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Run the workers' threads for as long as the context lasts."""
        threads = [
            threading.Thread(target=self._serve, args=[p], daemon=True) for p in self._processes
        ]
        try:
            for thread in threads:
                thread.start()
            yield
        finally:
            self._stopping.set()
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join()

    def turn(self) -> None:
        """Raise any error from a worker's thread. Then, if `inline`, evaluate one call."""
        if self._raised:
            raise self._raised.pop()
        if self.inline:
            self._take(lambda *arguments: attempt(self._evaluate, arguments))

    def _serve(self, process: Process) -> None:
        unwanted = self._stopping.is_set
        try:
            with contextlib.closing(process), contextlib.suppress(Abandoned):
                while not unwanted():
                    process.start(unwanted)
                    self._take(lambda *arguments: process.call(arguments, self._timeout, unwanted))
        except BaseException as error:
            self._raised.append(error)

    def _take(self, run: Callable[..., CallOutcome]) -> None:
        """Claim a call if there is one, evaluate it with `run`, and send the answer."""
        if call := self._source.claim():
            with self._source.holding(call):
                answer = answer_of(run(call["function"], call["arguments"]))
                with self._telling:
                    self._on_answer(call | answer)
                self._source.answer(call, answer)


def answer_of(outcome: CallOutcome) -> Record:
    return {"outputs": outcome.value, "error": outcome.error, "seconds": outcome.seconds}


def evaluate(
    functions: Functions, counts: Mapping[str, int], name: str, arguments: list[Any]
) -> list[float | None]:
    """Call the function `name`, and return its outputs as a flat list to send to the job.

    An output that is not finite becomes None, and the others are clipped to a size below 1e308. A
    wrong number of outputs raises `DeepenError`, because it is a fault of the program and not of
    the point.
    """
    import numpy as np

    result = functions[name](*(np.array(a) if isinstance(a, list) else a for a in arguments))
    values = numbers_in(result, name)
    if len(values) != counts[name]:
        reason = f"{name} gave {len(values)} numbers, and is declared with outputs={counts[name]}"
        raise DeepenError(reason)
    return as_outputs(values)


def numbers_in(result: Any, name: str) -> list[float]:
    """Return a function's result as a flat list, in which a masked value is NaN.

    A complex value raises `ValueError`, so the call counts as failed and the job gives a warning.
    """
    import numpy as np

    if isinstance(result, float):  # the usual case, for which the rest would take far longer
        return [float(result)]
    try:
        parts = result if isinstance(result, tuple | list) else [result]
        if any(part is None or isinstance(part, str) for part in parts):
            raise TypeError
        arrays: list[Any] = [np.ma.filled(np.ma.asarray(part, complex), math.nan) for part in parts]
    except (TypeError, ValueError):
        raise DeepenError(f"{name} must return numbers, not {result!r:.100}") from None
    values = [value for array in arrays for value in np.ravel(array).tolist()]
    for value in values:
        # NumPy converts None, among other values, to NaN in both parts.
        if value.imag and not math.isnan(value.real):
            raise ValueError(
                f"{name} gave the complex value {value:.6g}. "
                "Return its .real if that is what you mean"
            )
    return [value.real for value in values]


def as_outputs(values: Iterable[float]) -> list[float | None]:
    """Return the values in the form that a job accepts as the outputs of a call.

    NaN and infinities become None. Finite values are clipped to within `LARGEST` of zero, which is
    just under 1e308.
    """
    return [min(max(v, -LARGEST), LARGEST) if math.isfinite(v) else None for v in values]
