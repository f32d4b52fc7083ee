"""Posts each ended task to the URL in its option `notify`, and tries again until that succeeds."""

from __future__ import annotations

import asyncio
import collections
import contextlib
import logging
import time

import httpx

from deepen import network
from deepen.errors import DeepenError
from problems.errors import ProblemError
from service.destinations import require_allowed
from service.errors import Refusal, StoreError
from service.jobs.coordinator import Coordinator
from service.results.shared_answers import SharedAnswers
from service.storage.notices import Notice
from service.storage.store import Json, decoded

log = logging.getLogger("deepen.notice")

_TICK = 0.25  # seconds between looks for notices that are due
_TIMEOUT = 10.0  # seconds for one attempt
_LONGEST_PAUSE = 300.0  # seconds; the pauses between attempts double from 1 s to this
_MOST_ATTEMPTS = 300  # which take about a day
_AT_ONCE = 4  # attempts for one host, so that a slow host delays no other


class Notifier:
    """Delivers the stored notices. A notice is removed only after its receiver has answered 2xx.

    So a receiver may get a notice twice, if the service ends just after sending it.
    """

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator, self._store = coordinator, coordinator.store
        self._answers = SharedAnswers(coordinator)
        self._sending: dict[int, str] = {}  # the host of each attempt in progress, by task
        self._woken = asyncio.Event()
        self._clients: dict[str, httpx.AsyncClient] = {}  # by scheme
        coordinator.on_end.append(lambda task: self._woken.set() if task.options.notify else None)

    async def run(self) -> None:
        """Deliver notices until this coroutine is cancelled."""
        try:
            async with asyncio.TaskGroup() as attempts:
                while True:
                    self._woken.clear()
                    with contextlib.suppress(StoreError):
                        self._begin_due(attempts)
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(_TICK):
                            await self._woken.wait()
        finally:
            for client in self._clients.values():
                await client.aclose()

    def _begin_due(self, attempts: asyncio.TaskGroup) -> None:
        busy = collections.Counter(self._sending.values())
        for notice in self._store.notices.due(time.time()):
            host = notice.url.partition("://")[2].partition("/")[0]
            if notice.task not in self._sending and busy[host] < _AT_ONCE:
                busy[host] += 1
                self._sending[notice.task] = host
                attempts.create_task(self._attempt(notice))

    async def _attempt(self, notice: Notice) -> None:
        try:
            require_allowed(notice.url, self._coordinator.config.allow_notify)
            failure, is_final = await self._post(notice), notice.attempts + 1 >= _MOST_ATTEMPTS
        except ProblemError as error:  # the operator has changed the flag since the submission
            failure, is_final = error.reason, True
        except Exception as error:  # no fault with one notice may stop the others
            log.exception("a notice met a fault")
            failure, is_final = type(error).__name__, notice.attempts + 1 >= _MOST_ATTEMPTS
        while True:  # until the outcome is stored, so that a full disk repeats no notice
            with contextlib.suppress(StoreError):
                self._record(notice, failure, is_final)
                break
            await asyncio.sleep(_TIMEOUT)
        del self._sending[notice.task]
        self._woken.set()

    def _record(self, notice: Notice, failure: str, is_final: bool) -> None:
        store, line = self._store, ""
        with store.transaction():
            if failure and not is_final:
                pause = min(2.0**notice.attempts, _LONGEST_PAUSE)
                store.notices.postpone(notice.task, time.time() + pause)
                line = "" if notice.attempts else f"The notice failed, and is repeated: {failure}."
            else:
                store.notices.remove(notice.task)
                line = f"The notice was given up: {failure}." if failure else "The notice was sent."
            store.add_log_lines(notice.task, [(None, line)] if line else [])

    async def _post(self, notice: Notice) -> str:
        """Send a notice once. Return why that failed, or an empty string."""
        body = self._store.notices.summary(notice.task)  # which is all that a deleted task leaves
        summary: Json = decoded(body)
        with contextlib.suppress(Refusal):
            body = await self._answers.view(self._coordinator.kinds[notice.kind], summary["id"])
        headers = {"Content-Type": "application/json", "Idempotency-Key": summary["id"]}
        try:
            request = self._client(notice.url).stream(
                "POST", notice.url, content=body, headers=headers
            )
            async with asyncio.timeout(_TIMEOUT), request as response:
                return "" if response.is_success else f"the answer was {response.status_code}"
        except (httpx.HTTPError, TimeoutError, DeepenError) as error:
            return f"there was no answer ({str(error) or type(error).__name__})"

    def _client(self, url: str) -> httpx.AsyncClient:
        """Return a client that goes straight to the URL's host: no proxy, and no redirect."""
        address = httpx.URL(url)
        if address.scheme not in self._clients:
            self._clients[address.scheme] = httpx.AsyncClient(
                verify=network.certificates(address),
                trust_env=False,
                follow_redirects=False,
                timeout=None,
            )
        self._clients[address.scheme].cookies.clear()  # one user's must not go with another's
        return self._clients[address.scheme]
