"""What the records since the last flush led to."""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tickwise_models.detail.rows import RowLayout
from tickwise_models.numeric.batch import Batch
from tickwise_models.numeric.types import Flags, Ints, Records

from ..core.tick_fields import Tick
from ..formats.published import KEPT_REJECTS, DriverReading, Event, Origins, Past, Reject


class Learned(NamedTuple):
    """Consecutive steps of a stream."""

    symbol: str
    first_step: int
    batch: Batch
    events: list[Event]
    layout: RowLayout


class PoolSteps(NamedTuple):
    """The steps that one pool learned in one call. Up to `events`, they are by run."""

    numbers: Ints  # of the streams
    symbols: list[str]
    first_steps: Ints
    runs: Records
    kept: Flags  # false once the stream has failed, or been replaced
    events: dict[int, list[Event]]
    batch: Batch
    layout: RowLayout
    failed: Collection[int]  # runs
    origins: Origins
    readings: list[list[DriverReading]]  # by step, if there are drivers and it `keeps_records`


@dataclass(slots=True)
class Outcome:
    steps: list[PoolSteps] = field(default_factory=list)
    touched: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # numbers of streams
    restarted: dict[str, Past] = field(default_factory=dict)  # symbols with a new generation
    rejects: deque[Reject] = field(default_factory=lambda: deque(maxlen=KEPT_REJECTS))
    to_copy: list[tuple[int, Tick]] = field(default_factory=list)  # driver ticks, by offset
    adjusted: set[str] = field(default_factory=set)  # symbols whose rows changed with no step
    reshaped: set[str] = field(default_factory=set)  # likewise, by new settings
    expired: list[str] = field(default_factory=list)
    reconfigured: bool = False
    new_hours: bool = False  # the settings or the schedules have changed

    def learned(self) -> Iterator[Learned]:
        """The steps stream by stream, each stream's in order."""
        for steps in self.steps:
            for run in steps.kept.nonzero()[0].tolist():
                _, start, stop = steps.runs.item(run)
                batch, events = steps.batch.between(start, stop), steps.events.get(run, [])
                first = int(steps.first_steps[run])
                yield Learned(steps.symbols[run], first, batch, events, steps.layout)
