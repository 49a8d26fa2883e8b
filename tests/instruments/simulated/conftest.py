"""Simulators on ports with no physics: a channel's resistance is its number, and the DAQ sees the time."""

import math

import numpy as np
import pytest

from gaugebench.instruments.clock import JumpingClock, WallClock
from gaugebench.instruments.simulated.catalogue import find_simulator
from gaugebench.instruments.simulated.device import Build
from gaugebench.instruments.simulated.server import serve_wire
from gaugebench.instruments.simulated.wire import Wire


class Ports:
    cutout_temperature = 105.0
    cutout_resets_itself = False

    def __init__(self):
        self.setpoint, self.is_tripped = None, False
        self.ohms, self.asked = {}, []
        self.waves, self.sync = [], None
        self.edges = []
        self.signal = lambda name, times: times

    def control(self, setpoint):
        self.setpoint = setpoint

    def sensor(self):
        return 25.0

    def heater_duty(self):
        return 0.4

    def tripped(self):
        return self.is_tripped

    def reset_cutout(self):
        self.is_tripped = False

    def resistance(self, channel, **how):
        self.asked.append(how)
        return self.ohms.get(channel, float(channel) or math.inf)

    def voltage(self, channel, **how):
        return channel / 1000

    def emit(self, wave, *, sync=True):
        self.waves.append(wave)
        self.sync = sync

    def next_sync_edge(self, after):
        return next((edge for edge in self.edges if edge >= after), None)

    def sample(self, inputs, starts, rate, count):
        times = np.arange(count) / rate
        return np.array(
            [self.signal(name, start + times) for name, start in zip(inputs, starts, strict=True)]
        )


class Simulated:
    def __init__(self, driver, clock, **build):
        self.clock, self.port = clock, Ports()
        self.device = find_simulator(driver)(self.port, Build(clock=clock, **build))

    def raw(self, data):
        received, replies = bytearray(data), b""
        while (message := self.device.take_message(received)) is not None:
            replies += self.device.handle(message)
        return replies

    def __call__(self, text):
        end = "\r" if self.device.serial_line else "\n"
        return (
            self.raw((text + end).encode("latin-1")).decode("latin-1").removesuffix("\n").removesuffix("\r")
        )

    def numbers(self, text):
        return [float(field) for field in self(text).replace(";", ",").split(",")]

    def errors(self, text=""):
        self(text)
        return list(iter(lambda: int(self("SYST:ERR?").split(",")[0]), 0))


@pytest.fixture
def simulated():
    return lambda driver, clock=None, **build: Simulated(driver, clock or JumpingClock(), **build)


@pytest.fixture
def on_loopback():
    servers = []

    def serve(driver, **build):
        instrument = Simulated(driver, WallClock(1000), **build)
        servers.append(serve_wire(Wire(instrument.device)))
        instrument.address = f"TCPIP::127.0.0.1::{servers[-1].port}::SOCKET"
        return instrument

    yield serve
    for server in servers:
        server.close()
