"""Plays the ad server: waits for the service, then sends it the audience's requests."""

import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPException

import orjson

from app.demo import audience

_TICK_SECONDS = 0.5
# After a stall or a laptop's sleep, the requests that were missed are not made up.
_LONGEST_GAP_SECONDS = 5.0


@contextmanager
def visiting(
    host: str, port: int, token: str | None, *, traffic: bool, on_ready: Callable[[], None]
) -> Iterator[None]:
    """For the length of the block. `on_ready` is called once, when the service first answers."""
    stopping, chance = threading.Event(), random.Random()
    headers = {"authorization": b"Bearer " + token.encode()} if token else {}

    def succeeds(connection: HTTPConnection, method: str, path: str, body: bytes = b"") -> bool:
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            response.read()
        except (OSError, HTTPException):
            connection.close()
            return False
        return response.status == 200

    def visit() -> None:
        with closing(HTTPConnection(host, port, timeout=5)) as connection:
            while not succeeds(connection, "GET", "/readyz"):
                if stopping.wait(0.1):
                    return
            on_ready()
            last = time.time()
            while traffic and not stopping.wait(_TICK_SECONDS):
                now = time.time()
                due = audience.rate(now) * min(max(now - last, 0), _LONGEST_GAP_SECONDS)
                batch = {"requests": audience.requests(int(due + chance.random()), chance)}
                succeeds(connection, "POST", "/serve/batch", orjson.dumps(batch))
                last = now

    visitor = threading.Thread(target=visit, name="Demo traffic")
    visitor.start()
    try:
        yield
    finally:
        stopping.set()
        visitor.join()
