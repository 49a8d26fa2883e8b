"""What labs publish from a heat flux. Temperatures are in °C, and flux is positive into the wall."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arguments import ABSOLUTE_ZERO, Floats, all_positive, finite, number, positive, records
from .flux import heat_flux
from .walls import SemiInfinite


class IsothermalFit(NamedTuple):
    """The line q = flux − h·θ for each channel: W/m² on a wall that had not warmed, and W/(m² K).

    The standard uncertainties come from the scatter about the line, taken as independent from sample
    to sample. `adiabatic_rise` is θ where the line reaches q = 0, and is infinite if it never does.
    """

    flux: Floats
    h: Floats
    adiabatic_rise: Floats
    flux_uncertainty: Floats
    h_uncertainty: Floats


class Roughness(NamedTuple):
    reynolds: float
    regime: Literal["smooth", "transitionally rough", "fully rough"]


def isothermal_flux(flux: ArrayLike, rise: ArrayLike) -> IsothermalFit:
    """Fits flux against temperature rise (Ligrani et al.). Give it the steady window, time last."""
    q, theta = _pair(flux, "flux", rise, "rise")
    samples = q.shape[-1]
    if samples < 3:
        raise ValueError(f"flux: a line and its scatter need at least 3 samples, not {samples}")
    if (np.ptp(theta, axis=-1) == 0).any():
        raise ValueError(
            f"rise does not change in channel {np.argmin(np.ptp(theta, axis=-1))}, so no line fits"
        )
    mean_q, mean_theta = q.mean(axis=-1), theta.mean(axis=-1)
    dq, dtheta = q - mean_q[..., None], theta - mean_theta[..., None]
    spread = np.vecdot(dtheta, dtheta)
    h = -np.vecdot(dtheta, dq) / spread
    residual = dq + h[..., None] * dtheta
    variance = np.vecdot(residual, residual) / (samples - 2)
    at_zero = mean_q + h * mean_theta
    adiabatic = np.where(h == 0, np.inf, at_zero / np.where(h == 0, 1, h))[()]
    flux_variance = variance * (1 / samples + mean_theta**2 / spread)
    return IsothermalFit(at_zero, h, adiabatic, np.sqrt(flux_variance), np.sqrt(variance / spread))


def adiabatic_wall_temperature(flux: ArrayLike, temperature: ArrayLike) -> Floats:
    """The wall temperature at which the steady window's line of flux against temperature reaches zero."""
    return isothermal_flux(*_pair(flux, "flux", temperature, "temperature")).adiabatic_rise


def recovery_temperature(
    static_temperature: ArrayLike, mach: ArrayLike, *, gamma: float = 1.4, recovery_factor: float = 0.87
) -> Floats:
    """T_r = T_static (1 + r (γ − 1) M²/2), worked in kelvin, taken and returned in °C (Guo et al.)."""
    kelvin = finite(static_temperature, "static_temperature") - ABSOLUTE_ZERO
    speed = finite(mach, "mach")
    if (kelvin <= 0).any():
        raise ValueError("static_temperature must be above absolute zero")
    if (speed < 0).any():
        raise ValueError("mach must not be negative")
    if number(gamma, "gamma") <= 1:
        raise ValueError(f"gamma must be above 1, not {gamma:g}")
    return (
        kelvin * (1 + positive(recovery_factor, "recovery_factor") * (gamma - 1) * speed**2 / 2)
        + ABSOLUTE_ZERO
    )


def heat_transfer_coefficient(
    flux: ArrayLike, recovery_temperature: ArrayLike, wall_temperature: ArrayLike
) -> Floats:
    """h = q/(T_r − T_wall) in W/(m² K), value by value. A hot wall in cold gas gives the same h."""
    drive = finite(recovery_temperature, "recovery_temperature") - finite(
        wall_temperature, "wall_temperature"
    )
    if (drive == 0).any():
        raise ValueError("wall_temperature equals recovery_temperature, where h has no value")
    return finite(flux, "flux") / drive


def stanton_number(
    h: ArrayLike, *, density: ArrayLike, velocity: ArrayLike, specific_heat: ArrayLike
) -> Floats:
    """St = h/(ρ u c_p), from the free stream's kg/m³, m/s and J/(kg K)."""
    mass_flux = all_positive(density, "density") * all_positive(velocity, "velocity")
    return finite(h, "h") / (mass_flux * all_positive(specific_heat, "specific_heat"))


def flat_plate_stanton(reynolds: ArrayLike, *, prandtl: ArrayLike = 0.71) -> Floats:
    """The turbulent baseline St Pr^0.4 = 0.0295 Re^−0.2, Re on distance downstream (Ligrani's Eq. 5.1)."""
    return 0.0295 * all_positive(reynolds, "reynolds") ** -0.2 * all_positive(prandtl, "prandtl") ** -0.4


def thermal_product_by_comparison(
    test: ArrayLike, reference: ArrayLike, reference_thermal_product: float, *, window: slice = slice(None)
) -> Floats:
    """A gauge's √(ρck), from its temperature and that of a known gauge under the same flux.

    It is the known product times the ratio of the mean fluxes over `window`, a slice of samples,
    that the reference and the test gauge would report with a product of 1.
    """
    known = positive(reference_thermal_product, "reference_thermal_product")
    unit_fluxes = [
        heat_flux(temperature, 1.0, SemiInfinite(1.0))[..., window]
        for temperature in _pair(test, "test", reference, "reference")
    ]
    of_test, of_reference = (flux.sum(axis=-1) for flux in unit_fluxes)
    if (of_test * of_reference <= 0).any():
        raise ValueError("test and reference must both be heated, or both cooled, during the window")
    return known * of_reference / of_test


def roughness_reynolds(
    height: float, *, velocity: float, skin_friction: float, viscosity: float
) -> Roughness:
    """Re_k = k u∞ √(c_f/2)/ν, from m, m/s and m²/s: smooth below 5, fully rough above 70 (Guo et al.)."""
    shear_velocity = positive(velocity, "velocity") * (positive(skin_friction, "skin_friction") / 2) ** 0.5
    reynolds = positive(height, "height") * shear_velocity / positive(viscosity, "viscosity")
    if reynolds < 5:
        return Roughness(reynolds, "smooth")
    return Roughness(reynolds, "fully rough" if reynolds > 70 else "transitionally rough")


def _pair(first: ArrayLike, first_name: str, second: ArrayLike, second_name: str) -> tuple[Floats, Floats]:
    a, b = finite(records(first, first_name), first_name), finite(records(second, second_name), second_name)
    if a.shape[-1] != b.shape[-1] or (a.shape != b.shape and min(a.ndim, b.ndim) > 1):
        raise ValueError(
            f"{first_name} and {second_name} must have the same shape, not {a.shape} and {b.shape}"
        )
    a, b = np.broadcast_arrays(a, b)
    return a, b
