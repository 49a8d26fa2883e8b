"""Everything a report says. Every output is written from this and nothing else."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from .measurements import Measurement, Verdict, worst

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

FORMAT = 1

SubjectKind = Literal["gauge", "channel", "other"]


@dataclass(frozen=True)
class Series:
    name: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "points", "line+points"] = "line"
    error: ArrayLike | None = None
    """Half the length of each error bar."""


@dataclass(frozen=True, kw_only=True)
class Plot:
    """Give series whole: the page thins long ones without losing their peaks."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    subject: str = ""
    """Empty for a plot of the whole run."""
    step: str = ""
    log_x: bool = False
    log_y: bool = False
    levels: Sequence[tuple[str, float]] = ()
    """Named horizontal lines, such as limits."""
    spans: Sequence[tuple[str, float, float]] = ()
    """Named stretches of x, such as a plateau."""
    y_range: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    subject: str = ""
    step: str = ""


@dataclass(frozen=True)
class Subject:
    name: str
    kind: SubjectKind
    details: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class InstrumentRecord:
    name: str
    role: str
    maker: str = ""
    model: str = ""
    serial: str = ""
    firmware: str = ""
    calibration_due: str = ""
    """An ISO date."""
    overdue: bool = False
    settings: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class StepRecord:
    name: str
    procedure: str
    title: str
    state: Literal["done", "running", "unfinished", "not run"] = "done"
    seconds: float | None = None


@dataclass(frozen=True)
class Event:
    """Something that happened on the way: an answer, a retry, an interruption, the bench made safe."""

    seconds: float
    text: str


@dataclass(frozen=True, kw_only=True)
class Results:
    title: str
    kind: Literal["qualification", "fit", "shot"] = "qualification"
    simulated: bool
    started: str = ""
    """ISO 8601, with the UTC offset."""
    operator: str = ""
    software: str = ""
    running: str = ""
    """What a live run is doing now; empty once it has ended."""
    accept_marginal: bool = True
    facts: Mapping[str, str] = field(default_factory=dict)
    problems: Sequence[str] = ()
    """Why there is no verdict: bench errors and interruptions."""
    warnings: Sequence[str] = ()
    """What a reader must know, though it changes no verdict."""
    notes: Sequence[str] = ()
    steps: Sequence[StepRecord] = ()
    subjects: Sequence[Subject] = ()
    instruments: Sequence[InstrumentRecord] = ()
    events: Sequence[Event] = ()
    measurements: Sequence[Measurement] = ()
    plots: Sequence[Plot] = ()
    tables: Sequence[Table] = ()
    report: Path | None = None
    """Where the report has just been written, for whoever asked for it."""

    def settle(self, verdict: Verdict) -> Verdict:
        """The verdict as it counts: a marginal one fails where the plan does not accept it."""
        return "fail" if verdict == "marginal" and not self.accept_marginal else verdict

    @property
    def verdict(self) -> Literal["pass", "fail", "error"]:
        measured = any(measurement.value is not None for measurement in self.measurements)
        found = self.settle(worst(measurement.verdict for measurement in self.measurements))
        if self.problems or self.running or found == "error" or (found == "info" and not measured):
            return "error"
        return "fail" if found == "fail" else "pass"

    @property
    def exit_status(self) -> int:
        return {"pass": 0, "fail": 1, "error": 3}[self.verdict]
