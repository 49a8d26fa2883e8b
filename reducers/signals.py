"""Fluxes whose surface temperature on a semi-infinite wall is known exactly, and a quantiser.

Each starts at time 0. At an edge the flux has the value from just before it, as no heat has yet entered.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Floats, count, finite, fraction, number, positive


class Signal(NamedTuple):
    """The surface's temperature rise in K, and the flux in W/m² that causes it."""

    temperature: Floats
    flux: Floats


def fresnel_signal(
    time: ArrayLike,
    frequency: float,
    *,
    mean: float = 0.0,
    cosine: float = 0.0,
    sine: float = 0.0,
    thermal_product: float = 1.0,
) -> Signal:
    """The flux mean + cosine·cos ωt + sine·sin ωt: George et al.'s Eq. 12, with its last sign corrected."""
    from scipy.special import fresnel

    t = np.maximum(finite(time, "time"), 0)
    omega = 2 * math.pi * positive(frequency, "frequency")
    mean, cosine, sine = number(mean, "mean"), number(cosine, "cosine"), number(sine, "sine")
    s, c = fresnel(np.sqrt(2 * omega * t / math.pi))
    cos, sin = np.cos(omega * t), np.sin(omega * t)
    waves = math.sqrt(2 * math.pi / omega) * (cosine * (c * cos + s * sin) + sine * (c * sin - s * cos))
    rise = (2 * mean * np.sqrt(t) + waves) / (
        positive(thermal_product, "thermal_product") * math.sqrt(math.pi)
    )
    return Signal(rise, (mean + cosine * cos + sine * sin) * (t > 0))


def step_signal(time: ArrayLike, *, flux: float = 1.0, thermal_product: float = 1.0) -> Signal:
    """A constant flux, under which the temperature is the parabola 2q√t/(e√π)."""
    t = np.maximum(finite(time, "time"), 0)
    flux = number(flux, "flux")
    return Signal(
        2 * flux * np.sqrt(t / math.pi) / positive(thermal_product, "thermal_product"),
        np.where(t > 0, flux, 0.0),
    )


def pulse_train(
    time: ArrayLike, frequency: float, duty: float, *, flux: float = 1.0, thermal_product: float = 1.0
) -> Signal:
    """`flux` for the first `duty` of each cycle, and zero for the rest."""
    frequency, duty = positive(frequency, "frequency"), fraction(duty, "duty")
    cycles = np.maximum(finite(time, "time"), 0) * frequency
    flux = number(flux, "flux")
    roots, level = np.zeros(cycles.shape), np.zeros(cycles.shape)
    for sign, delay in ((1, 0.0), (-1, duty)):
        since = np.maximum(cycles - delay, 0)
        edges = np.ceil(since - 1e-9)  # a sample on an edge stays on it, however its time was rounded
        latest = since - edges + 1
        roots += sign * np.where(edges > 0, _sum_of_roots(latest, edges), 0)
        level += sign * edges
    scale = 2 * flux / (positive(thermal_product, "thermal_product") * math.sqrt(math.pi * frequency))
    return Signal(scale * roots, flux * level)


def square_wave(
    time: ArrayLike, frequency: float, *, flux: float = 1.0, thermal_product: float = 1.0
) -> Signal:
    """`flux` for the first half of each cycle, and zero for the second."""
    return pulse_train(time, frequency, 0.5, flux=flux, thermal_product=thermal_product)


def quantise(values: ArrayLike, bits: int, *, span: tuple[float, float] | None = None) -> Floats:
    """What a converter would record: the nearest of 2^bits levels across `span`, clipped at its ends.

    By default the span just holds the values.
    """
    samples = finite(values, "values")
    if count(bits, "bits") > 52:
        raise ValueError(f"bits must be at most 52, not {bits}")
    if span is None:
        if samples.size == 0 or samples.min() == samples.max():
            return samples.copy()
        span = samples.min(), samples.max()
    low, high = (number(end, "span") for end in span)
    if high <= low:
        raise ValueError(f"span must run from low to high, not from {low:g} to {high:g}")
    level = (high - low) / (2 ** int(bits) - 1)
    return low + level * np.round((np.clip(samples, low, high) - low) / level)


def _sum_of_roots(first: Floats, terms: Floats) -> Floats:
    """Σ √(first + k) for k below `terms`: 16 terms added, and the rest by Euler–Maclaurin."""

    def primitive(x: Floats) -> Floats:
        return np.sqrt(x) * (2 * x / 3 - 0.5 + 1 / (24 * x) - 1 / (1920 * x**3) + 1 / (9216 * x**5))

    total = primitive(first + np.maximum(terms, 16)) - primitive(first + 16)
    for k in range(16):
        total += np.sqrt(first + k) * (k < terms)
    return total
