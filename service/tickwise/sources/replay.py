"""Runs the engine on history, with no server."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from tickwise_models.forecaster import warm_up
from tickwise_models.inputs.registry import Inputs
from tickwise_models.numeric import as_of

from ..core.config import Config
from ..core.exchanges import load_schedules
from ..core.series import Series, driver_names, merged_columns
from ..core.times import LATEST
from ..engine import Engine, Learned, StreamState
from ..engine.screening import LEFT_OUT
from ..errors import FileError
from ..formats.records import Feed, Heartbeat
from .calendar_fit import calendar_notices

_BATCH = 20_000


class Replay:
    """One stream and its drivers, given to an engine just as `feed` gives them to a worker.

    A `live` stream is to go on in a service, so it keeps its rows' ids and its open bar.
    """

    def __init__(
        self, series: Series, drivers: Sequence[Series], config: Config, *, live: bool = False
    ) -> None:
        names = driver_names(series, drivers)
        self._series, self._drivers, self._config, self._live = series, drivers, config, live
        calendars = filter(None, {config.settings(s).calendar for s in (series.symbol, *names)})
        more = [as_of.empty_call] * bool(names or config.all_drivers())
        warm_up(config.settings(series.symbol, names).options, more=more)
        self.engine = Engine(config, load_schedules(calendars, time.time_ns()))
        self.engine.control(Feed(series.symbol, names), 0)
        self.refused: dict[str, Counter[str]] = {s: Counter() for s in (series.symbol, *names)}
        self._details: dict[tuple[str | None, str], str] = {}  # of the last refusal of each kind

    def run(self, progress: Callable[[int], None]) -> Iterator[Learned]:
        """Yield the stream's steps."""
        engine, now = self.engine, time.time_ns()
        for ticks in merged_columns(
            self._drivers, self._series, self._config, _BATCH, ids=self._live
        ):
            for reason, detail, symbol, *_ in engine.take(ticks, now):
                self.refused[str(symbol)][reason] += 1
                self._details[symbol, reason] = detail
            yield from self._flush()
            progress(len(ticks))
        if not self._live:
            engine.control(Heartbeat(), LATEST)
            yield from self._flush()

    def _flush(self) -> Iterator[Learned]:
        return (
            part for part in self.engine.flush().learned() if part.symbol == self._series.symbol
        )

    def stream(self) -> StreamState:
        """The stream, once run. It is an error if nothing could be learned."""
        symbol = self._series.symbol
        if why := self.engine.shared.isolated.get(symbol):
            raise FileError(f"{symbol}: {why}")
        stream = self.engine.streams.get(symbol)
        if stream is None or not stream.accepted:
            raise FileError("; ".join([f"{symbol}: no tick could be learned", *self.notices()]))
        return stream

    def inputs(self) -> Inputs:
        """The stream's, so far. An earlier batch has the first of them."""
        forecaster = self.stream().forecaster
        assert forecaster is not None
        return forecaster.inputs

    def notices(self) -> list[str]:
        notices = [
            f"{symbol}: {count:,} refused as {reason}: {self._details[symbol, reason]}"
            for symbol, counts in self.refused.items()
            for reason, count in counts.items()
        ]
        for driver in self._config.settings(self._series.symbol).drivers:
            if driver not in self.refused:
                notices.append(f"the driver {driver} was given no file, so it adds nothing")
        if stream := self.engine.streams.get(self._series.symbol):
            notices += [
                f"{stream.symbol}: left out {what}: {stream.ignored[name]:,}"
                for name, what in LEFT_OUT.items()
                if name in stream.ignored
            ]
            notices += calendar_notices(self._series, stream.calendar)
        return notices
