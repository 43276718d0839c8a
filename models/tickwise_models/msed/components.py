"""Groups a series' modes into three time scales."""

from typing import NamedTuple

import numpy as np

from ..numeric.types import Floats
from .sifting import ceemd

USUAL_RATIO = (1.8, 2.7)  # of successive zero-crossing counts: noise halves them at each mode


class Components(NamedTuple):
    """They sum to the series."""

    short: Floats
    shock: Floats
    long: Floats

    @property
    def trend(self) -> Floats:
        return self.shock + self.long


def count_short_modes(modes: Floats) -> int:
    """The modes before the first whose energy rises and whose zero-crossing ratio is unusual.

    If none does both, the first rise in energy decides. If energy never rises, all are short.
    """
    rises = np.diff((modes**2).sum(axis=1)) > 0
    crossings = np.diff(modes > 0, axis=1).sum(axis=1)
    ratios = crossings[:-1] / np.maximum(crossings[1:], 1)
    unusual = (ratios < USUAL_RATIO[0]) | (ratios > USUAL_RATIO[1])
    for marks in (rises & unusual, rises):
        if marks.any():
            return int(marks.argmax()) + 1
    return len(modes)


def decompose(values: Floats, pairs: int, seed: int) -> Components:
    modes = ceemd(values, pairs, seed)
    split = count_short_modes(modes)
    short, shock = modes[:split].sum(axis=0), modes[split:].sum(axis=0)
    return Components(short, shock, values - short - shock)
