"""Messages between the service and one of its child processes, over a pair of sockets."""

from __future__ import annotations

import asyncio
import io
import pickle
import socket
import struct
import threading
from collections.abc import Iterator
from typing import Any

_LENGTH = struct.Struct("<Q")


def _frame(message: Any) -> memoryview:
    """Return the pickled message, with its length in front.

    The frame is built without a copy, since a message may hold a large problem.
    """
    frame = io.BytesIO()
    frame.seek(_LENGTH.size)
    pickle.dump(message, frame, pickle.HIGHEST_PROTOCOL)
    view = frame.getbuffer()
    _LENGTH.pack_into(view, 0, len(view) - _LENGTH.size)
    return view


class ParentEnd:
    """The service's end of the channel, for use on its event loop."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    @classmethod
    async def open(cls, connection: socket.socket) -> ParentEnd:
        return cls(*await asyncio.open_unix_connection(sock=connection, limit=2**22))

    def send(self, message: Any) -> None:
        if not self._writer.is_closing():
            self._writer.write(_frame(message))

    async def receive(self) -> Any:
        """Return the next message. Raises `EOFError` once the child has gone."""
        try:
            (length,) = _LENGTH.unpack(await self._reader.readexactly(_LENGTH.size))
            return pickle.loads(await self._reader.readexactly(length))
        except ConnectionError as error:
            raise EOFError from error

    def close(self) -> None:
        self._writer.close()


class ChildEnd:
    """The child's end of the channel.

    Any thread may send. One thread iterates over the incoming messages, until the parent has gone.
    """

    def __init__(self, descriptor: int) -> None:
        self._connection = socket.socket(fileno=descriptor)
        self._connection.setblocking(True)  # whatever default timeout a plug-in has set
        self._connection.set_inheritable(False)
        self._lock = threading.Lock()

    def send(self, message: Any) -> None:
        frame = _frame(message)
        with self._lock:
            try:
                self._connection.sendall(frame)
            except ConnectionError:
                return  # the parent has gone, so the iteration over messages will end too

    def __iter__(self) -> Iterator[Any]:
        stream = self._connection.makefile("rb")
        try:
            while len(header := stream.read(_LENGTH.size)) == _LENGTH.size:
                yield pickle.loads(stream.read(_LENGTH.unpack(header)[0]))
        except (ConnectionError, EOFError, pickle.UnpicklingError):
            return
