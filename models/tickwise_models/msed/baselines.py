"""The detectors that the paper compares with. Each takes a series' levels, and gives rows."""

import warnings
from collections.abc import Callable

import numpy as np

from ..numeric.types import Floats, Ints
from .detection import unit_sized
from .detectors import ROUNDING, SHORTEST, outliers, scp

_FBIAD_WINDOW = 12


def fbiad(values: Floats) -> Ints:
    """Outliers of the distance from the mean of the window behind, or of the one ahead."""
    if len(values) < _FBIAD_WINDOW:
        return np.zeros(0, np.int64)
    scaled, lag = unit_sized(values)[0], _FBIAD_WINDOW - 1
    means = np.convolve(scaled, np.ones(_FBIAD_WINDOW) / _FBIAD_WINDOW, "valid")
    return np.union1d(outliers(scaled[lag:] - means) + lag, outliers(scaled[:-lag] - means))


def garch(values: Floats) -> Ints:
    """Outliers of the standardised residuals of a GARCH(1,1) of the changes."""
    changes = np.diff(unit_sized(values)[0])
    if len(changes) < 2 * SHORTEST or changes.std() < ROUNDING:
        return np.zeros(0, np.int64)
    with warnings.catch_warnings():  # arch changes the process's filters
        from arch import arch_model

        fit = arch_model(changes / changes.std(), rescale=False).fit(disp="off", show_warning=False)
    return outliers(np.asarray(fit.std_resid)) + 1


BASELINES: dict[str, Callable[[Floats], Ints]] = {
    "fbiad": fbiad,
    "garch": garch,
    "scp": lambda values: scp(unit_sized(values)[0]),
}
