"""HTTP for the client: encoding, errors, retries while a service restarts, and event streams."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from deepen import network
from deepen.errors import DeepenError
from deepen.plain import plain

# No answer, too many requests, or a proxy's report that it got no answer.
TRANSIENT_STATUSES = (None, 429, 502, 503, 504)
_PAUSE = 0.25  # the fewest seconds between two tries


def encode(value: Any) -> bytes:
    return json.dumps(plain(value), allow_nan=False).encode()


def _refusal(response: httpx.Response, via: str) -> DeepenError:
    """Return the error for a failed response, with the service's own message if it has one."""
    status, pause = response.status_code, _retry_after(response)
    try:
        body = response.json()
        place = body.get("field"), body.get("position"), body.get("hint")
        return DeepenError(str(body["detail"]), status, *place, pause)
    except (ValueError, KeyError, TypeError, AttributeError):
        message = f"{response.url} answered {status} {response.reason_phrase}{via}"
        return DeepenError(message, status, retry_after=pause)


def _retry_after(response: httpx.Response) -> float | None:
    """Return the seconds that the header Retry-After gives, as a number or by a date, or None."""
    given = response.headers.get("retry-after", "")
    with suppress(ValueError):
        return seconds if 0 <= (seconds := float(given)) < math.inf else None
    with suppress(ValueError, OverflowError):
        return max(parsedate_to_datetime(given).timestamp() - time.time(), 0.0)
    return None


class RetryTimer:
    """A retry timer, with which a loop survives an outage of up to `seconds`, such as a restart."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._since: float | None = None

    def answered(self) -> None:
        """Record that the service has answered, so that the next outage is timed afresh."""
        self._since = None

    def pause_or_raise(self, error: DeepenError, deadline: float = math.inf) -> None:
        """Pause before another try, for as long as the service has asked.

        Raise `error` if it is permanent, or if the pause would end after the time has run out or
        after the `deadline` on the monotonic clock.
        """
        now, pause = time.monotonic(), max(error.retry_after or 0.0, _PAUSE)
        self._since = now if self._since is None else self._since
        last = min(self._since + self._seconds, deadline)
        if error.status not in TRANSIENT_STATUSES or now + (error.retry_after or 0.0) >= last:
            raise error
        time.sleep(pause)


class Transport:
    """An HTTP connection to one service, which reports failed requests as `DeepenError`."""

    def __init__(self, url: str, token: str | None, timeout: float) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._timeout = timeout
        token = (token or "").strip()
        if not token.isprintable():
            raise DeepenError("the token holds a line break or another control character")
        try:
            address = httpx.URL(self.url)
        except httpx.InvalidURL as error:
            raise DeepenError(f"{url} is not a URL: {error}") from None
        if address.scheme not in ("http", "https") or not address.host:
            raise DeepenError(f"{url} is not a URL: write http://HOST:PORT, or https://")
        self._proxy = proxy = network.proxy_for(address)
        try:
            self._http = httpx.Client(
                base_url=self.url,
                headers={b"Authorization": f"Bearer {token}".encode()} if token else {},
                timeout=timeout,
                trust_env=False,
                proxy=proxy.url if proxy else None,
                verify=network.certificates(address),
            )
        except (ImportError, ValueError, httpx.InvalidURL) as error:
            if proxy is None:
                raise
            hint = "Write it as http://HOST:PORT"
            if isinstance(error, ImportError):
                hint = "For SOCKS, `pip install socksio`"
            raise DeepenError(
                f"cannot use the proxy in {proxy.variable}. {hint}; "
                f"or add {address.host} to NO_PROXY"
            ) from None

    def close(self) -> None:
        self._http.close()

    def call(self, method: str, path: str, body: Any = None, **more: Any) -> Any:
        """Make a request, and return its decoded answer.

        While it gets 429 with Retry-After, which says that nothing was done, it is repeated.
        """
        retries = RetryTimer(self._timeout)
        while True:
            try:
                return self.call_once(method, path, body, **more)
            except DeepenError as error:
                if error.status != 429 or error.retry_after is None:
                    raise
                retries.pause_or_raise(error)

    def call_once(
        self,
        method: str,
        path: str,
        body: Any = None,
        hold: float = 0,
        text: bool = False,
        **more: Any,
    ) -> Any:
        """Make one request, and return its answer: decoded JSON or, with `text`, as it is.

        `hold` is how many seconds the service may wait before it answers. It is added to the
        timeout.
        """
        if body is not None:
            more["content"] = encode(body)
            more["headers"] = {"Content-Type": "application/json", **more.get("headers", {})}
        with self._answer(method, path, timeout=self._timeout + hold, **more) as response:
            content = response.read()
        if text:
            return content.decode(errors="replace")
        try:
            return json.loads(content) if content else None
        except ValueError:
            message = f"{self.url} does not answer as a Deepen service"
            raise DeepenError(message, response.status_code) from None

    def events(self, path: str, last_id: int) -> Iterator[tuple[str, Any]]:
        """Yield the kind and the data of each server-sent event after number `last_id`."""
        with self._answer("GET", path, headers={"Last-Event-ID": str(last_id)}) as response:
            kind, data = "", ""
            for line in _lines(response.iter_bytes()):
                field, _, value = line.partition(":")
                if field == "event":
                    kind = value.strip()
                elif field == "data":
                    data += value
                elif not line and data:
                    yield kind, json.loads(data)
                    kind, data = "", ""

    @contextmanager
    def _answer(self, method: str, path: str, **more: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, path, **more) as response:
                if not response.is_success:
                    response.read()
                    raise _refusal(response, self._via)
                yield response
        except httpx.TransportError as error:
            reason = str(error) or type(error).__name__
            hint = "Is `deepen serve` running there?"
            if "CERTIFICATE_VERIFY_FAILED" in reason:
                hint = "Name the file of the authority that signed it in SSL_CERT_FILE"
            elif self._proxy:
                hint = f"{hint} Can the proxy reach it, or does it belong in NO_PROXY?"
            raise DeepenError(f"no answer from {self.url}{self._via} ({reason}). {hint}") from None

    @property
    def _via(self) -> str:
        return f" through the proxy in {self._proxy.variable}" if self._proxy else ""


def _lines(chunks: Iterable[bytes]) -> Iterator[str]:
    # httpx's `iter_lines` also breaks at U+2028 and the like, which a user's names may hold.
    pending = bytearray()
    for chunk in chunks:
        pending += chunk
        if b"\n" in chunk:
            *lines, pending = pending.split(b"\n")
            yield from (line.decode().rstrip("\r") for line in lines)
