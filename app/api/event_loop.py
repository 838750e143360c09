"""Uvloop, accepting waiting connections in groups.

Uvloop accepts one connection in each turn of the loop. Under load a turn is long, so the last of a
thousand new connections would wait for many seconds while the earlier ones were served.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import uvloop

# Few enough that workers behind one port still share a burst of connections.
_ACCEPTS_A_TURN = 32


class EventLoop(uvloop.Loop):
    async def create_server(  # type: ignore[override]
        self, protocol: Callable[[], asyncio.Protocol], *place: Any, **options: Any
    ) -> Any:
        opening: set[asyncio.Task[Any]] = set()

        def first_accepted() -> asyncio.Protocol:
            self.call_soon(accept_more)
            return protocol()

        async def open_one(connection: socket.socket) -> None:
            with suppress(OSError):
                await self.connect_accepted_socket(protocol, connection)

        def accept_more() -> None:
            for listening in server.sockets or ():
                # An empty queue ends it, and any other error is met again by uvloop's own accept.
                with suppress(OSError), listening.dup() as listener:
                    listener.setblocking(False)
                    for _ in range(_ACCEPTS_A_TURN):
                        task = self.create_task(open_one(listener.accept()[0]))
                        opening.add(task)
                        task.add_done_callback(opening.discard)

        server: Any = await super().create_server(first_accepted, *place, **options)
        return server
