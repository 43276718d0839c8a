"""Many streams with every slow learner, which all begin at the same step."""

import time
from collections.abc import Iterator

from tests.support.series import as_ticks
from tests.support.service import config_file, serve

from tickwise_models.options import Options

from .rows import Row, compared
from .workload import prices, scratch

_STREAMS, _GAP = 200, 0.1  # seconds
_CONFIG = """
[defaults]
models = ["fuzzy", "esn", "tree", "tsk"]
multiscale = true
"""


def longest_batch(_: int) -> Iterator[Row]:
    """One turn, over one whole round of refits on full windows.

    Each post has all the steps that are due by the clock, so a slow batch makes the next larger.
    """
    schedule = Options().tsk
    warm = schedule.window - 1
    count = warm + schedule.every + schedule.delay
    streams = [as_ticks(f"S{s}", prices(count, s), gap=_GAP) for s in range(_STREAMS)]
    steps = list(zip(*streams, strict=True))
    with scratch() as folder, serve(folder, "--config", config_file(folder, _CONFIG)) as service:

        def learn(start: int, stop: int) -> float:
            began = time.perf_counter()
            service.learn([tick for step in steps[start:stop] for tick in step])
            return time.perf_counter() - began

        for start in range(0, warm, 50):
            learn(start, min(start + 50, warm))
        time.sleep(schedule.delay * _GAP)  # live, the refits that are queued would have had this
        sent, began, waits = warm, time.perf_counter(), []
        while sent < count:
            time.sleep(max(began + _GAP * (sent - warm) - time.perf_counter(), 0))
            due = min(warm + 1 + int((time.perf_counter() - began) / _GAP), count)
            waits.append(learn(sent, due))
            sent = due
        assert service.steps("S0") == count
    what = f"the longest batch of {_STREAMS} streams with all models, beside the time of ten steps"
    yield compared(what, [max(waits)], [10 * _GAP], "s", at_most=1)
