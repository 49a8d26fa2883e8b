"""Finding, in one channel's trace, its quiet start, its run, and whether it clips."""

from __future__ import annotations

import math

import numpy as np

from ...reducers.arguments import Floats

FEWEST_QUIET = 5
_STEADY_PART = (0.25, 0.85)


def noise_of(values: Floats) -> float:
    """The standard deviation from sample to sample, whatever the trace does slowly or now and then."""
    if len(values) < 3:
        return 0.0
    return float(np.quantile(np.abs(np.diff(values, 2)), 0.8)) / (1.28 * math.sqrt(6))


def departure(values: Floats) -> tuple[int, float] | None:
    """Where the trace first leaves its starting level, and how far it gets. None if it never does."""
    away = np.abs(values - np.median(values[:3]))
    peak, noise = float(away.max()), noise_of(values)
    if peak <= 8 * noise and len(values) > 50:
        # A small signal may show only in means.
        means = values[: len(values) // 16 * 16].reshape(16, -1).mean(axis=1)
        if np.ptp(means) <= 8 * noise / math.sqrt(len(values) // 16):
            return None
    if peak == 0:
        return None
    # The first sample is spared: a converter may still be settling.
    return int(np.argmax(away[1:] >= min(max(0.1 * peak, 5 * noise), 0.9 * peak))) + 1, peak


def quiet_length(values: Floats, leaves: int, peak: float) -> int:
    """How many values at the start come before anything happens; 0 if too few do."""
    end, noise = leaves, noise_of(values) or math.inf
    while end >= FEWEST_QUIET:
        # In a few samples a fast wave looks like noise.
        too_wide = end < 32 and np.ptp(values[:end]) > 0.001 * end * peak
        # A drift may pass if it is small, and slow beside the rise that follows.
        allowed = peak * min(0.005, 0.002 * end / (leaves - end + 1))
        if not too_wide and _is_quiet(values[:end], allowed, noise):
            return round(0.85 * end)
        end = int(0.9 * end)
    return 0


def _is_quiet(values: Floats, allowed: float, usual_noise: float) -> bool:
    count = len(values)
    values = values - values.mean()
    edges = np.linspace(0, count, min(8, count) + 1).astype(int)
    means = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    noise = math.sqrt(np.mean(np.diff(values[: count * 3 // 4], 2) ** 2) / 6)
    # The bend at the foot of a steep rise must not pass for noise.
    steps = np.diff(values)
    noise = 0.0 if (steps > 0).all() or (steps < 0).all() else min(noise, 3 * usual_noise)
    if np.ptp(means) <= max(5 * noise / math.sqrt(count / len(means)), allowed):
        return True
    # Mains hum is not white, but it goes nowhere.
    shift = abs(values[: count // 2].mean() - values[count // 2 :].mean())
    return bool(np.count_nonzero(np.diff(values > 0)) >= 4 and shift <= 0.3 * values.std())


def steady_part(flux: Floats) -> tuple[int, int]:
    """The middle of the run, the run being the stretch where the flux is above half its usual level."""
    heat = np.cumsum(flux)
    flux = flux if heat.max() >= -heat.min() else -flux
    start, stop, level = 0, len(flux), 0.0
    # Means first, so as to get clear of a long baseline; then medians, so as not to lock on to a spike.
    for average in (np.mean, np.mean, np.median, np.median, np.median):
        excess = np.concatenate([[0.0], np.cumsum(flux - level / 2)])
        end = int(np.argmax(excess - np.minimum.accumulate(excess)))
        if end == 0:
            break
        start, stop = end - 1 - int(np.argmin(excess[:end][::-1])), end
        level = max(float(average(flux[start:stop])), float(np.mean(flux[start:stop])) / 4)
    first = start + int(_STEADY_PART[0] * (stop - start))
    return first, max(start + math.ceil(_STEADY_PART[1] * (stop - start)), first + 1)


def is_pinned(highs: Floats, lows: Floats) -> bool:
    """Whether the top value is met far more often than those just under it, as at an amplifier's rail."""
    levels, counts = np.unique(highs, return_counts=True)
    if len(levels) < 2 or counts[-1] < 4 or counts[-1] <= 4 * counts[-4:-1].max():
        return False
    if counts[-2] >= 2 * counts[-4:-1].min() and (np.diff(highs) >= 0).all():
        return False  # It settles, ever more slowly, onto its last digit.
    # A quiet converter on a plateau flickers between two or three codes.
    flicker = float(np.median((highs - lows)[highs == levels[-1]]))
    return not 0 < flicker <= 3 * (levels[-1] - levels[-2])
