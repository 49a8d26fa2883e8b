"""What Keysight's function generators share: levels, load, shapes, bursts and triggers."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from . import scpi_syntax as syntax
from .device import Build
from .ports import SourcePort
from .scpi import Handler, ScpiDevice
from .scpi_syntax import Block, ScpiError, Span
from .waveforms import Shape, Table

_LOAD = Span(50.0, 1, 1e4, endless=True)
_MOST_EMF = 10.0
_CREST_FACTORS = {"SQU": 1.0, "PULS": 1.0, "RAMP": math.sqrt(3), "TRI": math.sqrt(3)}
EXPONENTIAL_RISE = 1 - 2 * np.exp(-np.linspace(0, 6, 250))


class FunctionGenerator(ScpiDevice):
    """Only channel 1 is wired to the rig."""

    number_format = "+.15E"
    clips = True
    functions: ClassVar[tuple[str, ...]]
    least_emf: ClassVar[float]
    """Peak to peak."""
    least_width: ClassVar[float]

    def __init__(
        self, port: SourcePort, build: Build, identity: str, *, channels: int, top_frequency: float
    ) -> None:
        super().__init__(build.clock, identity, channels=channels)
        self.port = port
        self._frequency = Span(1e3, 1e-6, top_frequency)
        self._emitted: object = None
        self._burst_end = -math.inf
        # The 33220A has no commands for these.
        self._defaults.update(limited=False, sync_polarity="NORM", sync_source="CH1", timer=1.0, phase=0.0)
        self._add_levels()
        self._add_shapes()
        self._add_bursts()
        self.setting("OUTPut[:STATe]", "output", False, setter=self._set_output)
        self.setting("OUTPut:POLarity", "polarity", ("NORMal", "INVerted"))
        self.setting("OUTPut:SYNC[:STATe]", "sync", True)
        self.setting("OUTPut:TRIGger[:STATe]", "trigger_out", False)
        self.setting("FORMat:BORDer", "byte_order", ("NORMal", "SWAPped"))
        self.setting("UNIT:ANGLe", "angle_unit", ("DEGree", "RADian"))
        self.setting("DISPlay", "display", True)
        self.setting("DISPlay:TEXT", "text", "")
        self.on("DISPlay:TEXT:CLEar", lambda: self.values.update(text=""))
        self.setting("SYSTem:BEEPer:STATe", "beeper", True)
        for mode in ("AM", "FM", "PM", "FSKey", "PWM", "SWEep"):
            self.absent_mode(mode)

    def absent_mode(self, mode: str) -> None:
        """Modulation can be asked about and turned off, but is not modelled."""

        def switch(text: str) -> None:
            if syntax.boolean(text):
                raise ScpiError(-241, "modulation is not simulated")

        self.setting(f"[SOURce:]{mode}:STATe", mode, False, setter=switch)

    def _add_levels(self) -> None:
        self.setting("OUTPut:LOAD", "load", _LOAD, setter=self._set_load)
        self._defaults.update(amplitude=0.1, offset=0.0)
        self.on("[SOURce:]VOLTage[:AMPLitude]", self._set_amplitude)
        self.on("[SOURce:]VOLTage[:AMPLitude]?", lambda: self.show(self._in_unit(self.values["amplitude"])))
        self.on("[SOURce:]VOLTage:OFFSet", self._set_offset)
        self.on("[SOURce:]VOLTage:OFFSet?", lambda: self.show(self.values["offset"]))
        self.on("[SOURce:]VOLTage:HIGH", lambda text: self._set_level(text, high=True))
        self.on("[SOURce:]VOLTage:LOW", lambda text: self._set_level(text, high=False))
        self.on("[SOURce:]VOLTage:HIGH?", lambda: self.show(self._levels()[1]))
        self.on("[SOURce:]VOLTage:LOW?", lambda: self.show(self._levels()[0]))
        self.setting("[SOURce:]VOLTage:UNIT", "unit", ("VPP", "VRMS", "DBM"), setter=self._set_unit)
        self.setting(
            "[SOURce:]VOLTage:RANGe:AUTO",
            "autorange",
            True,
            setter=lambda text: self.values.update(autorange=text.upper() != "ONCE" and syntax.boolean(text)),
        )

    def _add_shapes(self) -> None:
        self.setting("[SOURce:]FUNCtion[:SHAPe]", "function", self.functions, setter=self._set_function)
        self.setting("[SOURce:]FREQuency", "frequency", self._frequency, setter=self._set_frequency)
        self.setting("[SOURce:]FUNCtion:RAMP:SYMMetry", "symmetry", Span(100.0, 0, 100))
        pulse = "[SOURce:]FUNCtion:PULSe:"
        self.setting(pulse + "HOLD", "hold", ("WIDTh", "DCYCle"))
        self.setting(pulse + "WIDTh", "width", Span(1e-4, self.least_width, 1e6), setter=self._set_width)
        self.on(pulse + "DCYCle", self._set_pulse_duty)
        self.on(pulse + "DCYCle?", lambda: self.show(100 * self.values["width"] * self.values["frequency"]))
        for function in self.functions:
            self.on(f"[SOURce:]APPLy:{function}", self._applier(function))
        self.on("[SOURce:]APPLy?", self._applied)

    def add_period(self, pattern: str) -> None:
        span = Span(1e-3, 1 / self._frequency.high, 1e6)
        self.on(pattern, lambda text: self._set_frequency(repr(1 / self.parse(text, span))))
        self.on(pattern + "?", lambda: self.show(1 / self.values["frequency"]))

    def _add_bursts(self) -> None:
        self.setting("[SOURce:]BURSt:STATe", "burst", False, setter=self._set_burst)
        self.setting("[SOURce:]BURSt:MODE", "burst_mode", ("TRIGgered", "GATed"))
        self.setting("[SOURce:]BURSt:PHASe", "burst_phase", Span(0.0, -360, 360))
        self.setting("[SOURce:]BURSt:INTernal:PERiod", "burst_period", Span(0.01, 1e-6, 8000))
        self.setting("TRIGger:SLOPe", "trigger_slope", ("POSitive", "NEGative"))
        self.on("*TRG", lambda: self._trigger(bus=True))
        self.on("TRIGger[:IMMediate]", lambda: self._trigger(bus=False))

    def _scale(self) -> float:
        """Volts as programmed per volt of EMF."""
        load = self.values["load"]
        return 1.0 if math.isinf(load) else load / (load + 50)

    def _levels(self) -> tuple[float, float]:
        offset, peak = self.values["offset"], self.values["amplitude"] / 2
        return offset - peak, offset + peak

    def span(self) -> tuple[float, float]:
        """The lowest and highest that the present function reaches."""
        return (self.values["offset"],) * 2 if self.values["function"] == "DC" else self._levels()

    def _room(self) -> tuple[float, float]:
        if self.values["limited"]:
            return self.values["limit_low"], self.values["limit_high"]
        return -_MOST_EMF * self._scale(), _MOST_EMF * self._scale()

    def _set_load(self, text: str) -> None:
        before, load = self._scale(), self.parse(text, _LOAD)
        if self.values["limited"] and load != self.values["load"]:
            raise ScpiError(-221, "cannot change the load with voltage limits on")
        self.values["load"] = load
        for key in ("amplitude", "offset", "limit_low", "limit_high"):
            if key in self.values:
                self.values[key] *= self._scale() / before
        self._set_unit(self.values["unit"])

    def _set_unit(self, text: str) -> None:
        self.values["unit"] = syntax.choice(text, "VPP", "VRMS", "DBM")
        if self.values["unit"] == "DBM" and math.isinf(self.values["load"]):
            self.values["unit"] = "VPP"
            self.report(-221, "amplitude units changed to Vpp due to high-Z load")

    def _in_unit(self, peak_to_peak: float) -> float:
        rms = peak_to_peak / 2 / _CREST_FACTORS.get(self.values["function"], math.sqrt(2))
        if self.values["unit"] == "DBM":
            return 10 * math.log10(rms**2 / self.values["load"] / 1e-3)
        return rms if self.values["unit"] == "VRMS" else peak_to_peak

    def _set_amplitude(self, text: str) -> None:
        low, high = self._room()
        least = self.least_emf * self._scale()
        usual, smallest, largest = map(self._in_unit, (0.1, least, max(high - low, least)))
        asked = self.parse(text, Span(usual, smallest, largest))
        one = self._in_unit(1.0)
        self.values["amplitude"] = 10 ** ((asked - one) / 20) if self.values["unit"] == "DBM" else asked / one
        self._fit_offset("amplitude")

    def _fit_offset(self, cause: str) -> None:
        if self.values["function"] == "DC":
            return
        low, high = self._room()
        peak = self.values["amplitude"] / 2
        if self.values["offset"] - peak < low - 1e-9 or self.values["offset"] + peak > high + 1e-9:
            peak = min(peak, (high - low) / 2)
            offset = min(max(self.values["offset"], low + peak), high - peak)
            self.values.update(offset=offset, amplitude=2 * peak)
            self.report(-221, f"offset changed due to {cause}")

    def _set_offset(self, text: str) -> None:
        low, high = self._room()
        steady = self.values["function"] == "DC"
        margin = 0 if steady else self.least_emf * self._scale() / 2
        offset = self.values["offset"] = self.parse(text, Span(0.0, low + margin, high - margin))
        room = 2 * min(high - offset, offset - low)
        if not steady and self.values["amplitude"] > room + 1e-9:
            self.values["amplitude"] = max(room, 2 * margin)
            self.report(-221, "amplitude changed due to offset")

    def _set_level(self, text: str, *, high: bool) -> None:
        (floor, ceiling), (bottom, top) = self._room(), self._levels()
        least = self.least_emf * self._scale()
        if high:
            top = self.parse(text, Span(0.05, floor + least, ceiling))
        else:
            bottom = self.parse(text, Span(-0.05, floor, ceiling - least))
        if top - bottom < least - 1e-12:
            bottom, top = (top - least, top) if high else (bottom, bottom + least)
            moved, cause = ("low", "high") if high else ("high", "low")
            self.report(-221, f"{moved} level changed due to {cause} level")
        self.values.update(offset=(top + bottom) / 2, amplitude=top - bottom)

    def _set_function(self, text: str) -> None:
        self.values["function"] = syntax.choice(text, *self.functions)
        self._fit_offset("function")
        self._set_burst(self.show(self.values["burst"]))

    def _set_frequency(self, text: str) -> None:
        before, after = self.values["frequency"], self.parse(text, self._frequency)
        self.values["frequency"] = after
        if self.values["hold"] == "DCYC":
            self.values["width"] *= before / after
        if self.values["function"] == "PULS" and self.values["width"] > 1 / after - self.least_width:
            self.values["width"] = 1 / after - self.least_width
            self.report(-221, "pulse width decreased due to period")

    def _set_width(self, text: str) -> None:
        most = 1 / self.values["frequency"] - self.least_width
        self.values["width"] = self.parse(text, Span(1e-4, self.least_width, most))

    def _set_pulse_duty(self, text: str) -> None:
        self._set_width(repr(self.parse(text, Span(10.0, 0, 100)) / 100 / self.values["frequency"]))

    def _applier(self, function: str) -> Handler:
        def apply(frequency: str = "DEF", amplitude: str = "DEF", offset: str = "DEF") -> None:
            self.values.update(burst=False, trigger="IMM", duty=50.0, symmetry=100.0, offset=0.0)
            self._set_function(function)
            if function == "ARBitrary":
                self.values["rate"] = syntax.number(frequency, DEF=40e3) or 40e3
            elif function != "DC":
                self._set_frequency(frequency)
            if function != "DC":
                self._set_amplitude(amplitude)
            self._set_offset(offset)
            self._set_output("ON")

        return apply

    def _applied(self) -> str:
        numbers = (self.values["frequency"], self._in_unit(self.values["amplitude"]), self.values["offset"])
        return f'"{self.values["function"]} {",".join(map(self.show, numbers))}"'

    def _set_output(self, text: str) -> None:
        self.values["output"] = syntax.boolean(text)
        self.work += self.values["output"]

    def _set_burst(self, text: str) -> None:
        self.values["burst"] = syntax.boolean(text)
        if self.values["burst"] and self.values["function"] == "DC":
            self.values["burst"] = False
            self.report(-221, "not able to burst dc, burst turned off")

    def read_table(self, points: Sequence[str], full_scale: int, *, codes: bool) -> Table:
        """Downloaded points, as the converter holds them, between -1 and +1."""
        if isinstance(points[0], Block):
            kind = np.dtype((">" if self.values["byte_order"] == "NORM" else "<") + ("i2" if codes else "f4"))
            if len(points) > 1 or len(points[0]) % kind.itemsize:
                raise ScpiError(-161)
            with np.errstate(invalid="ignore"):
                table = np.frombuffer(points[0].encode("latin-1"), kind).astype(float)
        else:
            table = np.array([syntax.number(point) for point in points])
        table = table if codes else table * full_scale
        if not np.all(np.abs(table) <= full_scale):
            raise ScpiError(-222)
        return np.round(table) / full_scale

    def arbitrary(self, values: dict[str, Any]) -> dict[str, Any]:
        """The `Shape` fields that the selected table sets, if one is playing."""
        raise NotImplementedError

    def _shape(self) -> Shape:
        values, scale = self.values, self._scale()
        fractions = {
            "SQU": values["duty"] / 100,
            "PULS": values["width"] * values["frequency"],
            "RAMP": values["symmetry"] / 100,
        }
        phase = values["burst_phase" if values["burst"] else "phase"]
        fields = {
            "function": values["function"],
            "offset": values["offset"] / scale,
            "peak": values["amplitude"] / scale / (2 if values["polarity"] == "NORM" else -2),
            "period": 1 / values["frequency"],
            "fraction": fractions.get(values["function"], 0.5),
            "edge": values["edge"] if values["function"] == "PULS" else 1e-8,
            "phase": math.degrees(phase) if values["angle_unit"] == "RAD" else phase,
        }
        return Shape(**fields | self.arbitrary(values))

    def _syncs(self) -> bool:
        # An inverted sync, or one that follows channel 2, does not rise when this channel starts.
        usual = (self.values["sync_polarity"], self.values["sync_source"]) == ("NORM", "CH1")
        return self.values["sync"] and usual and self.values["function"] != "NOIS"

    def commanded(self) -> None:
        self.channel = 1
        values = self.values
        pacing = [
            values[key] for key in ("burst", "burst_mode", "trigger", "cycles", "burst_period", "timer")
        ]
        now = (self._shape(), pacing, self._syncs()) if values["output"] else None
        if now == self._emitted:
            return
        self._emitted, self._burst_end = now, -math.inf
        if now is None:
            self.port.emit(None)
            return
        shape, every = now[0], values["timer" if values["trigger"] == "TIM" else "burst_period"]
        if values["burst"] and (values["burst_mode"] == "GAT" or values["trigger"] in ("BUS", "EXT")):
            self.port.emit(shape.resting())
        elif values["burst"] and math.isfinite(values["cycles"]):
            self.port.emit(shape.repeated(round(values["cycles"]), every), sync=self._syncs())
        else:
            self.port.emit(shape.wave(None), sync=self._syncs())

    def _trigger(self, *, bus: bool) -> None:
        values = self.values
        armed = values["burst"] and values["burst_mode"] == "TRIG" and (values["trigger"] == "BUS" or not bus)
        if not armed or self.clock.now() < self._burst_end:
            raise ScpiError(-211)
        if self.channel == 1 and values["output"] and values["trigger"] in ("BUS", "EXT"):
            shape, cycles = self._shape(), values["cycles"]
            self.work += 1
            self.port.emit(shape.wave(round(cycles) if math.isfinite(cycles) else None), sync=self._syncs())
            self._burst_end = self.clock.now() + cycles * shape.period

    def abort(self) -> None:
        if self.clock.now() < self._burst_end:
            self._emitted = "a burst"

    def finish(self) -> None:
        if math.isfinite(self._burst_end):
            self.wait_until(self._burst_end)
            self._burst_end = -math.inf

    def power_off(self) -> None:
        self.reset()
        self.commanded()

    def restore(self, state: dict[str, Any]) -> None:
        # Its settings are not carried over, so neither is its output.
        self._emitted = "unknown"
        self.power_off()
