"""Reading happens in other processes, where it can take its time."""

import asyncio
import os
import time

import pytest

from service.intake.readers import Readers


def with_readers(scenario):
    async def run():
        readers = Readers([])
        try:
            await readers.start()
            await asyncio.wait_for(scenario(readers), 100)
        finally:
            await readers.close()

    asyncio.run(run())


def test_a_long_read_holds_up_no_other():
    async def scenario(read):
        endless = asyncio.create_task(read(time.sleep, 3600))
        await asyncio.sleep(0)
        assert await read(abs, -2) == 2
        assert not endless.done()
        endless.cancel()

    with_readers(scenario)


def test_a_reader_outlives_a_fault_but_not_its_own_growth(monkeypatch):
    # Otherwise a slow answer would start a second reader, which might take the next call.
    monkeypatch.setattr("service.intake.readers._WAIT_SECONDS", 3600)

    async def scenario(read):
        first = await read(os.getpid)
        with pytest.raises(RuntimeError, match="ZeroDivisionError"):
            await read(divmod, 1, 0)
        assert await read(os.getpid) == first != os.getpid()
        await read(exec, "import os; os.ballast = b'x' * 300_000_000")
        assert await read(os.getpid) != first

    with_readers(scenario)
