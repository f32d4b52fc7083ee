"""The process behind `deepen.solve`: a `LocalEngine` that serves one caller.

The caller sends these messages:

    ("job", problem, options)      start a job; a problem of None is the previous one again
    ("batch", problem, options)    start a batch in the same way
    ("ask", question, *arguments)  call one of the functions in `_QUESTIONS`
    ("cancel",)                    stop the job or the batch
    ("claim",)                     ask for a call to evaluate
    ("answer", number, answer)     give the result of a call

This process sends these:

    ("progress", view)             progress; the incumbent's variables come only when they change
    ("call", record)               a call to evaluate, one for each claim
    ("notice", text)               a message for the user
    ("files", stamps)              the plug-ins' file stamps, if any, before a solve's last message
    ("ended", view, history, solutions, calls, front)    for a job
    ("ended", view, results)       for a batch
    ("ended", answer)              for a question
    ("refused", *error)
"""

from __future__ import annotations

import asyncio
import contextlib
import functools
import os
import sys
import threading
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

from deepen.children import Parent
from deepen.files import File
from deepen.freshness import ReadFiles
from problems.errors import ProblemError
from problems.formats.document.reuse import ReusedDocument
from service.batches.batch import Batch
from service.config import StartError
from service.intake.calls import external_names
from service.intake.submission import Files, Submission
from service.jobs.incumbent import stored_solutions
from service.jobs.job import Job
from service.local_engine import LocalEngine
from service.storage.store import Json

_FOR_EVER = 1e9  # seconds: this process ends with its caller, so no lease need run out
# The module and the name of the function that answers each question. A module loads on first use.
_QUESTIONS = {
    "write": ("problems.formats.writing.files", "write_problem"),
    "explain": ("service.results.explanation", "explain_given_scenario"),
    "jacobian": ("service.results.jacobian", "jacobian"),
}


class _Session:
    """The connection to one caller, whose problems are solved one after another."""

    def __init__(self, connection: Connection, modules: list[str], for_batches: bool) -> None:
        self._for_batches = for_batches
        self._connection, self._modules = connection, modules
        self._sending = threading.Lock()
        self._engine: LocalEngine | None = None
        self._orders: asyncio.Queue[tuple[Any, ...]] = asyncio.Queue()
        self._cancelled = False
        self._job: Job | None = None
        self._problem: Any = None  # the latest, which the caller need not send again
        self._claims: set[asyncio.Task[None]] = set()
        self._read_files: ReadFiles | None = None

    def send(self, *message: Any) -> None:
        with self._sending, contextlib.suppress(OSError):
            self._connection.send(message)

    def _conclude(self, *message: Any) -> None:
        """Send the caller the last message of a solve.

        If the files that were read are being tracked, send their stamps first, so that the caller
        can tell later whether a plug-in's file has been edited.
        """
        if self._read_files:
            self.send("files", self._read_files.stamps())
        self.send(*message)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._listen, args=(loop,), daemon=True).start()
        while True:
            kind, *details = await self._orders.get()
            try:
                if kind == "ask":
                    self._ask(*details)
                else:
                    await (self._solve if kind == "job" else self._solve_many)(*details)
            except ProblemError as error:
                self._conclude("refused", str(error), 422, error.field, error.position, error.hint)
            except StartError as error:
                self._conclude("refused", str(error))

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        try:
            while True:
                kind, *details = self._connection.recv()
                if kind in ("job", "batch", "cancel"):
                    self._cancelled = kind == "cancel"
                loop.call_soon_threadsafe(self._obey, kind, details)
        finally:
            os._exit(0)  # the caller has closed the connection, or has ended

    def _obey(self, kind: str, details: list[Any]) -> None:
        if kind in ("job", "batch", "ask"):
            self._orders.put_nowait((kind, *details))
        elif kind == "answer" and self._job:
            try:
                self._job.call_queue.answer(*details)
            except ProblemError as error:
                # Record a bad answer as a failed call, or the job would wait for ever.
                self._job.call_queue.answer(details[0], {"error": str(error)})
        elif kind == "claim" and self._job:
            claim = asyncio.create_task(self._claim(self._job))
            self._claims.add(claim)
            claim.add_done_callback(self._claims.discard)

    async def _claim(self, job: Job) -> None:
        external = external_names(job.functions)
        if not job.stop_reason and (
            call := await job.call_queue.claim(external, _FOR_EVER, _FOR_EVER)
        ):
            self.send("call", call)

    def _opened(self) -> LocalEngine:
        """Return the engine, which is created on first use."""
        if self._engine is None:
            tell = functools.partial(self.send, "notice")
            self._engine = LocalEngine(self._modules, tell, self._for_batches)
            if self._modules:  # only now, so that the files of Deepen's libraries are not noted
                self._read_files = ReadFiles()
                sys.dont_write_bytecode = True  # see `plugins.load`; a function may import later
        return self._engine

    def _submission(self, problem: Any, options: Json) -> Submission:
        """Return a submission of this problem, or of the previous one. Keep it for the next."""
        is_reused = problem is None or options.get("data")
        problem = self._problem if problem is None else problem
        if is_reused and type(problem) is dict:
            problem = ReusedDocument(problem)
        self._problem = problem
        return Submission(
            problem=Files(*problem) if isinstance(problem, File) else problem, options=options
        )

    def _ask(self, question: str, *arguments: Any) -> None:
        if self._modules:
            self._opened().load_plugins()
        module, name = _QUESTIONS[question]
        self._conclude("ended", getattr(import_module(module), name)(*arguments))

    async def _solve_many(self, problem: Any, options: Json) -> None:
        sent, engine = self._submission(problem, options), self._opened()
        batch = await engine.submit(Batch, sent)
        await engine.follow(
            batch, lambda: self.send("progress", batch.summary()), lambda: self._cancelled
        )
        self._conclude("ended", await engine.answer(batch), engine.results(batch))
        await engine.forget(batch)

    async def _solve(self, problem: Any, options: Json) -> None:
        sent, engine = self._submission(problem, options), self._opened()
        job, shown = await engine.submit(Job, sent), None
        assert isinstance(job, Job)

        def report() -> None:
            nonlocal shown
            view = job.summary()
            if view["incumbent"] != shown:
                shown, view = view["incumbent"], job.view()
            self.send("progress", view)

        self._job = job
        await engine.follow(job, report, lambda: self._cancelled)
        self._job, store = None, engine.store
        history = store.improvements(job.number, 0, sys.maxsize)
        solutions = stored_solutions(store, engine.coordinator.entry(Job, job.id))
        view = await engine.answer(job)
        self._conclude(
            "ended", view, history, solutions, store.calls(job.number), engine.front(job)
        )
        await engine.forget(job)


def main(parent: Parent, kind: str, *modules: str) -> None:
    """Serve the parent's tasks of this `kind`, with the plug-ins `modules`, until it ends."""
    parent.on_end(lambda: os._exit(0))
    asyncio.run(_Session(Connection(parent.descriptor), list(modules), kind == "batch").run())
