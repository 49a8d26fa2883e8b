"""The cable between a client and a device, with what can go wrong on it."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .baths import SerialBath
from .device import Device

KINDS = ("late_reply", "garbled", "disconnect", "power_cycle", "fahrenheit")
_SECONDS_AWAY = {"disconnect": 1.0, "power_cycle": 10.0}
_NOISE = b"\xfe\x00\xf8\xe3"


class Dropped(Exception):
    """The connection is gone."""


@dataclass
class WireFault:
    kind: str
    size: float | None = None
    """Seconds for which the reply is late, or the instrument away."""
    start: float | None = None
    """Strike once, at the first exchange from this time on."""
    at_work: Sequence[int] = ()
    """With no start, strike as the device's count of work reaches each of these."""
    strikes: int = 0

    def due(self, now: float, work: int) -> bool:
        if self.start is not None:
            return not self.strikes and now >= self.start
        return self.strikes < len(self.at_work) and work >= self.at_work[self.strikes]


@dataclass
class Held:
    """A late reply, and those queued behind it."""

    replies: bytes = b""
    until: float = math.inf
    """With no time set it comes when the client gives up and speaks again, whatever its time-out."""

    def release(self) -> bytes:
        replies, self.replies, self.until = self.replies, b"", math.inf
        return replies


@dataclass
class Session:
    """One client's connection."""

    boots: int
    held: Held
    received: bytearray = field(default_factory=bytearray)


class Wire:
    def __init__(self, device: Device, faults: Sequence[WireFault] = ()) -> None:
        self.device = device
        self.faults = faults
        self._lock = threading.RLock()
        self._held = Held()
        self._back_at = -math.inf
        self._powered = True
        self._boots = 0

    def connect(self) -> Session:
        with self._lock:
            if not self._present() and (self._powered or not self.device.serial_line):
                raise Dropped
            return Session(self._boots, self._held if self.device.serial_line else Held())

    def exchange(self, session: Session, data: bytes) -> bytes:
        """Take a client's bytes, if any, and give what comes back for the messages now complete."""
        with self._lock:
            device, held = self.device, session.held
            sent = held.release() if held.replies and device.clock.now() >= held.until else b""
            present = self._present()
            if session.boots != self._boots and not device.serial_line:
                raise Dropped
            session.received += data
            while present and session.received and device.accepting():
                if (message := device.take_message(session.received)) is None:
                    break
                if held.replies and math.isinf(held.until):
                    sent += held.release()
                reply = device.handle(message)
                if held.replies:
                    held.replies += reply
                    continue
                sent += self._spoil(session, reply) if reply and self.faults else reply
                present = self._powered
            if not present:
                session.received.clear()
            return sent

    def talk_period(self) -> float | None:
        with self._lock:
            return self.device.talk_period() if self._present() and not self._held.replies else None

    def talk(self) -> bytes:
        with self._lock:
            return self.device.talk() if self.talk_period() else b""

    def _present(self) -> bool:
        if not self.faults:
            return True
        now = self.device.clock.now()
        if now < self._back_at:
            return False
        if not self._powered:
            self._powered = True
            self.device.power_on()
        for fault in self.faults:
            if fault.kind == "fahrenheit" and not fault.strikes and now >= (fault.start or 0):
                fault.strikes = 1
                if isinstance(self.device, SerialBath):
                    self.device.kept["fahrenheit"] = True
        return True

    def _spoil(self, session: Session, reply: bytes) -> bytes:
        now, work = self.device.clock.now(), self.device.work
        fault = next((f for f in self.faults if f.kind != "fahrenheit" and f.due(now, work)), None)
        if fault is None:
            return reply
        fault.strikes += 1
        if fault.kind == "garbled":
            return _garble(reply, fault.strikes)
        if fault.kind == "late_reply":
            session.held.replies, session.held.until = reply, now + (fault.size or math.inf)
            return b""
        self._back_at = now + (_SECONDS_AWAY[fault.kind] if fault.size is None else fault.size)
        if fault.kind == "power_cycle":
            self._powered, self._boots = False, self._boots + 1
            self.device.power_off()
            if self.device.serial_line:
                return b""
        raise Dropped

    def state(self) -> dict[str, Any]:
        with self._lock:
            return {
                "device": self.device.state(),
                "work": self.device.work,
                "strikes": [fault.strikes for fault in self.faults],
                "powered": self._powered,
            }

    def restore(self, state: dict[str, Any]) -> None:
        with self._lock:
            self.device.restore(state["device"])
            self.device.work, self._powered = state["work"], state["powered"]
            for fault, strikes in zip(self.faults, state["strikes"], strict=False):
                fault.strikes = strikes


def _garble(reply: bytes, strike: int) -> bytes:
    """In turn: noise in the middle of the line, a line that breaks off, and a line of noise ahead of it."""
    text = reply.rstrip(b"\r\n")
    middle, end = len(text) // 2, reply[len(text) :]
    return (
        _NOISE + end + reply,
        text[:middle] + _NOISE + text[middle + 1 :] + end,
        text[: max(middle, 1)],
    )[strike % 3]
