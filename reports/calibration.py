"""The values that a campaign takes from a run, and calibration.csv."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass

from .measurements import Measurement, Verdict
from .quantities import is_number
from .results import Results, SubjectKind
from .subjects import by_subject
from .wording import explain, failures

CALIBRATED = ("r0", "alpha_r", "thermal_product", "a_star_over_beta", "volts_per_count_per_root_second")
# The procedures whose value counts, best first. A sine's A*/beta depends on frequency, so it never does.
_SOURCES = {"a_star_over_beta": ("parabola", "step")}
_PREFERRED = ("alpha_r", "parabola", "step")


@dataclass(frozen=True, kw_only=True)
class Calibration:
    subject: str
    kind: SubjectKind
    verdict: Verdict
    """`info` if it had no limits; `error` if it, or the run, has no verdict."""
    cause: str = ""
    r0: Measurement | None = None
    alpha_r: Measurement | None = None
    thermal_product: Measurement | None = None
    a_star_over_beta: Measurement | None = None
    volts_per_count_per_root_second: Measurement | None = None

    @property
    def values(self) -> dict[str, Measurement]:
        """The measurements that it has, by name."""
        return {name: found for name in CALIBRATED if (found := getattr(self, name))}

    @property
    def usable(self) -> bool:
        return self.verdict not in ("fail", "error") and bool(self.values)


def is_issued(results: Results) -> bool:
    """A run without a verdict gives no calibration, except that one bad column of a log spares the rest."""
    if results.kind == "fit" and not (results.problems or results.running):
        return True
    return results.verdict != "error"


def calibration_of(results: Results) -> dict[str, Calibration]:
    """Every gauge and channel by name, failed ones included. Look at `usable` before taking a value."""
    issued = is_issued(results)
    causes = {failure.subject: failure.text for failure in failures(results)}
    found = {}
    for name, entry in by_subject(results).items():
        values = {each: reference(each, entry.measurements) for each in CALIBRATED}
        if entry.subject.kind == "other" and not any(values.values()):
            continue
        verdict, cause = entry.verdict, causes.get(name, "")
        if not issued and verdict not in ("fail", "error"):
            verdict, cause = "error", "The run has no verdict, so it gives no calibration."
        elif verdict == "marginal":
            cause = " ".join(explain(m) for m in entry.measurements if m.verdict == "marginal")
        elif not entry.measurements:
            cause = "Not measured in this run."
        found[name] = Calibration(
            subject=name, kind=entry.subject.kind, verdict=verdict, cause=cause, **values
        )
    return found


def reference(name: str, measurements: Sequence[Measurement]) -> Measurement | None:
    """Of one subject's measurements, the one that counts as its calibration of `name`."""
    named = [m for m in measurements if m.name == name and m.procedure in _SOURCES.get(name, (m.procedure,))]
    preferred = ([m for m in named if m.procedure == procedure] for procedure in _PREFERRED)
    best = next(filter(None, preferred), named)
    return best[-1] if best and is_number(best[-1].value) else None


def calibration_csv(results: Results) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    columns = [column for name in CALIBRATED for column in (name, f"{name}_standard_uncertainty")]
    writer.writerow(["name", "kind", "verdict", *columns, "cause", "simulated"])
    issued = is_issued(results)
    for row in calibration_of(results).values():
        values = row.values if issued and row.verdict != "error" else {}
        cells = []
        for name in CALIBRATED:
            pair = (values[name].value, values[name].standard_uncertainty) if name in values else (None, None)
            cells += ["" if x is None or not is_number(x) else repr(float(x)) for x in pair]
        simulated = "true" if results.simulated else "false"
        writer.writerow([as_cell(row.subject), row.kind, row.verdict, *cells, as_cell(row.cause), simulated])
    # Excel needs the byte-order mark to read UTF-8, and simple readers trip on it: so only where it matters.
    return ("" if text.getvalue().isascii() else "\ufeff") + text.getvalue()


def as_cell(text: str) -> str:
    """Text on one line that a spreadsheet will not run, even one that splits the row at semicolons."""
    text = "".join(c if c.isprintable() else " " for c in text)
    return ";".join(
        "'" + part if part.lstrip(' "').startswith(("=", "+", "-", "@")) else part for part in text.split(";")
    )
