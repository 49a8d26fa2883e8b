"""Channels against time, from a scope, a logger or a data-acquisition program."""

from __future__ import annotations

import dataclasses
import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .errors import InputError, did_you_mean, quote
from .formats import read_recording
from .labels import key_of, unit_in
from .recordings import Floats, Problem, Recording, Series
from .timebase import Clock, check_order, even_step, find_clock, is_bookkeeping, seconds
from .units import conversion, is_unit, symbol

_CHUNK_VALUES = 1 << 23


@dataclasses.dataclass
class _Axis:
    first: int
    samples: int
    start: float = 0.0
    step: float | None = None
    times: Floats | None = None
    uneven: InputError | None = None


class Traces:
    """A file's channels on one time base. Large files stay on disk until `read`; close with `with`.

    Attributes:
        names: The channels' names, without their units, in the file's order.
        units: The unit of each, or None where the file gives none.
        samples: The length of every channel.
        start: The time of the first sample, in s.
        step: The time between samples in s, or None if they are not evenly spaced.
        notes: What was assumed or left out, in sentences. `read` adds the units that it assumes.
    """

    def __init__(self, recording: Recording, channels: dict[str, Series], axis: _Axis) -> None:
        self.path = recording.path
        self.names = tuple(channels)
        self.units = tuple(series.unit for series in channels.values())
        self.samples, self.start, self.step = axis.samples, axis.start, axis.step
        self.notes = recording.notes
        self._recording, self._channels, self._axis = recording, channels, axis
        self._screened = dict.fromkeys(channels, 0)
        self._problems: dict[str, dict[str, Problem]] = {name: {} for name in channels}

    def __enter__(self) -> Traces:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._recording.opened.close()

    def even_step(self) -> float:
        """`step`, or an InputError that names the first row out of step."""
        if self.step is None:
            raise self._axis.uneven or InputError("the samples are not evenly spaced", path=self.path)
        return self.step

    def time(self, *, start: int = 0, stop: int | None = None) -> Floats:
        """The time in s of the samples from `start` up to `stop`."""
        if self._axis.times is not None:
            return self._axis.times[start:stop].copy()
        indices = np.arange(*slice(start, stop).indices(self.samples), dtype=np.float64)
        return self.start + self.even_step() * indices

    def read(
        self,
        channels: Sequence[str] | None = None,
        *,
        start: int = 0,
        stop: int | None = None,
        unit: str | None = None,
    ) -> Floats:
        """The values, as (channel, sample), with NaN for each of the `problems`.

        With `unit` they are converted to it ("degC" for temperatures), and a channel without one is taken
        to be in it already. A channel in another kind of unit raises InputError.
        """
        names = self._chosen(channels)
        start, stop, _ = slice(start, stop).indices(self.samples)
        conversions = self._conversions(names, unit)
        out = np.empty((len(names), max(0, stop - start)))
        self._fill(out, [self._channels[name] for name in names], self._axis.first + start)
        for name, values, (scale, offset) in zip(names, out, conversions, strict=True):
            self._screen(name, values, start)
            if scale != 1:
                values *= scale
            if offset:
                values += offset
        return out

    def chunks(
        self, channels: Sequence[str] | None = None, *, size: int | None = None, unit: str | None = None
    ) -> Iterator[Floats]:
        """What `read` gives, in order, `size` samples at a time (by default about 64 MB)."""
        size = size or max(1, _CHUNK_VALUES // max(1, len(self._chosen(channels))))
        for start in range(0, self.samples, size):
            yield self.read(channels, start=start, stop=start + size, unit=unit)

    def problems(self, channels: Sequence[str] | None = None) -> dict[str, list[Problem]]:
        """The overloads and gaps of each channel that has any. Reads whatever has not been read yet."""
        names = self._chosen(channels)
        if unread := [name for name in names if self._screened[name] < self.samples]:
            size = max(1, _CHUNK_VALUES // len(unread))
            for start in range(min(self._screened[name] for name in unread), self.samples, size):
                self.read(unread, start=start, stop=start + size)
        found = {name: sorted(self._problems[name].values(), key=lambda p: p.sample) for name in names}
        return {name: problems for name, problems in found.items() if problems}

    def _chosen(self, channels: Sequence[str] | None) -> list[str]:
        names = (
            [channels] if isinstance(channels, str) else list(self.names if channels is None else channels)
        )
        for name in names:
            if name not in self._channels:
                fix = did_you_mean(name, self.names)
                raise InputError(f"there is no channel {quote(name)}", path=self.path, fix=fix)
        return names

    def _conversions(self, names: list[str], unit: str | None) -> list[tuple[float, float]]:
        if unit is None:
            return [(1.0, 0.0)] * len(names)
        note = f"Channels without a unit were taken to be in {unit}; --unit changes that."
        if any(self._channels[name].unit is None for name in names) and note not in self.notes:
            self.notes.append(note)
        conversions = []
        for name in names:
            given = self._channels[name].unit or unit
            try:
                conversions.append(conversion(given, unit))
            except ValueError as error:
                fix = None if is_unit(given) else "Give the unit with --unit."
                raise InputError(str(error), path=self.path, column=name, fix=fix) from None
        return conversions

    def _fill(self, out: Floats, series: list[Series], start: int) -> None:
        at = 0
        while at < len(series):
            one, count = series[at], 1
            for other in series[at + 1 :]:
                if (other.fill, other.row, other.length) != (one.fill, one.row + count, one.length):
                    break
                count += 1
            held = max(0, min(out.shape[1], one.length - start))
            if held and one.fill:
                one.fill(out[at : at + count, :held], one.row, start)
            out[at : at + count, held:] = np.nan
            at += count

    def _screen(self, name: str, values: Floats, start: int) -> None:
        """Blank the bad readings, and count those that follow on from what has been counted."""
        series, first, counted = self._channels[name], self._axis.first, self._screened[name] - start
        split = min(counted, len(values)) if counted >= 0 else len(values)
        self._recording.screen(series, name, values[:split], first + start)
        for problem in self._recording.screen(series, name, values[split:], first + start + split):
            earlier = self._problems[name].get(problem.kind)
            self._problems[name][problem.kind] = (
                dataclasses.replace(earlier, count=earlier.count + problem.count)
                if earlier
                else dataclasses.replace(problem, sample=problem.sample - first)
            )
        self._screened[name] += len(values) - split


def read_traces(
    path: str | os.PathLike[str],
    *,
    rate: float | None = None,
    unit: str | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Traces:
    """Open a file of channels against time. Raises InputError, naming the option that would help.

    `rate`, in Hz, overrides the file's time base. `unit` and `time_unit` stand in where the file gives none.
    `sheet` is a worksheet, or a group or array in a TDMS, HDF5 or MATLAB file.
    """
    if rate is not None and not 1e-18 < rate < 1e18:
        raise InputError(f"the sample rate must be above zero, not {rate}", fix="Check --rate.")
    if unit is not None and not is_unit(unit):
        raise InputError(f"{quote(unit)} is not a known unit", fix="Give --unit a unit such as mV or degC.")
    recording = read_recording(Path(path), sheet=sheet, decimal=decimal, encoding=encoding)
    with recording.opened as opened:
        clock = find_clock(recording, time_column)
        _take_units_from_cells(recording)
        series = [s for s in recording.series if s not in clock.all and not is_bookkeeping(s)]
        if clock.main is None and time_column is None:
            _guess_clock(recording, clock, series, rate)
        series = _on_one_time_base(recording, clock, series)
        axis = _time_axis(recording, clock, series, rate, time_unit, day_first)
        channels: dict[str, Series] = {}
        repeated = Counter(one.label for one in series)
        for one in series:
            if unit and not is_unit(one.unit or ""):
                one.unit = symbol(unit)
            channels[one.label if repeated[one.label] == 1 else f"{one.label} (column {one.number})"] = one
        recording.opened = opened.pop_all()
    return Traces(recording, channels, axis)


def _take_units_from_cells(recording: Recording) -> None:
    """Meters write "Reading,Unit", with the same unit in every row."""
    for before, one in zip(recording.series[:-1], recording.series[1:], strict=True):
        if one.text and key_of(one.name) in ("unit", "units") and len(set(one.text)) == 1:
            before.unit = before.unit or unit_in(one.text[0]) or unit_in(one.text[0].split(" ")[0])


def _guess_clock(recording: Recording, clock: Clock, series: list[Series], rate: float | None) -> None:
    """Take a first column without a unit as time, if it rises evenly and nothing else tells the time."""
    numeric = [one for one in series if one.fill]
    if len(numeric) < 2 or numeric[0].unit or (numeric[0].name and numeric[0].length < 3):
        return
    start = numeric[0].values(5000)
    step = even_step(start) if np.all(np.abs(start) < 1e30) and np.all(start[1:] >= start[:-1]) else None
    stated = 1 / rate if rate else numeric[0].timing.step if numeric[0].timing else None
    if step and (stated is None or any(math.isclose(step, stated * k, rel_tol=0.02) for k in (1, 1e3, 1e6))):
        series.remove(numeric[0])
        recording.notes.append(f"{quote(numeric[0].label)} rises evenly, and was taken as time.")
        if stated is None or math.isclose(step, stated, rel_tol=0.02):
            clock.main = numeric[0]
            clock.all.append(numeric[0])


def _on_one_time_base(recording: Recording, clock: Clock, series: list[Series]) -> list[Series]:
    """The channels that share the main time base. The rest are left out, and named in the notes."""
    kept, words = [], []
    for one in series:
        is_blank = recording.lines is not None and not one.unit and one is series[-1] and len(series) > 1
        if one.fill is None or (is_blank and not one.unreadable and np.isnan(one.values()).all()):
            words.append(one)
        else:
            kept.append(one)
    if not kept:
        fix = "It needs a column of numbers beside the time."
        raise InputError("the file holds no channel", path=recording.path, fix=fix)
    weights = Counter()
    for one in kept:
        weights[one.length, one.timing and one.timing.step] += one.length
    length, step = weights.most_common(1)[0][0]
    if clock.main and clock.main.length != length:
        fitting = [one for one in clock.all if one.length == length]
        if fitting or all(one.length != clock.main.length for one in kept):
            clock.main = fitting[0] if fitting else None
        else:
            length = clock.main.length
    others = []
    for one in kept:
        same_step = clock.main is not None or (one.timing and one.timing.step) == step
        # A channel that stopped early is kept, with a gap; an array of some other length is something else.
        if not (same_step and (one.length == length or (step and one.length > length / 2))):
            others.append(one)
    others += _on_other_clocks(recording, clock, kept)
    for group, why in ((words, "holding no numbers"), (others, "being on another time base")):
        if names := [quote(one.label) for one in group if key_of(one.name) not in ("unit", "units")]:
            more = f" and {len(names) - 8} more" if len(names) > 8 else ""
            recording.notes.append(f"Left out, as {why}: {', '.join(names[:8])}{more}.")
    kept = [one for one in kept if one not in others]
    if not kept:
        raise InputError("no channel is on this time base", path=recording.path, fix="Check --time-column.")
    return kept


def _on_other_clocks(recording: Recording, clock: Clock, channels: list[Series]) -> list[Series]:
    """Where each channel follows a time column of its own, those whose times differ from the main ones."""
    if clock.main is None or clock.main.fill is None:
        return []
    stem = key_of(clock.main.name.rpartition("/")[2]).rstrip("_0123456789")
    peers = [one for one in clock.all if one.fill and one.length == clock.main.length]
    peers = [one for one in peers if stem in key_of(one.name) and one.unit == clock.main.unit]
    if len(set(peers)) < 2:
        return []
    main, differs = clock.main.values(), {}
    # Channels that share a converter are a part of a step apart.
    slack = abs(float(np.nanmax(main) - np.nanmin(main))) / len(main) if np.isfinite(main).any() else 0.0
    for one in peers:
        differs[one.number] = bool(np.any(np.abs(one.values() - main) > slack))
    places = sorted(differs)
    if recording.lines is None:
        groups = {one.name.rpartition("/")[0] for one in peers if differs[one.number]} - {""}
        return [one for one in channels if one.name.rpartition("/")[0] in groups]
    if not any(places[0] < one.number < places[-1] for one in channels):
        return []
    return [one for one in channels if differs[max((p for p in places if p < one.number), default=places[0])]]


def _time_axis(
    recording: Recording,
    clock: Clock,
    channels: list[Series],
    rate: float | None,
    time_unit: str | None,
    day_first: bool | None,
) -> _Axis:
    axis = _filled_rows(recording, channels)
    timing = channels[0].timing
    if clock.main is not None:
        said = len(recording.notes)
        try:
            _read_clock(recording, clock, axis, time_unit, day_first)
        except InputError as error:
            if rate is None:
                raise
            recording.notes.append(f"The file's own times were not used: {error}")
        if rate is not None and axis.uneven:
            place = f" (see line {axis.uneven.line})" if axis.uneven.line else ""
            recording.notes.append(f"The file's own times are uneven{place}, and --rate was used instead.")
        elif rate is not None and axis.step and not math.isclose(axis.step * rate, 1, rel_tol=1e-4):
            del recording.notes[said:]
    elif timing:
        axis.start, axis.step = timing.start + axis.first * timing.step, timing.step
        if rate is None and recording.lines is not None:
            recording.notes.append(f"The time base comes from the header: {quote(timing.said)}.")
        elif rate is None and not timing.said.startswith("wf_"):
            recording.notes.append(f"The time base comes from {quote(timing.said)}.")
    elif rate is None:
        fix = "Give the sample rate with --rate, or name the column of times with --time-column."
        raise InputError(
            "the file has no time column and states no sample rate", path=recording.path, fix=fix
        )
    if rate is not None:
        if axis.step and not math.isclose(axis.step * rate, 1, rel_tol=1e-4):
            recording.notes.append(
                f"--rate {rate:.9g} Hz was used; the file itself gives {1 / axis.step:.9g} Hz."
            )
            axis.start = 0.0
        axis.step, axis.times, axis.uneven = 1 / rate, None, None
    if axis.samples < 2:
        raise InputError("the file holds fewer than two samples", path=recording.path)
    return axis


def _filled_rows(recording: Recording, channels: list[Series]) -> _Axis:
    """Scopes pad a table with rows that have a time and no readings."""
    length = max(one.length for one in channels)
    if recording.lines is None or not np.isnan(channels[0].values()[[0, -1]]).any():
        return _Axis(0, length)
    filled = np.zeros(length, dtype=bool)
    for one in channels:
        filled |= ~np.isnan(one.values())
        filled[list(one.unreadable)] = True
    rows = np.flatnonzero(filled)
    axis = _Axis(int(rows[0]), int(rows[-1] - rows[0]) + 1) if rows.size else _Axis(0, length)
    if axis.samples < length:
        recording.notes.append(f"Rows with no readings at the ends were skipped: {length - axis.samples:,}.")
    return axis


def _read_clock(
    recording: Recording, clock: Clock, axis: _Axis, time_unit: str | None, day_first: bool | None
) -> None:
    assert clock.main is not None
    times, scale = seconds(recording, clock, time_unit, day_first)
    times = times[axis.first : axis.first + axis.samples]
    if recording.lines is not None and np.isnan(times[-1]) and not np.isnan(times).all():
        times = times[: np.flatnonzero(~np.isnan(times))[-1] + 1]
        line = recording.line(axis.first + len(times))
        recording.notes.append(f"Rows from line {line} on have no time, and were skipped.")
    check_order(recording, clock.main, times, axis.first)
    axis.samples, axis.step = len(times), even_step(times, scale)
    if abs(times[0]) > 1e8:  # Seconds since some epoch.
        times -= times[0]
    axis.start = float(times[0])
    if axis.step is None and len(times) > 1:
        steps = np.diff(times)
        usual = float(np.median(steps))
        if usual == 0 or not steps.all():
            at = int(steps.argmin()) + 1
            fix = "Remove the repeated row, or give the sample rate with --rate."
            raise recording.error(clock.main, axis.first + at, f"time stands still at {times[at]:.9g} s", fix)
        at = int(np.abs(steps - usual).argmax())
        cause = f"time moves on by {steps[at]:.6g} s, where the usual step is {usual:.6g} s"
        fix = "If no rows are missing and the sampling was even, give its rate with --rate."
        axis.times, axis.uneven = times, recording.error(clock.main, axis.first + at + 1, cause, fix)
        line = recording.line(axis.first + at + 1)
        place = f"line {line}" if line else f"sample {at + 2}"
        recording.notes.append(f"The samples are unevenly spaced: at {place}, {cause}.")
