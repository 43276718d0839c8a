"""What a batch reads or changes of every stream, as columns indexed by the stream's number."""

import numpy as np

from tickwise_models.numeric.types import Flags, Floats, Ints

NEVER = 2**63 - 1

_DTYPES = {Ints: np.int64, Floats: np.float64, Flags: np.bool_}


class StreamTable:
    """A number is used again once its stream is gone. Columns move when the table grows."""

    # Its progress, which is saved with it.
    generation: Ints
    step: Ints
    accepted: Ints
    regime_changes: Ints
    latest: Ints  # the time of its last tick

    # Derived from the stream and its settings.
    reached: Ints  # a tick before this is late: `latest`, or the end of a bar that has closed
    bar_due: Ints  # the log time from which a heartbeat closes its open bar, or NEVER
    has_ids: Flags  # its order filter remembers ids, and so must see every tick
    pool: Ints  # an index into the partition's pools, or -1 before its first step
    offset: Ints  # of its state, in that pool
    lowest: Floats  # the least value that it takes
    interval: Ints  # of its bars, or 0
    stale_after: Ints  # or -1, to go by its pace
    history: Ints
    has_drivers: Flags
    refits: Flags

    # What is still to be done for it.
    touched: Flags  # since the last flush
    unsaved: Flags
    status_unsent: Flags  # readers have not been given its refusals and settings as they are

    def __init__(self) -> None:
        for name, kind in _COLUMNS.items():
            setattr(self, name, np.zeros(0, _DTYPES[kind]))
        self.symbols = np.zeros(0, object)
        self._free: list[int] = []

    def add(self, symbol: str) -> int:
        if not self._free:
            size, more = len(self.symbols), max(len(self.symbols), 16)
            for name in (*_COLUMNS, "symbols"):
                setattr(self, name, np.pad(getattr(self, name), (0, more)))
            self.bar_due[size:] = NEVER
            self._free = list(reversed(range(size, size + more)))
        number = self._free.pop()
        self.symbols[number] = symbol
        return number

    def remove(self, number: int) -> None:
        for name in _COLUMNS:
            getattr(self, name)[number] = NEVER if name == "bar_due" else 0
        self._free.append(number)


_COLUMNS = StreamTable.__annotations__
