"""A job's calls: each is stored before it is handed out, and again before its answer counts."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from service.errors import Refusal
from service.intake.calls import call_of, read_answer, record_of
from service.storage.store import Json, Store
from workers.search.calls import CallRecord

_GRACE = 15.0  # seconds after a restart, for an evaluator to renew its lease
_TIMEOUT_MARGIN = 5.0  # seconds, for an evaluator to start the call and to report its timeout
# A call that has lost this many evaluators is assumed to crash them, and is given up.
_MOST_EVALUATORS = 5
# The prefix of the error of a call for which a late answer is still accepted.
_GIVEN_UP = "given up: "


class _Claim(NamedTuple):
    """An evaluator's request for a call. `given` gets the call, or None if the job ends."""

    given: asyncio.Future[Json | None]
    functions: Collection[str]
    lease: float


class _Lease(NamedTuple):
    """The time for which an evaluator holds a call. A renewal extends it to `length` from now."""

    since: float  # by the wall clock, which outlasts a restart
    until: float
    length: float


class CallQueue:
    """A job's calls, and the evaluators that wait for a call or hold one.

    Calls are numbered from 1, in the order of `calls`. The first `earlier` of them come from an
    earlier job. `open` has the numbers of the calls that have no answer yet.
    """

    def __init__(self, store: Store, task: int, functions: Json, timeout: float | None) -> None:
        self._store, self._task, self._timeout = store, task, timeout
        self.functions, records, now = functions, store.calls(task), time.time()
        self.calls = [call_of(record) for record in records]
        self.earlier = sum("earlier" in record for record in records)
        self.open = {n for n, call in enumerate(self.calls, 1) if call.outputs is None}
        self.answers = 0  # answers received since this object was created
        self.changed = asyncio.Event()
        self._leases = {
            number: _Lease(now, max(until, now + _GRACE), _GRACE)
            for number, until in store.leases(task).items()
        }
        self._lost: Counter[int] = Counter()
        self._claims: list[_Claim] = []

    @property
    def asked(self) -> int:
        """Return how many calls this job has asked for, without those of an earlier job."""
        return len(self.calls) - self.earlier

    @property
    def made(self) -> int:
        """Return how many of this job's own calls have been answered."""
        return self.asked - len(self.open)

    @property
    def unserved(self) -> int:
        """Return how many more calls are needed to keep every waiting evaluator busy."""
        return len(self._claims) - len(self.open - self._leases.keys())

    def is_external(self, number: int) -> bool:
        """Return whether a client evaluates this call, rather than a plug-in on a worker."""
        return bool(self.functions[self.calls[number - 1].function]["external"])

    def add(self, calls: Sequence[CallRecord]) -> None:
        """Store new calls, and append them to the queue."""
        numbered = list(enumerate(calls, len(self.calls) + 1))
        with self._store.transaction() if calls else contextlib.nullcontext():
            for number, call in numbered:
                self._store.set_call(self._task, record_of(number, call))
        self.calls += calls
        self.open.update(number for number, call in numbered if call.outputs is None)

    def settle(self, number: int, call: CallRecord) -> None:
        """Store a call with its answer, and close the call."""
        with self._store.transaction():
            self._store.set_call(self._task, record_of(number, call))
        self.calls[number - 1], self.answers = call, self.answers + 1
        self.open.discard(number)
        self._leases.pop(number, None)
        self.changed.set()

    def function_of(self, number: int) -> tuple[str, int]:
        """Return the function of a call that a client evaluates, and its number of outputs."""
        function = self._external(number).function
        return function, self.functions[function]["outputs"]

    def answer(self, number: int, given: object) -> bool:
        """Record an evaluator's answer, and return whether it was accepted.

        A call keeps its first answer. Only a call that was given up can still get its outputs.
        """
        call = self._external(number)
        fields = read_answer(given, *self.function_of(number))
        replaces = (call.error or "").startswith(_GIVEN_UP) and not fields["error"]
        if number not in self.open and not (replaces and number > self.earlier):
            return False
        self.settle(number, call_of(record_of(number, call) | fields))
        return True

    def renew(self, number: int) -> bool:
        """Extend the lease on a call, and return whether its answer is still wanted."""
        self._external(number)
        if number in self.open:
            now = time.time()
            lease = self._leases.get(number, _Lease(now, now, _GRACE))
            self._leases[number] = lease._replace(until=now + lease.length)
        return number in self.open

    def _external(self, number: int) -> CallRecord:
        """Return the call with this number, or raise a 404 unless a client evaluates it."""
        if not 0 < number <= len(self.calls) or not self.is_external(number):
            raise Refusal(404, f"This job has handed out no call {number}")
        return self.calls[number - 1]

    async def claim(self, functions: Collection[str], lease: float, wait: float) -> Json | None:
        """Wait up to `wait` seconds for a call of one of `functions`, and return it, or None.

        The call goes to another evaluator unless it is answered or renewed within `lease` seconds.
        """
        claim = _Claim(asyncio.get_running_loop().create_future(), functions, lease)
        self._claims.append(claim)
        self.changed.set()
        try:
            await asyncio.wait([claim.given], timeout=wait)
            return claim.given.result() if claim.given.done() else None
        finally:
            if claim in self._claims:
                self._claims.remove(claim)

    def dismiss(self) -> None:
        """Tell every waiting evaluator that there is no call for it."""
        while self._claims:
            self._claims.pop().given.set_result(None)

    def hand_out(self) -> None:
        """Give each open call that has no lease to a waiting evaluator of its function."""
        now = time.time()
        self._expire(now)
        for number in sorted(self.open - self._leases.keys()):
            call = self.calls[number - 1]
            if claim := next((c for c in self._claims if call.function in c.functions), None):
                with self._store.transaction():
                    self._store.set_call(self._task, record_of(number, call), now + claim.lease)
                self._leases[number] = _Lease(now, now + claim.lease, claim.lease)
                self._claims.remove(claim)
                claim.given.set_result(record_of(number, call))

    def _expire(self, now: float) -> None:
        """Drop the leases that have run out, and give up calls that are too slow or often lost."""
        for number, lease in list(self._leases.items()):
            reason = ""
            if now > lease.until:
                del self._leases[number]
                self._lost[number] += 1
                if self._lost[number] >= _MOST_EVALUATORS:
                    reason = f"{_MOST_EVALUATORS} evaluators took it, and none came back"
            elif self._timeout and now > lease.since + self._timeout + _TIMEOUT_MARGIN:
                reason = f"no answer within the call_timeout of {self._timeout:g} s"
            if reason:
                call = self.calls[number - 1]
                self.settle(number, call._replace(outputs=(), error=_GIVEN_UP + reason))
