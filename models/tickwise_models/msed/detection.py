"""Multi-scale event detection on a whole series (Salles 2023)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..numeric.types import Floats
from .components import Components, decompose
from .confirming import confirm
from .events import Event, propose

PAIRS = 10  # of noisy copies


class Detection(NamedTuple):
    events: list[Event]  # those that the series' own changes bear out
    candidates: list[Event]  # all that the paper's detectors flag
    components: Components


def unit_sized(values: Floats) -> tuple[Floats, float]:
    """The values from 0 to 1, and the range that this divided them by."""
    size = float(np.ptp(values)) or 1.0
    return (values - values.min()) / size, size


def detect_events(values: ArrayLike, *, seed: int = 0) -> Detection:
    """Find variance breaks, level shifts and spikes. Give it the logarithms of prices.

    It looks ahead: a later value can change any event, so events are no input for a backtest.

    >>> walk = np.random.default_rng(0).normal(size=300).cumsum()
    >>> walk[120] += 12
    >>> detect_events(walk).events
    [Event(row=120, kind='spike', scale='short')]
    """
    series = np.asarray(values, np.float64)
    if series.ndim != 1 or not len(series) or not np.isfinite(series).all():
        raise ValueError("values must be one or more finite numbers, in one dimension")
    scaled, size = unit_sized(series)
    parts = decompose(scaled, PAIRS, seed)
    candidates = propose(parts)
    short, shock = size * parts.short, size * parts.shock
    components = Components(short, shock, series - short - shock)
    return Detection(confirm(scaled, candidates), candidates, components)
