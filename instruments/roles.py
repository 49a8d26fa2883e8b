"""What procedures may ask of an instrument. SI units; temperatures in °C.

Every method either does what it says, confirmed by read-back where the instrument allows, or raises a
`BenchError`. A driver recovers from a bad link or a power cycle by itself, a bounded number of times.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Role = Literal["bath", "multimeter", "generator", "daq", "thermometer"]


@dataclass(frozen=True)
class Identity:
    maker: str
    model: str
    serial: str = ""
    firmware: str = ""


class Instrument(Protocol):
    def identify(self) -> Identity:
        """Open the link and check the model. Drives nothing."""
        ...

    def prepare(self) -> dict[str, str]:
        """Set every setting relied on, leaving outputs off, and return them as read back."""
        ...

    def close(self) -> None:
        """Let go of the link. Never raises."""
        ...


@dataclass(frozen=True)
class Cutout:
    """A bath's own over-temperature switch. None stands for what the bath cannot tell."""

    temperature: float | None
    resets_itself: bool | None


class Bath(Instrument, Protocol):
    def temperature(self) -> float | None:
        """The bath's own sensor; None if it has none that can be read."""
        ...

    def set_temperature(self, celsius: float) -> None:
        """Start controlling to this set-point."""
        ...

    def cutout(self) -> Cutout:
        """Drives nothing, and works before `prepare`."""
        ...

    def alarm(self) -> str | None:
        """The alarm in words, if there is one. Also puts back a set-point lost in a power cycle."""
        ...

    def make_safe(self) -> str:
        """Stop, or go to the idle set-point, and say which. Works before `prepare`."""
        ...


class Thermometer(Instrument, Protocol):
    def temperature(self) -> float: ...


class Multimeter(Instrument, Protocol):
    """Readings come in the order asked, on a fixed range; an overload is None. A lone input is channel 1."""

    def read_resistance(
        self, channels: Sequence[int], *, range_ohms: float, wires: Literal[2, 4] = 4
    ) -> list[float | None]: ...

    def read_voltage(self, channels: Sequence[int], *, range_volts: float) -> list[float | None]: ...


class Generator(Instrument, Protocol):
    """Volts are those into a high impedance."""

    def hold(self, volts: float) -> None: ...

    def play_sine(self, frequency: float, amplitude: float, *, offset: float = 0.0) -> None:
        """Run freely; `amplitude` is the peak."""
        ...

    def play_pulses(self, frequency: float, low: float, high: float, *, duty: float = 0.5) -> None: ...

    def load_shot(self, volts: NDArray[np.float64], rate: float) -> None:
        """Get ready to play a table once. The output comes on, resting at the table's first point."""
        ...

    def fire(self) -> None:
        """Play the loaded shot; sync rises as it starts. Never retried: a `LinkError` leaves it unknown."""
        ...

    def make_safe(self) -> str:
        """Turn the output off, and say so. Works before `prepare`."""
        ...


@dataclass(frozen=True)
class Capture:
    """Sample n of row k was taken at `start + n / rate + skews[k]` seconds after the trigger."""

    volts: NDArray[np.float64]
    rate: float
    start: float
    skews: NDArray[np.float64]
    clip_low: float
    clip_high: float
    """A sample at or beyond these is clipped."""
    volts_per_count: float


class Daq(Instrument, Protocol):
    def max_rate(self, inputs: int) -> float:
        """The highest rate per input when recording this many."""
        ...

    def arm(
        self, inputs: Sequence[str], *, range_volts: float, rate: float, samples: int, pretrigger: int | None
    ) -> None:
        """Return once a sync edge would be accepted. With `pretrigger` None, record at once."""
        ...

    def fetch(self) -> Capture:
        """Wait for the record, a row per input as listed. The rate and length may differ from those asked."""
        ...


@dataclass(frozen=True)
class Question:
    key: str
    """The name under which an answer can be given in advance."""
    text: str
    kind: Literal["confirm", "number", "text"] = "confirm"
    unit: str = ""
    action: tuple[str, ...] = ()
    """The same request for a simulated operator: ("wire", pass), ("connect", "generator", "films" or
    "amplifiers"), ("connect", "film", name), ("expose",), ("set_bath", °C), ("stop_bath",) or
    ("read_thermometer",)."""


class Operator(Protocol):
    def ask(self, question: Question) -> str:
        """The answer ("yes" to a confirmation, a bare number in the question's unit), or `NoAnswer`."""
        ...
