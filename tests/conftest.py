"""Services to test against. Each listens on loopback, and is stopped by whoever started it."""

import asyncio
import contextlib
import threading
from pathlib import Path

import pytest

from benchmarks.harness import COLD_START, Api, Service, until
from service.jobs.claims import FALSE_BOUNDS_VARIABLE

SLOWEST = (
    "test_faults",
    "test_cluster",
    "test_install",
    "test_launch",
    "test_pools",
    "test_manual",
)


def pytest_collection_modifyitems(items):
    """Files run side by side, so the slow ones begin first."""
    items.sort(key=lambda item: item.path.stem not in SLOWEST)


@pytest.fixture(scope="session")
def false_bounds(tmp_path_factory):
    """The file in which every service and engine of this session notes a bound that was false."""
    path = tmp_path_factory.mktemp("proofs") / "false-bounds.txt"
    path.touch()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(FALSE_BOUNDS_VARIABLE, str(path))
        yield path


@pytest.fixture(autouse=True)
def no_false_bound(false_bounds):
    yield
    noted = false_bounds.read_text()
    false_bounds.write_text("")
    assert not noted


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "corpus").is_dir():
        pytest.skip("there is no ../shared beside this checkout")
    return folder


@pytest.fixture(scope="session")
def service(false_bounds):
    """One `deepen serve` with two Ray workers, for tests that leave it as they found it."""
    with Service() as running:
        yield running


@pytest.fixture
def serve():
    """`serve(*flags)` starts a `deepen serve` that the test may damage."""
    with contextlib.ExitStack() as started:

        def start(*flags, ready=True, **settings):
            running = Service(*flags, **settings)
            started.callback(running.close)
            running.start(ready)
            return running

        yield start


class Threaded(Api):
    """The service in this process, on a pool of threads: real HTTP, and no Ray."""

    def __init__(self, data_dir, workers=2, port=0, **settings):
        from problems import plugins
        from service import server
        from service.config import Config

        self.config = Config(port=port, data_dir=data_dir, workers=workers, **settings)
        plugins.load(self.config.plugin)
        listener = server.listen(self.config)
        self.connect(server.url_of(listener), self.config.token)
        self._thread = threading.Thread(target=asyncio.run, args=(self._serve(listener),))
        self._thread.start()
        until(self.ready if workers else lambda: self.get("/healthz"), COLD_START, 0.005)

    async def _serve(self, listener):
        from service import server
        from service.jobs.coordinator import read_here
        from workers.pool.threads import ThreadPool

        self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
        pool = ThreadPool(self.config.workers, self.config.plugin)
        with listener:
            async with server.coordinating(self.config, pool, read_here) as self.coordinator:
                await server.answer(self.coordinator, listener, self._stopping)

    def stop(self):
        self.http.close()
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()


@pytest.fixture
def threaded(tmp_path_factory):
    """`threaded(**settings)` starts a `Threaded`; the settings are those of `Config`."""
    with contextlib.ExitStack() as started:

        def start(data_dir=None, **settings):
            running = Threaded(data_dir or tmp_path_factory.mktemp("data"), **settings)
            started.callback(running.stop)
            return running

        yield start
