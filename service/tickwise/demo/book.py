"""A simulated order book, as in Cont and de Larrard (2013): the price moves when a queue empties.

No real book may be shipped with a package. This one is easier to forecast than a real one.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..core.tick_fields import Tick
from ..core.times import MILLISECOND

SYMBOL = "SIMULATED-BOOK"

_MEAN_GAP = 40 * MILLISECOND
_LOT = 100  # shares
_FULL_QUEUE, _NEW_QUEUE = (12, 40), (3, 14)  # lots, behind the old quote and at a new one


def simulate(
    start: int, mid: float = 50.005, seed: int = 0, symbol: str = SYMBOL
) -> Iterator[Tick]:
    """Endless quotes one cent wide, after that time. They come in bursts."""
    random = np.random.default_rng(seed)
    time, cents, queues, pressure, pace = start, round(100 * mid - 0.5), [20, 20], 0.0, 0.0
    while True:
        pressure = 0.98 * pressure + 0.04 * random.normal()  # of buyers, if positive
        pace = 0.98 * pace + 0.15 * random.normal()
        time += 1 + int(_MEAN_GAP * math.exp(pace - 0.28) * random.exponential())
        side = int(random.random() < 0.5)  # 0 for the bid
        is_taken = random.random() < 0.52 + 0.3 * (pressure if side else -pressure)
        queues[side] += int(random.integers(1, 6)) * (-1 if is_taken else 1)
        if queues[side] <= 0:
            cents = max(cents + (1 if side else -1), 1)
            queues[side] = int(random.integers(*_FULL_QUEUE))
            queues[1 - side] = int(random.integers(*_NEW_QUEUE))
        bid, ask = cents / 100, (cents + 1) / 100
        bid_size, ask_size = (float(_LOT * lots) for lots in queues)
        yield Tick(
            symbol, time, (bid + ask) / 2, bid=bid, ask=ask, bid_size=bid_size, ask_size=ask_size
        )
