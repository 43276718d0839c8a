"""Empirical mode decomposition (Huang 1998), and its complementary ensemble (Yeh 2010)."""

from typing import NamedTuple

import numpy as np

from ..numeric.jit import entry, exact_kernel
from ..numeric.types import Floats

SIFTINGS = 10  # a fixed count bounds the time, and keeps an ensemble's modes comparable
NOISE = 0.2  # of the deviation of the series' changes; a share of its level would drown them
_MIRRORED = 2  # extrema reflected beyond each end


class _Spline(NamedTuple):
    places: Floats  # each is (steps + 2 * _MIRRORED,)
    heights: Floats
    bends: Floats  # second derivatives
    factors: Floats


@exact_kernel
def _find_peaks(wave: Floats, sign: float, spline: _Spline) -> int:
    """Make knots of the maxima of `sign * wave`, and count them. An end may add one."""
    count = 0
    for i in range(1, len(wave) - 1):
        # Writing first and keeping it or not avoids a branch that noise makes unpredictable.
        spline.places[_MIRRORED + count] = i
        count += (sign * wave[i] > sign * wave[i - 1]) & (sign * wave[i] >= sign * wave[i + 1])
    for knot in range(_MIRRORED, _MIRRORED + count):
        spline.heights[knot] = wave[int(spline.places[knot])]
    return count


@exact_kernel
def _extend(wave: Floats, sign: float, spline: _Spline, peaks: int) -> None:
    """Mirror the outer peaks in each end. An end that stands above them is a knot itself."""
    for side in range(2):
        end = side * (len(wave) - 1)
        outer, outward = _MIRRORED + side * (peaks - 1), 2 * side - 1
        used = 0
        if sign * wave[end] > sign * spline.heights[outer]:
            spline.places[outer + outward], spline.heights[outer + outward] = end, wave[end]
            used = 1
        for k in range(_MIRRORED - used):
            source, knot = outer - outward * min(k, peaks - 1), outer + outward * (used + k + 1)
            spline.places[knot] = 2 * end - spline.places[source] + outward * (k >= peaks)
            spline.heights[knot] = spline.heights[source]


@exact_kernel
def _add_half(spline: _Spline, knots: int, mean: Floats) -> None:
    """Add half of the natural cubic spline through the knots to `mean`."""
    places, heights, bends, factors = spline
    bends[0] = factors[0] = bends[knots - 1] = 0.0
    for k in range(1, knots - 1):
        left, right = places[k] - places[k - 1], places[k + 1] - places[k]
        turn = (heights[k + 1] - heights[k]) / right - (heights[k] - heights[k - 1]) / left
        pivot = 2 * (left + right) - left * factors[k - 1]
        factors[k], bends[k] = right / pivot, (6 * turn - left * bends[k - 1]) / pivot
    for k in range(knots - 2, 0, -1):
        bends[k] -= factors[k] * bends[k + 1]
    for k in range(knots - 1):
        width = places[k + 1] - places[k]
        slope = (heights[k + 1] - heights[k]) / width - width * (2 * bends[k] + bends[k + 1]) / 6
        cubic = (bends[k + 1] - bends[k]) / (6 * width)
        for i in range(max(int(places[k]), 0), min(int(places[k + 1]), len(mean))):
            t = i - places[k]
            mean[i] += 0.5 * (heights[k] + t * (slope + t * (0.5 * bends[k] + t * cubic)))


@exact_kernel
def _mean_envelope(wave: Floats, spline: _Spline, mean: Floats) -> bool:
    """False if the wave has fewer than three extrema, and so no envelopes."""
    for i in range(len(mean)):
        mean[i] = 0.0
    extrema = 0
    for sign in (1.0, -1.0):
        peaks = _find_peaks(wave, sign, spline)
        if peaks == 0:
            return False
        extrema += peaks
        _extend(wave, sign, spline, peaks)
        _add_half(spline, peaks + 2 * _MIRRORED, mean)
    return extrema > 2


@entry
def _add_modes(rest: Floats, modes: Floats, wave: Floats, mean: Floats, spline: _Spline) -> int:
    """Move each mode out of `rest` into its row of `modes`, and count them."""
    for mode in range(len(modes)):
        for i in range(len(rest)):
            wave[i] = rest[i]
        for sifting in range(SIFTINGS):
            if not _mean_envelope(wave, spline, mean):
                if sifting == 0:
                    return mode
                break
            for i in range(len(rest)):
                wave[i] -= mean[i]
        for i in range(len(rest)):
            modes[mode, i] += wave[i]
            rest[i] -= wave[i]
    return len(modes)


def _mean_modes(copies: Floats) -> Floats:
    """The copies are used up."""
    steps = copies.shape[1]
    modes = np.zeros((max(steps.bit_length() - 2, 0), steps))
    wave, mean = np.empty((2, steps))
    spline = _Spline(*np.empty((4, steps + 2 * _MIRRORED)))
    found = max(_add_modes(copy, modes, wave, mean, spline) for copy in copies)
    return modes[:found] / len(copies)


def emd(values: Floats) -> Floats:
    """The intrinsic modes (modes, steps), fastest first. What they leave is the residue."""
    return _mean_modes(np.array([values], np.float64))


def noisy_copies(values: Floats, pairs: int, seed: int) -> Floats:
    """Each noise is added to one copy and taken from another, so that it cancels in the mean."""
    size = NOISE * np.diff(values).std()
    noise = np.random.default_rng(seed).normal(0, size, (pairs, len(values)))
    return np.vstack([values + noise, values - noise])


def ceemd(values: Floats, pairs: int, seed: int) -> Floats:
    """Like `emd`, averaged over noisy copies. Noise gives no modes to a series that has none."""
    plain = emd(values)
    return _mean_modes(noisy_copies(values, pairs, seed)) if len(plain) else plain
