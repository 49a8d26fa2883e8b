import numpy as np
import pytest

from gaugebench.reports.measurements import BudgetLine, Measurement, judge
from gaugebench.reports.results import (
    Event,
    InstrumentRecord,
    Plot,
    Results,
    Series,
    StepRecord,
    Subject,
    Table,
)


def measurement(subject="G01", name="alpha_r", value=2.384e-3, u=1.1e-6, low=None, high=None, **given):
    verdict = judge(value, None if u is None else 2 * u, low, high)
    fields = {"step": "sweep", "procedure": "alpha_r", "unit": "1/K", "verdict": verdict} | given
    return Measurement(
        subject=subject, name=name, value=value, standard_uncertainty=u, low=low, high=high, **fields
    )


def qualification(*, count=2, failing=False, samples=40_000, **given):
    """A run with `count` gauges and as many channels. With `failing`, G02 is open and A01's gain is off."""
    random = np.random.default_rng(1)
    gauges, channels = ([f"{letter}{n:02}" for n in range(1, count + 1)] for letter in "GA")
    budget = (BudgetLine("Probe gain", 0.88e-6, "rectangular"), BudgetLine("Scatter", 0.66e-6))
    found, plots, tables = [], [], []
    for name in gauges:
        window = {"step": "continuity", "procedure": "resistance", "unit": "ohm"}
        if failing and name == "G02":
            cause = "The film or a lead is broken."
            found.append(
                measurement(name, "resistance", None, None, 45, 150, verdict="fail", cause=cause, **window)
            )
            continue
        found += [
            measurement(name, "resistance", 62.31, 0.004, 45, 150, **window),
            measurement(name, "r0", 61.52, 0.003, unit="ohm"),
            measurement(name, low=2e-3, high=2.6e-3, shown_in="1e-3/K", budget=budget),
        ]
        t = np.array([25.0, 50, 80, 65, 35])
        r = 61.52 * (1 + 2.384e-3 * (t - 20))
        series = [Series("Readings", t, r, "points", error=np.full(5, 0.2)), Series("Line", t, r)]
        plots += [
            Plot(
                title="R against T",
                x_label="T (°C)",
                y_label="R (Ω)",
                series=series,
                subject=name,
                step="sweep",
            )
        ] * 4
        rows = [[f"{a:.1f}", f"{b:.4f}"] for a, b in zip(t, r, strict=True)]
        tables.append(
            Table(title="Points", header=["T (°C)", "R (Ω)"], rows=rows, subject=name, step="sweep")
        )
    time = np.linspace(-0.05, 2, samples)
    for name in channels:
        value = 2.31 if failing and name == "A01" else 2.125
        shot = {"step": "parabola", "procedure": "parabola", "unit": "s^-0.5"}
        found.append(measurement(name, "a_star_over_beta", value, 0.002, 2.10, 2.15, **shot))
        series = [
            Series("Output", time, (time > 0) + random.normal(0, 0.01, samples)),
            Series("Input", time, np.sqrt(time.clip(0))),
        ]
        marks = {"spans": [("plateau", 0.25, 2.0)], "levels": [("limit", 1.2)], "step": "parabola"}
        plots += [
            Plot(title="Traces", x_label="Time (s)", y_label="V", series=series, subject=name, **marks)
        ] * 4
    plots.append(
        Plot(title="Bath", x_label="h", y_label="°C", series=[Series("Probe", [0, 1, 2], [20, 80, 25])])
    )
    fields = {
        "title": "Rotor B, before the spring campaign",
        "simulated": True,
        "started": "2026-03-02T09:15:00+01:00",
        "operator": "Night shift",
        "software": "gaugebench 0.1.0",
        "subjects": [Subject(n, "gauge", {"Substrate": "Pyrex"}) for n in gauges]
        + [Subject(n, "channel") for n in channels],
        "steps": [
            StepRecord(name="continuity", procedure="resistance", title="Resistance", seconds=12.0),
            StepRecord(name="sweep", procedure="alpha_r", title="Bath sweep", seconds=14000.0),
            StepRecord(name="parabola", procedure="parabola", title="Parabola", seconds=95.0),
        ],
        "instruments": [InstrumentRecord(name="meter", role="multimeter", model="34972A", serial="MY4901")],
        "events": [Event(14107.0, "The bench was made safe.")],
        "measurements": found,
        "plots": plots,
        "tables": tables,
    }
    return Results(**fields | given)


@pytest.fixture(name="measurement", scope="session")
def measurement_fixture():
    return measurement


@pytest.fixture(name="qualification", scope="session")
def qualification_fixture():
    return qualification
