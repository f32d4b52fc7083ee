"""`deepen serve`: starts the store, the pool, the readers and HTTP, and shuts them down."""

from __future__ import annotations

import asyncio
import contextlib
import gc
import logging
import os
import signal
import socket
from collections.abc import AsyncIterator, Iterator

import uvicorn

from service.config import Config, StartError
from service.errors import StoreError
from service.intake.readers import Readers
from service.jobs.coordinator import Coordinator, Read
from service.kinds import KINDS
from service.storage.store import Store
from workers.addresses import is_loopback, split_address
from workers.cluster.commands import ClusterError, require_token
from workers.pool.actors import RayPool
from workers.pool.base import Pool

log = logging.getLogger("deepen")

_BACKLOG = 2048  # connections that may wait to be accepted
_SHUTDOWN_SECONDS = 2  # seconds that open requests get when the service stops


def serve(config: Config) -> None:
    """Run until SIGINT or SIGTERM. Raises `StartError`."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(config.log_level.upper())
    pool = _pool(config)
    with listen(config) as listener:
        asyncio.run(_serve(config, listener, pool))


async def _serve(config: Config, listener: socket.socket, pool: Pool) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    readers = Readers(config.plugin, [kind.Options for kind in KINDS])
    try:
        async with coordinating(config, pool, readers) as coordinator:
            await readers.start()
            print(f"Deepen is listening on {url_of(listener)}", flush=True)
            log.info("data in %s", config.data_dir)
            # Objects loaded in the first second live for ever. Freeze them, so that the garbage
            # collector does not delay requests by scanning them.
            asyncio.get_running_loop().call_later(1, gc.freeze)
            await answer(coordinator, listener, stopping)
    finally:
        await readers.close()


def _pool(config: Config) -> Pool:
    token = None
    if config.ray_address:
        try:
            split_address(config.ray_address)
            is_open = os.environ.get("RAY_AUTH_MODE") == "disabled" and not config.ray_token
            token = None if is_open else require_token(config.ray_token)
        except (ValueError, ClusterError) as error:
            raise StartError(str(error)) from None
    return RayPool(config.workers, config.plugin, config.ray_address, token, config.worker_timeout)


def listen(config: Config) -> socket.socket:
    """Return a listening socket. An address other than loopback is refused without a token."""
    if not config.token and not is_loopback(config.host):
        raise StartError(
            f"Listening on {config.host} would let anyone who can reach it run jobs. "
            "Set a secret with --token or DEEPEN_TOKEN"
        )
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    try:
        listener = socket.create_server((config.host, config.port), family=family, backlog=_BACKLOG)
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (while")[0]
        raise StartError(f"Cannot listen on {config.host}:{config.port}: {reason}") from None
    # Connections inherit this. Without it, a response's body comes 40 ms after its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextlib.asynccontextmanager
async def coordinating(config: Config, pool: Pool, read: Read) -> AsyncIterator[Coordinator]:
    """Open the store and yield a started coordinator. On exit, close both and the pool."""
    try:
        store = Store(config.data_dir)
    except StoreError as error:
        raise StartError(str(error)) from None
    with contextlib.closing(store):
        coordinator = Coordinator(config, store, pool, read, KINDS)
        try:
            coordinator.start()
            yield coordinator
        finally:
            await coordinator.close()
            await pool.close()


async def answer(
    coordinator: Coordinator, listener: socket.socket, stopping: asyncio.Event
) -> None:
    """Serve HTTP requests until `stopping` is set."""
    # These load only now, so that Ray starts meanwhile.
    from service.http import connections, create_app
    from service.notifier import Notifier

    settings = uvicorn.Config(
        create_app(coordinator),
        lifespan="off",
        ws="none",
        # This is h11. httptools drops the body after `Upgrade: h2c`, which Java's client sends.
        http=connections.limited_protocol(connections.raise_file_limit()),
        backlog=connections.ACCEPTED_AT_ONCE,
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=75,  # longer than clients and proxies keep a connection idle
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    logging.getLogger("uvicorn.error").addFilter(_is_not_about_upgrades)
    server = _Server(settings)
    serving = asyncio.create_task(server.serve([listener]))
    serving.add_done_callback(lambda _: stopping.set())
    notifying = asyncio.create_task(Notifier(coordinator).run())
    await stopping.wait()
    notifying.cancel()
    await asyncio.wait([notifying])
    await coordinator.close()  # first, since it releases the requests that wait for a job
    server.should_exit = True
    await serving
    if cancelled := server.server_state.tasks:  # these requests still have to send their 503
        await asyncio.wait(cancelled, timeout=_SHUTDOWN_SECONDS)


def _is_not_about_upgrades(record: logging.LogRecord) -> bool:
    """Return False for uvicorn's warnings about an ignored offer of another protocol.

    A server is allowed to ignore such an offer (RFC 9110, 7.8).
    """
    return not str(record.msg).startswith(("Unsupported upgrade", "No supported WebSocket"))


class _Server(uvicorn.Server):
    """A uvicorn server that leaves signals to the service."""

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        # asyncio has one setting for how many connections it accepts at once, and how many wait.
        for listener in sockets or ():
            listener.listen(_BACKLOG)

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:  # type: ignore[override]
        """Capture nothing: uvicorn would raise the signal again before Ray has been shut down."""
        yield
