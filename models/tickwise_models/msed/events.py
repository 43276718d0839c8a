"""What an event is, and the paper's five groups of them."""

from typing import NamedTuple

import numpy as np

from ..numeric.types import Floats, Ints
from .components import Components
from .detectors import icss, outliers, peaks, scp

KINDS = VARIANCE_BREAK, LEVEL_SHIFT, SPIKE = "variance_break", "level_shift", "spike"
SCALES = SHORT, SHOCK, LONG = "short", "shock", "long"

# Two sightings of a kind this many steps apart, or fewer, may be of one event.
REACH = {VARIANCE_BREAK: 25, LEVEL_SHIFT: 8, SPIKE: 1}


class Event(NamedTuple):
    row: int
    kind: str
    scale: str


def _spikes(changes: Floats) -> Ints:
    """A jump rings on both sides in the short component, so only the largest change counts."""
    return np.intersect1d(outliers(changes), peaks(np.abs(changes), REACH[SPIKE]))


def propose(components: Components) -> list[Event]:
    """ICSS and the outlier rule assume independent values, so they see a component's changes."""
    short, shock = np.diff(components.short), np.diff(components.shock)
    groups = {
        (VARIANCE_BREAK, SHORT): icss(short) + 1,
        (SPIKE, SHORT): _spikes(short) + 1,
        (VARIANCE_BREAK, SHOCK): icss(shock) + 1,
        (LEVEL_SHIFT, SHOCK): scp(components.shock),
        (LEVEL_SHIFT, LONG): scp(components.long),
    }
    return sorted(Event(row, *group) for group, rows in groups.items() for row in rows.tolist())
