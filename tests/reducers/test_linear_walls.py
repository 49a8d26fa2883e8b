"""The linear methods against exact sums, Laplace inversions and another code's result."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy.signal import fftconvolve

from gaugebench.reducers import (
    Cylinder,
    HeatFluxStream,
    Layer,
    Layered,
    SemiInfinite,
    Sphere,
    double_sided_heat_flux,
    heat_flux,
    step_signal,
    surface_temperature,
)

PLASTIC = Layer(70e-6, 0.2, 1.4e6)
METAL = Layer(1e-3, 200.0, 2.42e6)
WALLS = {
    "semi-infinite": SemiInfinite(1500.0),
    "plastic on deep metal": Layered([PLASTIC, METAL], back="semi_infinite"),
    "insulated": Layered([PLASTIC, METAL], back="adiabatic"),
    "isothermal": Layered([PLASTIC, METAL], back="isothermal"),
    "film on glass": Layered([Layer(50e-9, 70.0, 2.8e6), Layer(math.inf, 1.38, 1.6e6)]),
    "cylinder": Cylinder(3e-4, 1.38, 1.6e6),
    "sphere": Sphere(3e-4, 1.38, 1.6e6),
}


def impedance(wall, s):
    if isinstance(wall, SemiInfinite):
        return 1 / (wall.thermal_product * mp.sqrt(s))
    if isinstance(wall, Cylinder | Sphere):
        k, radius = wall.conductivity, wall.radius
        m = mp.sqrt(s * wall.volumetric_heat_capacity / k)
        if isinstance(wall, Sphere):
            return 1 / (k * (m * mp.coth(m * radius) - 1 / radius))
        return mp.besseli(0, m * radius) / (k * m * mp.besseli(1, m * radius))
    behind = 0 if wall.back == "isothermal" else mp.mpf("1e40")
    for layer in reversed(wall.layers):
        z = 1 / mp.sqrt(layer.conductivity * layer.volumetric_heat_capacity * s)
        m = mp.sqrt(s * layer.volumetric_heat_capacity / layer.conductivity)
        tanh = 1 if layer.thickness == math.inf else mp.tanh(m * layer.thickness)
        behind = z * (behind + z * tanh) / (z + behind * tanh)
    return behind


def invert(transform, times):
    return np.array([float(mp.invertlaplace(transform, t, method="talbot", degree=20)) for t in times])


def cook_felderman_sum(temperature, dt, thermal_product):
    lag = np.arange(temperature.shape[-1])
    weights = 2 * thermal_product / math.sqrt(math.pi * dt) / (np.sqrt(lag) + np.sqrt(lag + 1))
    return fftconvolve(np.diff(temperature, prepend=temperature[0]), weights)[: len(lag)]


def test_first_samples_of_a_parabola():
    flux = heat_flux(step_signal(np.arange(5.0)).temperature, 1.0, SemiInfinite(1.0))
    assert flux == pytest.approx([0, 1.2732, 1.0548, 1.0278, 1.0176], abs=5e-5)


@pytest.mark.parametrize("samples", [2, 31, 32, 33, 4097, 2**20 + 7])
def test_matches_the_exact_sum(samples):
    """The longest takes the compiled loop, with a part block at its end."""
    noise = np.random.default_rng(samples).normal(size=(3, samples))
    temperature = 20 + np.sqrt(np.arange(samples)) + noise * [[0], [0.1], [100]]
    for found, record in zip(heat_flux(temperature, 1e-6, SemiInfinite(1500)), temperature, strict=True):
        exact = cook_felderman_sum(record, 1e-6, 1500)
        assert np.abs(found - exact).max() < 1e-7 * np.abs(exact).max()


def test_compiled_and_numpy_loops_agree_across_chunks():
    temperature = np.random.default_rng(1).normal(size=(2100, 1011)).cumsum(axis=1).astype(np.float32)
    stream = HeatFluxStream(1e-3, WALLS["insulated"], workers=2)
    found = np.hstack([stream.feed(chunk) for chunk in np.split(temperature, [1000, 1001, 1008], axis=1)])
    for channel in (0, 1500, 2099):
        assert found[channel] == pytest.approx(heat_flux(temperature[channel], 1e-3, WALLS["insulated"]))


@pytest.mark.parametrize("dt", [1e-7, 1e-4, 0.1])
@pytest.mark.parametrize("name", WALLS)
def test_ramps_against_laplace_inversion(name, dt):
    wall, at = WALLS[name], np.array([1, 2, 33, 700, 20000])
    time = np.arange(at[-1] + 1) * dt
    flux = invert(lambda s: 1 / (impedance(wall, s) * s**2), time[at])
    assert heat_flux(time, dt, wall)[at] == pytest.approx(flux, rel=1e-7)
    rise = invert(lambda s: impedance(wall, s) * (1 / s + 1 / (dt * s**2)), time[at])
    assert surface_temperature(1 + time / dt, dt, wall)[at] == pytest.approx(rise, rel=1e-7)


@pytest.mark.parametrize(
    ("back", "expected"),
    [
        ("semi_infinite", [0.6743355, 2.118407, 3.625281, 4.001980, 4.640913]),
        ("adiabatic", [0.6743355, 2.118410, 3.776345, 7.352348, 23.23797]),
    ],
)
def test_plastic_on_metal(back, expected):
    rise = surface_temperature(np.full(5001, 1e4), 1e-3, Layered([PLASTIC, METAL], back=back))
    assert rise[[1, 10, 100, 1000, 5000]] == pytest.approx(expected, rel=3e-7)


@pytest.mark.parametrize("method", ["cook_felderman", "impulse_response", "wideband"])
@pytest.mark.parametrize("dt", [1e-5, 1e-3, 0.1])
@pytest.mark.parametrize("name", WALLS)
def test_recovers_a_constant_flux(name, dt, method):
    rise = surface_temperature(np.full(3000, 1e4), dt, WALLS[name])
    assert heat_flux(rise, dt, WALLS[name], method=method)[50:] == pytest.approx(1e4, rel=1e-3)


def test_reconstruction_is_ligranis_sum():
    flux = np.append(0, np.random.default_rng(2).normal(size=200))
    bends = np.diff(np.append(0, flux), 2)
    exact = [bends[:m] @ (m - np.arange(m)) ** 1.5 for m in range(len(flux))]
    scale = 4 * math.sqrt(1e-3) / (3 * 1500 * math.sqrt(math.pi))
    assert surface_temperature(flux, 1e-3, SemiInfinite(1500)) / scale == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("name", WALLS)
def test_spectral_is_exact_on_whole_cycles(name):
    phase = 2 * np.pi * np.arange(300) / 3.75
    response = complex(1 / impedance(WALLS[name], 2j * mp.pi / 3.75 / 0.01))
    flux = heat_flux(20 + np.cos(phase), 0.01, WALLS[name], method="spectral")
    assert flux == pytest.approx((response * np.exp(1j * phase)).real, abs=1e-9 * abs(response))


def test_spectral_warns_of_a_transient():
    with pytest.warns(UserWarning, match="ends far from where it starts"):
        heat_flux(np.sqrt(np.arange(500)), 1.0, SemiInfinite(1), method="spectral")


@pytest.mark.parametrize("dt", [1e-6, 1e-3, 1.0])
def test_double_sided_gauge(dt):
    k, thickness, at = 0.2, 70e-6, np.array([1, 5, 40, 3000, 30000])

    def transform(s):
        m = mp.sqrt(s * 1.4e6 / k)
        return k * m * (3 * mp.coth(m * thickness) - 2 / mp.sinh(m * thickness)) / s**2

    time = np.arange(at[-1] + 1) * dt
    flux = double_sided_heat_flux(20 + 3 * time, 20 + 2 * time, dt, PLASTIC)
    assert flux[at] == pytest.approx(invert(transform, time[at]), rel=1e-6)


def test_double_sided_stack_conducts_steadily_through_its_resistance():
    layers = [PLASTIC, Layer(20e-6, 0.5, 2e6)]
    top, bottom = np.outer([5, 2], np.arange(400) > 0)
    flux = double_sided_heat_flux(top, bottom, 1e-2, layers)
    assert flux[-1] == pytest.approx(3 / (70e-6 / 0.2 + 20e-6 / 0.5), rel=1e-7)


def test_agrees_with_theodor(shared_data):
    time, *temperature = np.loadtxt(shared_data / "flux/theodor_temperature.csv", delimiter=",", skiprows=1).T
    theirs = np.loadtxt(shared_data / "flux/theodor_heat_flux.csv", delimiter=",", skiprows=1).T[1:]
    ours = heat_flux(temperature, time[-1] / (len(time) - 1), SemiInfinite(18034))
    for found, other in zip(ours, theirs, strict=True):
        assert found.sum() / other.sum() == pytest.approx(0.9995, abs=5e-4)
        assert np.corrcoef(found, other)[0, 1] == pytest.approx(0.988, abs=2e-3)
        assert found.max() / other.max() == pytest.approx(1.26, abs=0.02)
