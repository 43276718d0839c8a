"""Signs that a driver's times would make a backtest's verdict on it worthless."""

from collections.abc import Iterator, Sequence

import numpy as np

from tickwise_models.numeric.types import Ints

from ...core.config import Config
from ...core.series import Series
from ...core.times import DAY, format_time


def timing_notices(times: Ints, drivers: Sequence[Series], config: Config) -> Iterator[str]:
    """`times` are those of the steps that were learned."""
    for driver in drivers:
        rows, settings = next(iter(driver.rows()), None), config.settings(driver.symbol)
        if rows is None or min(len(rows.times), len(times)) < 2:
            continue
        if rows.times[0] > times[-1]:
            yield (
                f"{driver.symbol} begins at {format_time(int(rows.times[0]))}, after the last "
                "step, so no step saw it"
            )
        is_dated = driver.period or rows.knowns is not None or settings.delay or settings.candles
        length = np.median(np.diff(rows.times))
        is_coarser = length > 1.5 * np.median(np.diff(times[:10_000]))
        if rows.highs is not None and (is_coarser or length >= DAY) and not is_dated:
            bars = "longer bars than the stream" if is_coarser else "bars with a time of day"
            yield (
                f"{driver.symbol} has {bars}, and each counts as known at "
                "its time. If that is when it opened, the future leaks and any skill is false: "
                "set its `delay` to one bar"
            )
