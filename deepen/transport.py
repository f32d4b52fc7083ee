"""HTTP for the client: encoding, errors, patience with a restarting service, event streams."""

from __future__ import annotations

import json
import math
import numbers
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import httpx

from deepen.errors import DeepenError

LOOPBACK = ("127.0.0.1", "localhost", "::1")
PASSING = (None, 502, 503, 504)  # no answer, or a proxy's word for none


def encode(value: Any) -> bytes:
    return json.dumps(_plain(value), allow_nan=False).encode()


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # numpy's arrays and scalars, known without importing numpy
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset):
        return [_plain(item) for item in value]
    if isinstance(value, numbers.Number) and hasattr(value, "__float__"):
        number = float(value)
        return number if math.isfinite(number) else str(number)  # JSON has no infinity
    raise TypeError(f"a {type(value).__name__} cannot be sent: use numbers, text, lists and dicts")


def _refusal(response: httpx.Response) -> DeepenError:
    status = response.status_code
    try:
        body = response.json()
        return DeepenError(
            str(body["detail"]), status, body.get("field"), body.get("position"), body.get("hint")
        )
    except (ValueError, KeyError, TypeError):
        return DeepenError(f"{response.url} answered {status} {response.reason_phrase}", status)


class Patience:
    """Lets a loop outlast an outage of up to `seconds`, such as a restart of the service."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._since: float | None = None

    def answered(self) -> None:
        self._since = None

    def bear(self, error: DeepenError) -> None:
        """Pause before another try, or raise `error` if there is no hope in one."""
        if self._since is None:
            self._since = time.monotonic()
        if error.status not in PASSING or time.monotonic() - self._since >= self._seconds:
            raise error
        time.sleep(0.25)


class Transport:
    def __init__(self, url: str, token: str | None, timeout: float) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._timeout = timeout
        token = (token or "").strip()
        if not token.isprintable():
            raise DeepenError("the token holds a line break or another control character")
        try:
            self._http = httpx.Client(
                base_url=self.url,
                headers={b"Authorization": f"Bearer {token}".encode()} if token else {},
                timeout=timeout,
                # A company's HTTP_PROXY cannot reach this machine's loopback.
                trust_env=httpx.URL(self.url).host not in LOOPBACK,
            )
        except httpx.InvalidURL as error:
            raise DeepenError(f"{url} is not a URL: {error}") from None

    def close(self) -> None:
        self._http.close()

    def call(self, method: str, path: str, body: Any = None, hold: float = 0, **more: Any) -> Any:
        """One request, which the service may hold for `hold` seconds; its decoded answer."""
        if body is not None:
            more["content"] = encode(body)
            more["headers"] = {"Content-Type": "application/json", **more.get("headers", {})}
        with self._answer(method, path, timeout=self._timeout + hold, **more) as response:
            content = response.read()
        try:
            return json.loads(content) if content else None
        except ValueError:
            message = f"{self.url} does not answer as a Deepen service"
            raise DeepenError(message, response.status_code) from None

    def events(self, path: str, last_id: int) -> Iterator[tuple[str, Any]]:
        """Kind and data of each server-sent event after the one numbered `last_id`."""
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
                    raise _refusal(response)
                yield response
        except httpx.TransportError as error:
            reason = str(error) or type(error).__name__
            message = f"no answer from {self.url} ({reason}). Is `deepen serve` running there?"
            raise DeepenError(message) from None


def _lines(chunks: Iterable[bytes]) -> Iterator[str]:
    # httpx's `iter_lines` also breaks at U+2028 and the like, which a user's names may hold.
    rest = b""
    for chunk in chunks:
        *lines, rest = (rest + chunk).split(b"\n")
        yield from (line.decode().rstrip("\r") for line in lines)
