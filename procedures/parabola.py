"""A*/β by the reference method: a voltage that grows as √t should give a flat output."""

import math
from collections.abc import Iterable

import numpy as np

from ..fixtures.bench import Bench
from ..reducers.circuit_gain import parabola_gain
from ..reducers.circuit_response import fit_parabola, gain_curve, half_derivative, response_time
from ..reducers.circuit_traces import Trace
from ..reducers.uncertainty import Budget, from_scatter
from . import circuit_readings as read
from .circuit_groups import Group, plan_groups, record_groups, recorded_groups
from .circuit_settings import (
    ShotSettings,
    circuits_of,
    daq_of,
    generator_volts,
    shot_objections,
    shot_seconds,
)
from .circuit_shots import TABLE_OVERRUN, Shot
from .circuit_verdicts import CHECKS as SHARED_CHECKS
from .circuit_verdicts import FALLING, GAIN, RISING, Reading, report_channel
from .findings import Findings
from .procedure import Check, Objection, Procedure
from .record import Record
from .run import Run

_TABLE_POINTS = 16_384
_RANGE_USED = 0.7

CHECKS = {
    GAIN: SHARED_CHECKS[GAIN],
    "flatness": Check("Flatness", "1", "%", low=-0.01, high=0.01, symmetric=True),
} | SHARED_CHECKS


class ParabolaSettings(ShotSettings):
    @property
    def response(self) -> float:
        """The output of an ideal circuit with A*/β = 1, per volt of the parabola's peak."""
        return math.sqrt(math.pi / (self.duration * TABLE_OVERRUN)) / 2


def _volts(bench: Bench, settings: ParabolaSettings, gain: float) -> float:
    best = _RANGE_USED * daq_of(bench).range * settings.nominal / (gain * settings.response)
    return generator_volts(bench, settings.amplitude, best)


def acquire(run: Run, settings: ParabolaSettings) -> None:
    rise = np.sqrt(np.linspace(0, 1, _TABLE_POINTS - 1))

    def shot(group: Group) -> Shot:
        return Shot(
            volts=np.append(group.volts * rise, 0.0),
            table_rate=(rise.size - 1) / (settings.duration * TABLE_OVERRUN),
            baseline=settings.baseline,
            duration=settings.duration,
            rate=group.rate,
            signal=group.volts * circuits_of(run.bench).divider.ratio * settings.response / settings.nominal,
            settle_timeout=settings.settle_timeout,
        )

    groups = plan_groups(
        run,
        "parabola",
        lambda gain: _volts(run.bench, settings, gain),
        settings.wanted_rate,
        insist=settings.rate is not None,
    )
    record_groups(run, "parabola", groups, shot)


def evaluate(record: Record, settings: ParabolaSettings, findings: Findings) -> None:
    start, end = settings.plateau
    for group in recorded_groups(record, "parabola"):
        sent = fit_parabola(group.monitor, start, end)
        ideal = half_derivative(group.monitor, 0.0)
        true = read.input_is_true(findings, group, sent, "parabola")
        for output in group.outputs:
            trace, found = output.trace, None
            # Leaving out more than a few would leave only the low side of the noise.
            clipped = trace.clipped_share(start, end) > 0.1
            if true and read.can_be_read(findings, group, output, settings, clipped=clipped):
                budget = Budget()
                gain = parabola_gain(budget, trace, group.monitor, ideal, settings.plateau)
                found, readings = read.calibration(record.bench, group, output, budget, gain)
                readings |= read.input_readings(sent) | read.baseline_readings(findings, group, output)
                readings["flatness"] = _flatness(trace, ideal, start, end)
                rise = response_time(trace, sent.origin, end)
                readings["response_time"] = read.response_reading(
                    findings, rise, group.resolution, sent.origin_error
                )
                readings["operating_time"] = read.operating_reading(
                    findings, output, ideal, start, settings.duration
                )
                report_channel(findings, output.channel.name, readings, CHECKS, settled=output.settled)
            read.plot_channel(findings, record.bench, settings, group, output, ideal, found)


def _flatness(trace: Trace, ideal: Trace, start: float, end: float) -> Reading:
    """The furthest that an eighth of the plateau lies from the mean."""
    _, ratio, error = gain_curve(trace, ideal, start, end, 8)
    if ratio.size < 2:
        return Reading(math.nan, unresolved="the output clips")
    departure = ratio / ratio.mean() - 1
    furthest = int(np.abs(departure).argmax())
    found = from_scatter(departure[furthest], error[furthest] / abs(ratio.mean()))
    return Reading(found, RISING if departure[-1] > departure[0] else FALLING)


def _objections(bench: Bench, settings: ParabolaSettings) -> Iterable[Objection]:
    return shot_objections(
        bench, settings, lambda gain: _volts(bench, settings, gain), lambda _: settings.response
    )


PROCEDURE = Procedure(
    name="parabola",
    title="Parabola calibration",
    subjects="channels",
    needs=("generator", "daq"),
    settings=ParabolaSettings,
    checks=CHECKS,
    acquire=acquire,
    evaluate=evaluate,
    seconds=lambda bench, settings: shot_seconds(bench, settings, channels_a_shot=96),
    objections=_objections,
)
