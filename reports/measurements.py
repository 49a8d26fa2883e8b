"""A measurement, its limits, and the rule that turns them into a verdict."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Verdict = Literal["pass", "marginal", "fail", "error", "info"]


@dataclass(frozen=True)
class BudgetLine:
    source: str
    standard_uncertainty: float
    """This source's share, in the measurement's unit."""
    distribution: Literal["normal", "rectangular"] = "normal"


@dataclass(frozen=True, kw_only=True)
class Measurement:
    step: str
    procedure: str
    subject: str
    name: str
    unit: str
    """SI, in ASCII: "1/K", "ohm", "s^-0.5", "degC"; "1" for a pure number."""
    value: float | None
    standard_uncertainty: float | None = None
    low: float | None = None
    high: float | None = None
    verdict: Verdict = "info"
    coverage_factor: float = 2.0
    """Times the standard uncertainty, this gives the 95 % interval."""
    label: str = ""
    """The name as a person reads it."""
    shown_in: str = ""
    """The unit a person reads it in ("ppm", "%", "mK", "ms", "1e-3/K"), if not `unit`."""
    cause: str = ""
    """Why it did not pass, in words."""
    budget: tuple[BudgetLine, ...] = ()

    @property
    def expanded_uncertainty(self) -> float | None:
        return None if self.standard_uncertainty is None else self.coverage_factor * self.standard_uncertainty


def judge(
    value: float | None, expanded_uncertainty: float | None, low: float | None, high: float | None
) -> Verdict:
    """The verdict on a value, given its 95 % uncertainty. Nothing measured never passes."""
    if low is None and high is None:
        return "info"
    spread = expanded_uncertainty or 0.0
    if value is None or not math.isfinite(value) or not math.isfinite(spread):
        return "error"
    margin = min(math.inf if low is None else value - low, math.inf if high is None else high - value)
    if margin < 0:
        return "fail"
    if low is not None and high is not None:
        half_band = (high - low) / 2
    else:  # A lone limit has no band, so its own size, or the room left, stands in for half of one.
        half_band = max(abs(low or high or 0.0), margin)
    if spread > half_band:
        return "error"
    return "marginal" if margin < spread else "pass"


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """An error outranks a fail; nothing judged at all is `info`."""
    found = set(verdicts)
    ranking: tuple[Verdict, ...] = ("error", "fail", "marginal", "pass")
    for verdict in ranking:
        if verdict in found:
            return verdict
    return "info"
