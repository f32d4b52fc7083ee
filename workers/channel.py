"""Messages between the service and one of its child processes, over a pair of sockets."""

from __future__ import annotations

import asyncio
import io
import pickle
import queue
import socket
import struct
import threading
from collections.abc import Callable
from typing import Any

_LENGTH = struct.Struct("<q")  # of a pickle; an attachment's length is written as a negative number
_PART = 2**20  # bytes; a part of this size stays in the processor's cache
_ATTACHED = 2**23  # a child sends a `bytes` object of this length apart from its message's pickle


class _Detacher(pickle.Pickler):
    """A pickler that leaves out long `bytes` objects, and adds them to `attachments`.

    Neither end of the channel then needs a second copy of them.
    """

    def __init__(self, stream: io.BytesIO, attachments: list[bytes]) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self._attachments = attachments

    def persistent_id(self, value: Any) -> int | None:
        if type(value) is not bytes or len(value) < _ATTACHED:
            return None
        self._attachments.append(value)
        return len(self._attachments) - 1


class _Attacher(pickle.Unpickler):
    """An unpickler that puts back the attachments that `_Detacher` has left out."""

    def __init__(self, pickled: bytes, attachments: list[bytes]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._attachments = attachments

    def persistent_load(self, index: int) -> bytes:
        return self._attachments[index]


def framed(message: Any, attachments: list[bytes] | None = None) -> memoryview:
    """Return the pickled message, with its length in front.

    The frame is built without a copy, since a message may hold a large problem. If the list
    `attachments` is given, long `bytes` objects are added to it instead of to the frame.
    """
    frame = io.BytesIO()
    frame.seek(_LENGTH.size)
    if attachments is None:
        pickle.dump(message, frame, pickle.HIGHEST_PROTOCOL)
    else:
        _Detacher(frame, attachments).dump(message)
    view = frame.getbuffer()
    _LENGTH.pack_into(view, 0, len(view) - _LENGTH.size)
    return view


class ParentEnd:
    """The service's end of the channel, for use on its event loop."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    @classmethod
    async def open(cls, connection: socket.socket) -> ParentEnd:
        return cls(*await asyncio.open_connection(sock=connection, limit=2**22))

    def send(self, message: Any) -> None:
        if not self._writer.is_closing():
            self._writer.write(framed(message))

    async def receive(self) -> Any:
        """Return the next message. Raises `EOFError` once the child has gone."""
        attachments = []
        try:
            while (length := _LENGTH.unpack(await self._read(_LENGTH.size))[0]) < 0:
                attachments.append(await self._read(-length))
            pickled = await self._read(length)
        except ConnectionError as error:
            raise EOFError from error
        return _Attacher(pickled, attachments).load() if attachments else pickle.loads(pickled)

    async def _read(self, length: int) -> bytes:
        """Return the next `length` bytes.

        A long message is read in parts. The stream would otherwise grow its buffer again and again,
        and then copy it.
        """
        if length <= _PART:
            return await self._reader.readexactly(length)
        message = io.BytesIO()
        for start in range(0, length, _PART):
            message.write(await self._reader.readexactly(min(_PART, length - start)))
        return message.getvalue()  # which makes no copy

    def close(self) -> None:
        self._writer.close()


class ChildEnd:
    """The child's end of the channel. Any thread may send and receive."""

    def __init__(self, descriptor: int, on_close: Callable[[], object]) -> None:
        """Start to read messages, and call `on_close` once the parent has closed its end.

        Both happen on a thread of their own, so that a busy child notices the close at once.
        """
        self._connection = socket.socket(fileno=descriptor)
        self._connection.setblocking(True)  # whatever default timeout a plug-in has set
        self._lock = threading.Lock()
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=(on_close,), daemon=True).start()

    def receive(self) -> Any:
        """Wait for the next message, and return it."""
        return self._inbox.get()

    def send(self, message: Any, large: bool = False) -> None:
        """Send a message. With `large`, any long `bytes` objects in it are sent without a copy."""
        attachments: list[bytes] = []
        frame = framed(message, attachments if large else None)
        with self._lock:
            try:
                for attachment in attachments:
                    self._connection.sendall(_LENGTH.pack(-len(attachment)))
                    self._connection.sendall(attachment)
                self._connection.sendall(frame)
            except ConnectionError:
                return  # the parent has gone, so `on_close` will be called

    def _listen(self, on_close: Callable[[], object]) -> None:
        stream = self._connection.makefile("rb")
        try:
            while len(header := stream.read(_LENGTH.size)) == _LENGTH.size:
                self._inbox.put(pickle.loads(stream.read(_LENGTH.unpack(header)[0])))
        except (ConnectionError, EOFError, pickle.UnpicklingError):
            pass  # the parent has gone in the middle of a message
        finally:
            on_close()
