"""What every simulated instrument with a command language has in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from ..clock import Clock
from .ports import BathPort, MeterPort, SamplerPort, SourcePort

Port = BathPort | MeterPort | SourcePort | SamplerPort


@dataclass(frozen=True, kw_only=True)
class Build:
    """Which instrument to simulate. An empty model is the simulator's usual one."""

    clock: Clock
    serial: str = "SIM00001"
    model: str = ""
    cards: Sequence[str] = ()
    bits: int | None = None
    inputs: Sequence[str] = ()
    """The DAQ inputs that the bench names."""
    trigger: str | None = None
    """The DAQ terminal wired to the generator's sync."""
    device_name: str = ""
    """What the bench calls an NI device; by default, its model."""


class UnknownModel(ValueError):
    def __init__(self, key: str, name: str, known: Sequence[str]) -> None:
        super().__init__(f"there is no simulated {key} {name!r}")
        self.key, self.name, self.known = key, name, known


def pick_model(build: Build, known: Sequence[str]) -> str:
    """The model asked for, or else the first."""
    for model in known:
        if build.model.upper() in ("", model.upper()):
            return model
    raise UnknownModel("model", build.model, known)


class Device(ABC):
    """Takes whole messages and gives the bytes it would send back, taking its time on the clock."""

    serial_line: ClassVar[bool] = False
    """A serial instrument knows nothing of connections: what it sends goes to whoever listens."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.work = 0
        """How many times it has done its real job: a scan, a temperature, an output or a shot."""

    @abstractmethod
    def take_message(self, received: bytearray) -> bytes | None:
        """Remove the first message from the input, if it is complete."""

    @abstractmethod
    def handle(self, message: bytes) -> bytes: ...

    def accepting(self) -> bool:
        """False while a command that waits on the outside world blocks the parser."""
        return True

    def talk_period(self) -> float | None:
        """Seconds between lines sent without being asked."""
        return None

    def talk(self) -> bytes:
        return b""

    def power_off(self) -> None:
        return

    def power_on(self) -> None:
        return

    def state(self) -> dict[str, Any]:
        """What a run resumed in another process must find as it was."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        return

    def wait_until(self, moment: float) -> None:
        # Against a deadline, so that the overheads of many short sleeps do not add up on a fast clock.
        if (left := moment - self.clock.now()) > 0:
            self.clock.sleep(left)


def take_line(received: bytearray, end: bytes) -> bytes | None:
    at = received.find(end)
    if at < 0:
        return None
    line = bytes(received[:at])
    del received[: at + len(end)]
    return line
