"""The gauges and circuits of one or more calibration runs, by name."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...inputs.errors import InputError
from ...reports.calibration import Calibration, calibration_of, is_issued
from ...reports.results_json import read_results


@dataclass(frozen=True)
class Calibrated:
    run: str
    calibration: Calibration
    details: Mapping[str, str]

    @property
    def second_gain(self) -> float | None:
        """At which the circuit was calibrated; negative if it inverted."""
        try:
            return float(self.details["Second gain"])
        except (KeyError, ValueError):
            return None


@dataclass(frozen=True)
class Calibrations:
    runs: tuple[str, ...] = ()
    simulated: bool = False
    subjects: Mapping[str, Sequence[Calibrated]] = field(default_factory=dict)

    def of(self, subject: str, quantity: str) -> list[Calibrated]:
        """What bears on a quantity: the last run that gave it, then any later one that knows the subject."""
        found = list(self.subjects.get(subject, ()))
        if not found:
            alike = [name for name in self.subjects if name.casefold() == subject.casefold()]
            found = list(self.subjects[alike[0]]) if len(alike) == 1 else []
        giving = [place for place, entry in enumerate(found) if quantity in entry.calibration.values]
        return found[giving[-1] :] if giving else found


def load_calibrations(runs: Sequence[str | os.PathLike[str]]) -> Calibrations:
    subjects: dict[str, list[Calibrated]] = {}
    simulated = False
    # The table is for spreadsheets. The results beside it hold the same values, with their verdicts' causes.
    runs = [Path(run).parent if Path(run).name == "calibration.csv" else run for run in runs]
    for run in runs:
        results = read_results(run)
        if results.kind == "shot":
            fix = "Give --calibration the folder that 'gaugebench run' or 'gaugebench fit' wrote."
            raise InputError("this is a reduced shot, not a calibration", path=run, fix=fix)
        if not is_issued(results):
            why = f" ({results.problems[0].rstrip('.')})" if results.problems else ""
            fix = "Finish it with 'gaugebench resume', or use another run."
            raise InputError(f"this run has no verdict{why}, so it gives no calibration", path=run, fix=fix)
        simulated |= results.simulated
        details = {subject.name: subject.details for subject in results.subjects}
        for name, calibration in calibration_of(results).items():
            subjects.setdefault(name, []).append(Calibrated(_name(run), calibration, details.get(name, {})))
    return Calibrations(tuple(map(_name, runs)), simulated, subjects)


def _name(run: str | os.PathLike[str]) -> str:
    path = Path(run).resolve()
    return path.parent.name if path.name == "results.json" else path.name
