"""From the voltages a lab records to temperature and flux (Ligrani et al., section 4).

Time is the last axis of a signal. Every other quantity is one value, or one for each channel.
`v0` is the film's voltage before the run, when the wall was at `wall_temperature` in °C, and `alpha_r`
in 1/K refers to `reference_temperature`. Both must count the same leads.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Floats, all_positive, finite, nonzero


def film_temperature_rise(
    voltage_change: ArrayLike,
    *,
    v0: ArrayLike,
    alpha_r: ArrayLike,
    wall_temperature: ArrayLike = 20.0,
    reference_temperature: ArrayLike = 20.0,
) -> Floats:
    """θ = ΔV (1 + α_R (T∞ − T₀)) / (α_R V₀) in K, for a film at constant current. `heat_flux` takes it on."""
    change = finite(voltage_change, "voltage_change")
    return change * _kelvin_per_volt(change, v0, alpha_r, wall_temperature, reference_temperature)


def analog_heat_flux(
    output: ArrayLike,
    *,
    v0: ArrayLike,
    alpha_r: ArrayLike,
    thermal_product: ArrayLike,
    a_star_over_beta: ArrayLike,
    wall_temperature: ArrayLike = 20.0,
    reference_temperature: ArrayLike = 20.0,
) -> Floats:
    """q = (V_out/V₀) (e/α_R) (A*/β) (1 + α_R (T∞ − T₀)) in W/m². `surface_temperature` takes it on.

    `output` is the circuit's, less its baseline: in volts with A*/β in s^-½, or in counts with A*/β in
    volts per count per √s.
    """
    signal = finite(output, "output")
    product = _by_channel(all_positive(thermal_product, "thermal_product"), signal, "thermal_product")
    circuit = _by_channel(nonzero(a_star_over_beta, "a_star_over_beta"), signal, "a_star_over_beta")
    film = _kelvin_per_volt(signal, v0, alpha_r, wall_temperature, reference_temperature)
    return signal * (product * circuit * film)


def _kelvin_per_volt(
    signal: Floats, v0: ArrayLike, alpha_r: ArrayLike, wall: ArrayLike, reference: ArrayLike
) -> Floats:
    volts = _by_channel(nonzero(v0, "v0"), signal, "v0")
    alpha = _by_channel(nonzero(alpha_r, "alpha_r"), signal, "alpha_r")
    warm = _by_channel(finite(wall, "wall_temperature"), signal, "wall_temperature")
    base = _by_channel(finite(reference, "reference_temperature"), signal, "reference_temperature")
    resistance = 1 + alpha * (warm - base)
    if (resistance <= 0).any():
        raise ValueError("alpha_r and wall_temperature give the film a resistance that is not positive")
    return resistance / (alpha * volts)


def _by_channel(values: Floats, signal: Floats, name: str) -> Floats:
    channels = signal.shape[:-1]
    if values.ndim == 0 or values.shape == (*channels, 1):
        return values
    if values.shape != channels:
        raise ValueError(f"{name} must be one value or one a channel, shape {channels}, not {values.shape}")
    return values[..., np.newaxis]
