"""Runs the engine on history, with no server."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from ..core.config import Config
from ..core.series import Series, batched, driver_names, merge
from ..core.times import LATEST
from ..engine import Engine, Learned, Stream
from ..engine.refusals import describe_refusal
from ..errors import FileError
from ..formats.records import Feed

_BATCH = 10_000


class Replay:
    """One stream and its drivers, given to an engine just as `feed` gives them to a worker.

    A `live` stream is to go on in a service, so it keeps its rows' ids and its open bar.
    """

    def __init__(
        self, series: Series, drivers: Sequence[Series], config: Config, *, live: bool = False
    ) -> None:
        names = driver_names(series, drivers)
        self._series, self._drivers, self._config, self._live = series, drivers, config, live
        self.engine = Engine(config)
        self.engine.control(Feed(series.symbol, names), 0)
        self.refused: dict[str, Counter[str]] = {s: Counter() for s in (series.symbol, *names)}

    def run(self, progress: Callable[[int], None]) -> Iterator[Learned]:
        """Yield the stream's steps."""
        engine, symbol, now = self.engine, self._series.symbol, time.time_ns()
        for ticks in batched(
            merge(self._drivers, [self._series], self._config, ids=self._live), _BATCH
        ):
            for tick in ticks:
                if refusal := engine.take(tick, now):
                    self.refused[tick.symbol][refusal] += 1
            yield from (part for part in engine.flush().learned if part.stream.symbol == symbol)
            progress(len(ticks))
        if not self._live:
            engine.close_bars(LATEST)
            yield from (part for part in engine.flush().learned if part.stream.symbol == symbol)

    def stream(self) -> Stream:
        """The stream, once run. It is an error if nothing could be learned."""
        symbol = self._series.symbol
        if why := self.engine.shared.isolated.get(symbol):
            raise FileError(f"{symbol}: {why}")
        stream = self.engine.streams.get(symbol)
        if stream is None or not stream.ledger.accepted:
            raise FileError("; ".join([f"{symbol}: no tick could be learned", *self.notices()]))
        return stream

    def notices(self) -> list[str]:
        notices = [
            f"{symbol}: {count:,} refused as {reason}: "
            + describe_refusal(reason, self.engine.streams.get(symbol))
            for symbol, counts in self.refused.items()
            for reason, count in counts.items()
        ]
        for driver in self._config.settings(self._series.symbol).drivers:
            if driver not in self.refused:
                notices.append(f"the driver {driver} was given no file, so it adds nothing")
        return notices
