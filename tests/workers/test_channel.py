"""Messages from a child to the service."""

import asyncio
import os
import socket

from workers.channel import ChildEnd, ParentEnd


def test_long_bytes_arrive_in_their_places_and_the_next_message_follows() -> None:
    message = {"first": os.urandom(9_000_001), "rest": [b"short", os.urandom(2**23)]}

    async def exchange() -> None:
        ours, theirs = socket.socketpair()
        parent, child = await ParentEnd.open(ours), ChildEnd(theirs.detach(), lambda: None)
        for large in (True, False, True):
            sending = asyncio.to_thread(child.send, message, large)
            _, received = await asyncio.gather(sending, parent.receive())
            assert received == message
        parent.close()

    asyncio.run(exchange())
