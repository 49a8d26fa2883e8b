"""The links, and what a first contact says when it fails, against sockets and terminals made here."""

import os
import socket
import sys
import threading

import pytest

from gaugebench.instruments import (
    Connection,
    InstrumentError,
    JumpingClock,
    LinkError,
    LinkTimeout,
    open_link,
)
from gaugebench.instruments.registry import find_driver

SOCKETS = pytest.mark.parametrize("form", ["TCPIP::127.0.0.1::{}::SOCKET", "socket://127.0.0.1:{}"])
needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")


def connection(address, **keys):
    return Connection(name="unit", address=address, clock=JumpingClock(), **keys)


def failure(driver, address, **keys):
    instrument = find_driver(driver).connect(connection(address, timeout=0.05, **keys))
    with pytest.raises(InstrumentError) as caught:
        instrument.identify()
    instrument.close()
    return str(caught.value)


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server


@pytest.fixture
def terminal():
    import tty

    far, near = os.openpty()
    tty.setraw(near)
    yield far, os.ttyname(near)
    os.close(far)
    os.close(near)


def exchange(link, send):
    block = bytes(range(256)) * 8
    send(b"one\r\ntwo\r" + block + b"\npart")
    assert link.read_until(b"\r\n", 2) == b"one\r\n"
    assert link.read_until(b"\r", 2) == b"two\r"
    assert link.read_exactly(len(block), 2) == block
    assert link.read_until(b"\n", 2) == b"\n"
    with pytest.raises(LinkTimeout, match="only 'part' came back"):
        link.read_until(b"\n", 0.2)


@SOCKETS
def test_lines_blocks_and_part_lines_over_a_socket(listener, form):
    link = open_link(connection(form.format(listener.getsockname()[1])))
    link.write(b"hello\n")
    with listener.accept()[0] as peer:
        assert peer.recv(99) == b"hello\n"
        exchange(link, peer.sendall)
    link.close()
    link.write(b"again\n")
    with listener.accept()[0] as peer:
        peer.sendall(b"fresh\n")
        assert link.read_until(b"\n", 2) == b"fresh\n"
    link.close()


@needs_pty
@pytest.mark.parametrize("form", ["{}", "ASRL{}::INSTR"])
def test_lines_blocks_and_part_lines_over_a_serial_port(terminal, form):
    import termios

    far, name = terminal
    link = open_link(connection(form.format(name), baud_rate=2400, stop_bits=2))
    link.write(b"hello\r")
    assert os.read(far, 99) == b"hello\r"
    _, _, control, _, _, speed, _ = termios.tcgetattr(far)
    assert (speed, control & termios.CSTOPB) == (termios.B2400, termios.CSTOPB)
    exchange(link, lambda data: os.write(far, data))
    link.close()


@SOCKETS
def test_a_peer_that_never_ends_its_line_times_out(listener, form):
    link = open_link(connection(form.format(listener.getsockname()[1])))
    link.write(b"hello\n")
    done = threading.Event()

    def babble(peer):
        while not done.wait(0.002):
            peer.sendall(b"x" * 20)

    with listener.accept()[0] as peer:
        talker = threading.Thread(target=babble, args=[peer])
        talker.start()
        try:
            with pytest.raises(LinkTimeout):
                link.read_until(b"\n", 0.1)
        finally:
            done.set()
            talker.join()
    link.close()


@SOCKETS
def test_nothing_listening(form):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert "Nothing listens there" in failure("keysight_33500", form.format(unused.getsockname()[1]))


def test_silence(listener):
    message = failure("keysight_34970a", f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET")
    assert "sent '*IDN?'; nothing came back in 0.05 s (3 tries). Tried terminator lf" in message


@needs_pty
def test_a_port_that_is_missing_or_busy(terminal, tmp_path):
    assert "There is no such port" in failure("fluke", str(tmp_path / "ttyUSB9"))
    holder = open_link(connection(terminal[1]))
    holder.write(b"\r")
    assert "The port is busy" in failure("fluke", terminal[1])
    holder.close()


def test_an_address_of_no_known_form():
    with pytest.raises(LinkError, match="An address looks like TCPIP::host::5025::SOCKET"):
        open_link(connection("bench three")).write(b"\n")
