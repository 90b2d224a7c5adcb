"""mosaik's protocol on a blocking socket, so that every wait can have a deadline.

A frame is four bytes of length, big-endian, then the JSON of `[kind, id, content]`.
"""

import json
import re
import socket
from time import monotonic
from typing import Any

from mosaik_api_v3.connection import encode

LOOPBACK = "127.0.0.1"
MOST_BYTES = 2**30


class GarbledError(ConnectionError):
    """The other side does not speak mosaik's protocol."""


def parse_address(text: str) -> tuple[str, int] | None:
    """From `HOST:PORT`. Without a host, it is this machine's loopback."""
    found = re.fullmatch(r"(?:(?:\[([\w:.%]+)\]|([\w.-]*)):)?([0-9]{1,5})", text)
    if not found or int(found[3]) > 65535:
        return None
    return found[1] or found[2] or LOOPBACK, int(found[3])


class Link:
    """Raises `TimeoutError` past a deadline, and another `OSError` if the other side is gone."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._socket = connection

    def close(self) -> None:
        self._socket.close()

    def write(self, kind: int, number: int, content: Any, deadline: float | None = None) -> None:
        frame = encode([kind, number, content])
        self._wait_until(deadline)
        self._socket.sendall(frame)

    def read(self, deadline: float | None = None) -> tuple[int, int, Any]:
        size = int.from_bytes(self._bytes(4, deadline), "big")
        if size > MOST_BYTES:
            raise GarbledError
        try:
            kind, number, content = json.loads(self._bytes(size, deadline))
        except (ValueError, TypeError, RecursionError):
            raise GarbledError from None
        return kind, number, content

    def _bytes(self, size: int, deadline: float | None) -> bytearray:
        data = bytearray()
        while len(data) < size:
            self._wait_until(deadline)
            if not (part := self._socket.recv(min(size - len(data), 2**20))):
                raise ConnectionResetError
            data += part
        return data

    def _wait_until(self, deadline: float | None) -> None:
        if deadline is not None and deadline <= monotonic():
            raise TimeoutError
        self._socket.settimeout(None if deadline is None else max(deadline - monotonic(), 1e-3))
