"""What all tests share: a time limit, fake clocks, and services to test against.

Each service listens on loopback, and is stopped by whoever started it.
"""

import asyncio
import contextlib
import faulthandler
import os
import signal
import sys
import threading
import time
from pathlib import Path

import pytest

from benchmarks.harness import COLD_START, Api, Service, until
from workers.runtime.claims import FALSE_BOUNDS_VARIABLE

SLOWEST = (
    "test_faults",
    "test_cluster",
    "test_install",
    "test_launch",
    "test_pools",
    "test_manual",
)
# Seconds for each of a test's set-up, body and clean-up. Only a hang should take this long.
TIME_LIMIT = 600
# After the limit, a test is interrupted again at this interval, since its `finally` may hang too.
REPEAT_SECONDS = 20
STDERR = pytest.StashKey[int]()


def pytest_configure(config):
    config.stash[STDERR] = stderr = os.dup(sys.__stderr__.fileno())  # before output is captured
    config.add_cleanup(lambda: os.close(stderr))
    # A shell starts a background command with SIGINT ignored, and child processes would inherit
    # that. The tests that send Ctrl-C need the signal to arrive.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def within_time_limit(item):
    """Fail a test that hangs, and show what each thread was doing.

    A signal cannot interrupt compiled code, so a test that hangs there ends its whole process.
    """

    def fail(number, frame):
        faulthandler.dump_traceback(sys.__stderr__)
        pytest.fail(f"the test did not end within {TIME_LIMIT} s")

    signal.signal(signal.SIGALRM, fail)
    signal.setitimer(signal.ITIMER_REAL, TIME_LIMIT, REPEAT_SECONDS)
    last_resort = TIME_LIMIT + 4 * REPEAT_SECONDS
    faulthandler.dump_traceback_later(last_resort, exit=True, file=item.config.stash[STDERR])
    try:
        return (yield)
    finally:
        lift_time_limit()


def lift_time_limit():
    signal.setitimer(signal.ITIMER_REAL, 0)
    faulthandler.cancel_dump_traceback_later()


pytest_runtest_setup = pytest_runtest_call = pytest_runtest_teardown = within_time_limit
pytest_enter_pdb = lift_time_limit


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


class FakeClock:
    """A stand-in for the module `time`, whose clocks move only when the test advances them."""

    def __init__(self):
        self.now = 1000.0

    def advance(self, seconds):
        self.now += seconds

    def monotonic(self):
        return self.now

    perf_counter = monotonic

    def __getattr__(self, name):
        return getattr(time, name)


@pytest.fixture
def fake_clock(monkeypatch):
    """`fake_clock(name)` gives the module of that name a `FakeClock`, and returns the clock."""

    def install(module):
        monkeypatch.setattr(f"{module}.time", clock := FakeClock())
        return clock

    return install


@pytest.fixture
def job_clock(fake_clock):
    """The clock that counts against the time limits of jobs in this process."""
    return fake_clock("service.jobs.task")


@pytest.fixture
def call_clock(fake_clock):
    """The clock that times the calls of the functions that `deepen.minimize` is given."""
    return fake_clock("deepen.simulators.process")


@pytest.fixture
def gate():
    """An event that other threads wait for. It is set at the end, so that none is left waiting."""
    opened = threading.Event()
    yield opened
    opened.set()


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
        # As a daemon, a service that hangs cannot keep the test process from ending.
        serving = self._serve(listener)
        self._thread = threading.Thread(target=asyncio.run, args=(serving,), daemon=True)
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
