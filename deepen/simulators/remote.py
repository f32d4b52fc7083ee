"""Claims and answers the calls of a job on a service, and retries while the service restarts."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterable, Iterator
from typing import Any

from deepen.errors import DeepenError
from deepen.simulators.evaluators import Record
from deepen.transport import RetryTimer, Transport

_LEASE = 15.0  # seconds for which a claim on a call lasts unless it is renewed
_RENEWAL = 3.0  # seconds between renewals of a claim
_WAIT = 1.0  # seconds for which the service may wait for a call to hand out


class RemoteCalls:
    """The `Source` of calls for a job on a service."""

    def __init__(
        self, transport: Transport, job: str, names: Iterable[str], outage_seconds: float
    ) -> None:
        """Take the job's URL path, the functions' names, and the seconds to wait out an outage."""
        self._transport, self._root, self._outage_seconds = (
            transport,
            f"{job}/calls",
            outage_seconds,
        )
        self._query = {"function": list(names), "lease": _LEASE, "wait": _WAIT}

    def claim(self) -> Record | None:
        return self._request_with_retries("POST", "claim", hold=_WAIT, params=self._query)["call"]

    def answer(self, call: Record, answer: Record) -> None:
        self._request_with_retries("PUT", call["number"], body=answer)

    @contextlib.contextmanager
    def holding(self, call: Record) -> Iterator[None]:
        """Keep renewing the lease on a call for as long as the context lasts."""
        over = threading.Event()

        def renew() -> None:
            while not over.wait(_RENEWAL):
                # A RuntimeError means that the client has been closed.
                with contextlib.suppress(DeepenError, RuntimeError):
                    self._transport.call("POST", f"{self._root}/{call['number']}/renew")

        threading.Thread(target=renew, daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def _request_with_retries(self, method: str, path: object, **more: Any) -> Any:
        """Make a request, retrying during an outage, and return its answer."""
        retries = RetryTimer(self._outage_seconds)
        while True:
            try:
                return self._transport.call_once(method, f"{self._root}/{path}", **more)
            except DeepenError as error:
                retries.pause_or_raise(error)
