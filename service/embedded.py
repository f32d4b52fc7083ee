"""The process behind `deepen.solve`: a coordinator and a pool of threads, for one caller.

The caller sends these messages:

    ("solve", problem, options)    start a job
    ("cancel",)                    stop the job
    ("claim",)                     ask for a call to evaluate
    ("answer", number, answer)     give the result of a call

This process sends these:

    ("job", view)                  progress; the incumbent's variables come only when they change
    ("call", record)               a call to evaluate, one for each claim
    ("notice", text)               a message for the user
    ("files", stamps)              the plug-ins' file stamps, if any, before a solve's last message
    ("ended", view, history, solutions, calls)
    ("refused", *error)
"""

from __future__ import annotations

import asyncio
import contextlib
import os
import sys
import threading
from multiprocessing.connection import Connection
from typing import Any

from deepen.files import File
from deepen.freshness import ReadFiles
from problems import collector, plugins
from problems.errors import ProblemError
from problems.jit.announcing import COMPILING, announced
from service import local
from service.config import Config, StartError
from service.intake.calls import external_names
from service.intake.submission import Files, Submission
from service.jobs.coordinator import Coordinator, read_here
from service.jobs.incumbent import stored_solutions
from service.jobs.job import Job
from service.storage.store import Json, Store
from workers.cluster.processors import processors

_FOR_EVER = 1e9  # seconds: this process ends with its caller, so no lease need run out
_REFRESH = 0.2  # the most seconds between two "job" messages


class _Session:
    """The connection to one caller, whose problems are solved one after another."""

    def __init__(self, connection: Connection, modules: list[str]) -> None:
        self._connection, self._modules = connection, modules
        self._sending = threading.Lock()
        self._coordinator: Coordinator | None = None
        self._orders: asyncio.Queue[tuple[Any, ...]] = asyncio.Queue()
        self._cancelled = False
        self._job: Job | None = None
        self._claims: set[asyncio.Task[None]] = set()
        self._read_files: ReadFiles | None = None

    def send(self, *message: Any) -> None:
        with self._sending, contextlib.suppress(OSError):
            self._connection.send(message)

    def _conclude(self, *message: Any) -> None:
        """Send a solve's last message, after the file stamps that reveal an edited plug-in."""
        if self._read_files:
            self.send("files", self._read_files.stamps())
        self.send(*message)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._listen, args=(loop,), daemon=True).start()
        while True:
            order = await self._orders.get()
            try:
                await self._solve(*order)
            except ProblemError as error:
                self._conclude("refused", str(error), 422, error.field, error.position, error.hint)
            except StartError as error:
                self._conclude("refused", str(error))

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        try:
            while True:
                kind, *details = self._connection.recv()
                if kind in ("solve", "cancel"):
                    self._cancelled = kind == "cancel"
                loop.call_soon_threadsafe(self._obey, kind, details)
        finally:
            os._exit(0)  # this process ends when the caller does, for whatever reason

    def _obey(self, kind: str, details: list[Any]) -> None:
        if kind == "solve":
            self._orders.put_nowait(tuple(details))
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

    def _started(self, options: Json) -> Coordinator:
        """Return the coordinator, which is created and started on first use."""
        if self._coordinator is None:
            with collector.sparse():
                from workers.pool.threads import ThreadPool

            if self._modules and not self._read_files:
                self._read_files = ReadFiles()
                sys.dont_write_bytecode = True  # see `plugins.load`; a function may import later
            plugins.load(self._modules)
            pool = ThreadPool(processors(), self._modules)
            pool.only = "auto" if options.get("algorithm") in (None, "auto", "local") else None
            self._coordinator = Coordinator(Config.for_one_user(), Store(), pool, read_here, [Job])
            self._coordinator.start(resume=False)
        return self._coordinator

    async def _solve(self, problem: Any, options: Json) -> None:
        coordinator = self._started(options)
        plugins.forget_values()
        problem = Files(*problem) if isinstance(problem, File) else problem
        sent = Submission(problem=problem, options=options)
        name = (await coordinator.submit(Job, sent))["id"]
        task, pool, shown = coordinator.live[name], coordinator.pool, None
        self._job = task if isinstance(task, Job) else None
        if (lanes := task.wanted_workers) and options.keys() & {"max_calls", "call_timeout"}:
            # A plug-in may only wait, so there may be more threads than processors.
            pool.scale(max(lanes, pool.count))
        while not task.ended.is_set():
            changed, view = task.changed, task.summary()
            if view["incumbent"] != shown:
                shown, view = view["incumbent"], task.view()
            self.send("job", view)
            if pool.trouble and not pool.warm:
                task.end("error", pool.trouble)
            elif self._cancelled:
                await coordinator.cancel(Job, name)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_REFRESH):
                    await changed.wait()
        history = coordinator.store.improvements(task.number, 0, sys.maxsize)
        solutions = stored_solutions(coordinator.store, coordinator.entry(Job, name))
        self._job, view = None, await local.answer(coordinator, Job, name, sent)
        self._conclude("ended", view, history, solutions, coordinator.store.calls(task.number))
        if pool.count > processors():
            pool.scale(processors())
        await coordinator.delete(Job, name)


def main(descriptor: int, *modules: str) -> None:
    """Serve the caller on the connection `descriptor`, with the plug-ins `modules`."""
    session = _Session(Connection(descriptor), list(modules))
    with contextlib.ExitStack() as stack:
        with collector.sparse():  # this loads numba
            stack.enter_context(announced(lambda: session.send("notice", COMPILING)))
        asyncio.run(session.run())
