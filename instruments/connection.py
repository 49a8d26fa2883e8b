"""What a driver is given, and how it is described to the bench."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

from .clock import Clock
from .roles import Instrument, Operator, Role


class Link(Protocol):
    """A byte stream to one instrument, opened on first use. Failures are `LinkError`s."""

    def write(self, data: bytes) -> None: ...

    def read_until(self, terminator: bytes, timeout: float) -> bytes:
        """Up to and including the terminator, or `LinkTimeout`."""
        ...

    def read_exactly(self, count: int, timeout: float) -> bytes: ...

    def close(self) -> None:
        """Drop the connection and anything unread; the next use opens it again."""
        ...


TrafficKind = Literal["sent", "received", "retry"]


@dataclass(frozen=True, kw_only=True)
class Connection:
    """One instrument's entry in the bench file. None means the driver's own default."""

    name: str
    address: str
    clock: Clock
    link: Link | None = None
    """Used in place of the address, if given."""
    log: Callable[[TrafficKind, str], None] = lambda kind, text: None
    operator: Operator | None = None
    timeout: float | None = None
    baud_rate: int | None = None
    data_bits: int | None = None
    parity: Literal["none", "even", "odd"] | None = None
    stop_bits: int | None = None
    flow_control: Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"] | None = None
    terminator: Literal["cr", "lf", "crlf"] | None = None
    max_temperature: float | None = None
    """A bath refuses to go above this, and to heat at all without it."""
    idle_setpoint: float = 20.0
    max_volts: float | None = None
    """A generator refuses to go beyond this, and to drive at all without it."""
    cards: Sequence[str] = ()
    nplc: float = 10.0
    trigger: str | None = None
    """The DAQ terminal wired to the generator's sync."""
    bits: int | None = None
    options: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Driver:
    """A driver as the bench file names it. `connect` only builds the object and touches nothing."""

    name: str
    role: Role
    connect: Callable[[Connection], Instrument]
    options: tuple[str, ...] = ()
    """The keys it takes under `options`."""
    manual: bool = False
    """Worked by the operator, so it has no address."""
    least_swing: float = 0.002
    """For a generator, in volts into a high impedance."""
    four_wire_pairs: Callable[[Sequence[str]], Mapping[int, int | None]] = lambda cards: {1: None}
    """For a multimeter with these cards (none: the usual ones), each source channel and its sense channel.

    Raises ValueError for a card it does not know.
    """
