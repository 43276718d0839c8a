"""What a backtest records, for its verdict and its report."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickwise_models.numeric.types import Floats, Records

from ...formats.published import Snapshot


class Source(NamedTuple):
    """A series that was read."""

    symbol: str
    rows: int
    refused: int
    notes: list[str]


@dataclass(frozen=True)
class Trace:
    """What the engine did at each step."""

    snapshot: Snapshot  # as of the last
    steps: Records
    forecasts: dict[str, Floats]  # each model's and each peer's own
    weights: Floats  # (models + 1, steps): "no change" first
    rule_coordinates: Floats  # (steps, dimensions)
    warmup: int

    @property
    def made(self) -> Records:
        """The steps whose forecasts were scored."""
        return self.steps[self.warmup - 1 : -1]

    @property
    def met(self) -> Records:
        """The steps that those forecasts aimed at."""
        return self.steps[self.warmup :]

    def expected_changes(self) -> Floats:
        """The blend's scored forecasts, as transformed changes."""
        forecast, last = self.made["forecast"], self.made["value"]
        is_log = self.snapshot.transform == "log"
        changes: Floats = np.log(forecast / last) if is_log else forecast - last
        return changes


def format_times(times: NDArray[np.int64]) -> NDArray[np.str_]:
    """RFC 3339 for a whole column, each time as `format_time` would write it."""
    text = np.empty(len(times), "U30")
    for unit, size in (("ns", 1), ("us", 10**3), ("ms", 10**6), ("s", 10**9)):
        rows = (times % size == 0) & ((times % (1000 * size) != 0) | (unit == "s"))
        stamps = times[rows].astype("datetime64[ns]")
        text[rows] = np.datetime_as_string(stamps, unit, "UTC")  # type: ignore[call-overload]
    return text
