"""Simulated instruments on loopback sockets."""

import contextlib
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable

from .wire import Dropped, Wire

HOST = "127.0.0.1"
_TICK = 0.02
_TALK_GAP = 0.25
"""Real seconds between unprompted lines at the least, however fast the bench's clock runs."""
_LONGEST_MESSAGE = 64_000_000


class SocketServer:
    """Listens on a free port, and gives each client a thread."""

    def __init__(self, converse: Callable[[socket.socket], None]) -> None:
        self._converse = converse
        self._listener = socket.create_server((HOST, 0))
        self._listener.settimeout(0.2)
        self.port: int = self._listener.getsockname()[1]
        self._clients: set[socket.socket] = set()
        self._closing = False
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        _hang_up(self._listener)
        self._thread.join()
        self._listener.close()
        for client in list(self._clients):
            _hang_up(client)

    def _accept(self) -> None:
        while not self._closing:
            with contextlib.suppress(OSError):
                client, _ = self._listener.accept()
                self._clients.add(client)
                # A daemon, since at low speeds it may be minutes into a scan when the server stops.
                threading.Thread(target=self._attend, args=(client,), daemon=True).start()

    def _attend(self, client: socket.socket) -> None:
        try:
            with client, contextlib.suppress(OSError):
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._converse(client)
        finally:
            self._clients.discard(client)


def serve_wire(wire: Wire) -> SocketServer:
    def converse(client: socket.socket) -> None:
        try:
            _relay(wire, client)
        except Dropped:
            # Closing with no time to linger resets the connection, as a restarted instrument does.
            linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)

    return SocketServer(converse)


def _relay(wire: Wire, client: socket.socket) -> None:
    clock, session = wire.device.clock, wire.connect()
    talked, talked_really = clock.now(), time.monotonic()
    while len(session.received) < _LONGEST_MESSAGE:
        client.settimeout(_TICK)
        try:
            if not (data := client.recv(1 << 18)):
                return
            _acknowledge(client)
        except TimeoutError:
            data = b""
        reply = wire.exchange(session, data)
        period = wire.talk_period()
        if period and clock.now() >= talked + period and time.monotonic() >= talked_really + _TALK_GAP:
            talked, talked_really = clock.now(), time.monotonic()
            reply += wire.talk()
        if reply:
            client.settimeout(None)
            client.sendall(reply)


def _acknowledge(client: socket.socket) -> None:
    """Spare a client that leaves Nagle's algorithm on its 40 ms stall after each command."""
    if sys.platform == "linux":
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


def _hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
