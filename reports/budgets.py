"""Uncertainty budgets as the report lays them out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .calibration import CALIBRATED, reference
from .measurements import BudgetLine, Measurement
from .quantities import column_unit, same_decimals, shown_unit
from .wording import label_of, show_spread

_MOST_TABLES = 2


@dataclass(frozen=True)
class Budget:
    measurement: Measurement
    title: str
    shares: Sequence[tuple[BudgetLine, float]]
    """Largest first, each with its per cent of the variance."""

    def column(self) -> tuple[str, list[str]]:
        """A unit, and in it each source's standard uncertainty, then the combined one."""
        m = self.measurement
        sizes = [abs(line.standard_uncertainty) for line, _ in self.shares]
        combined = m.standard_uncertainty or math.hypot(*sizes)
        scale, _, unit = shown_unit(m.unit, column_unit(combined, m.unit, m.shown_in))
        return unit, same_decimals([size * scale for size in (*sizes, combined)])

    def in_words(self) -> str:
        m = self.measurement
        sources = "; ".join(f"{line.source} {percent(share)}" for line, share in self.shares)
        return f"u = {show_spread(m.standard_uncertainty, m)}, k = {m.coverage_factor:.2f}. {sources}."


def budgets_of(measurements: Sequence[Measurement]) -> tuple[list[Budget], list[Budget]]:
    """The budgets that get a table, and those that get a line.

    Tables go to the calibrated values; in a shot, to flux and h; failing those, to the fullest budgets.
    """
    budgeted = [m for m in measurements if m.budget and m.value is not None]
    tabled = [m for name in CALIBRATED if (m := reference(name, measurements))]
    tabled = tabled or [m for m in budgeted if m.name in ("mean_flux", "h")]
    tabled = tabled or sorted(budgeted, key=lambda m: -len(m.budget))[:_MOST_TABLES]
    labels = [label_of(m) for m in measurements]
    tables, lines = [], []
    for m in budgeted:
        label = label_of(m)
        title = f"{label} ({m.step})" if labels.count(label) > 1 else label
        (tables if any(m is other for other in tabled) else lines).append(Budget(m, title, _shares(m)))
    return tables, lines


def percent(share: float) -> str:
    return "<1\u00a0%" if 0 < share < 0.5 else f"{share:.0f}\u00a0%"


def _shares(measurement: Measurement) -> list[tuple[BudgetLine, float]]:
    lines = [line for line in measurement.budget if math.isfinite(line.standard_uncertainty)]
    lines.sort(key=lambda line: -abs(line.standard_uncertainty))
    total = math.hypot(*(line.standard_uncertainty for line in lines)) or 1.0
    return [(line, 100 * (line.standard_uncertainty / total) ** 2) for line in lines]
