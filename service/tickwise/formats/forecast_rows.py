"""The latest forecasts of many streams as columns, which is far cheaper than one by one."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tickwise_models.detail.rows import RowReader
from tickwise_models.detail.structs import IN_FILLER
from tickwise_models.detail.words import REGIME_NAMES
from tickwise_models.inputs.market import edge
from tickwise_models.numeric.types import Floats, Records

from ..core.calendar import Calendar
from .fields import OF_FORECAST, OF_STEP
from .health import Hindrance
from .rows import HEADER, STALE_REASONS, StoredForecast, is_current, read_forecast
from .steps import Column, Shape, StepTable, at_horizon

_SILENT = len(STALE_REASONS)


class ForecastRows(NamedTuple):
    """Rows of one layout. Each list has an item for each stream."""

    reader: RowReader
    symbols: list[str]
    rows: list[bytes]
    calendars: list[Calendar | None]
    hindrances: list[Hindrance | None]

    def extend(
        self,
        rows: Mapping[str, bytes],
        calendars: Iterable[Calendar | None],
        hindrance: Hindrance | None,
    ) -> None:
        """Add those of one partition, by symbol."""
        self.symbols.extend(rows)
        self.rows.extend(rows.values())
        self.calendars.extend(calendars)
        self.hindrances.extend([hindrance] * len(rows))

    def pieces(self, most_bytes: int) -> Iterator["ForecastRows"]:
        count = math.ceil(sum(map(len, self.rows)) / most_bytes)
        for first in range(min(count, len(self.rows))):
            lists: list[Any] = [each[first::count] for each in self[1:]]
            yield ForecastRows(self.reader, *lists)

    def one(self, index: int) -> StoredForecast:
        rest = self.rows[index], self.calendars[index], self.hindrances[index]
        return read_forecast(self.symbols[index], self.reader, *rest)


class ForecastColumns:
    """Make it inside `reading`. It raises if any row is damaged, or is of an earlier format."""

    def __init__(self, stored: ForecastRows) -> None:
        self._stored, self._layout = stored, stored.reader.layout
        kind = _record_type(stored.reader)
        joined = b"".join([row[: kind.itemsize] for row in stored.rows])
        records = np.frombuffer(joined, kind, len(stored.rows))
        self.header: Records = records["header"]
        self._fields: Records = records["forecast"]
        if self._fields["regime_code"].max() >= len(REGIME_NAMES):
            raise ValueError("a regime has no name")
        if self.header["stale_reason"].max() >= len(STALE_REASONS):
            raise ValueError("a forecast is stale for no known reason")

    def steps(self) -> Column:
        digits = self._fields["step"]
        steps: Column = digits @ 256 ** np.arange(digits.shape[1])
        return steps

    def table(self) -> StepTable:
        fields, names = self._fields, self._fields.dtype.names or ()
        columns = {}
        for horizon in (None, *self._layout.horizons):
            for field in OF_FORECAST if horizon else OF_STEP + OF_FORECAST:
                for name in {at_horizon(field.name, horizon), at_horizon(field.source, horizon)}:
                    if name in names:
                        columns[at_horizon(field.name, horizon)] = fields[name]
            forecast, lower, volatility, levels = (
                at_horizon(name, horizon)
                for name in ("forecast", "lower", "volatility", "break_even")
            )
            columns[volatility] = np.where(np.isnan(fields[lower]), np.nan, fields[volatility])
            if levels in names:
                gain = edge(fields[forecast], fields["last"], *fields[levels].T)
                columns[at_horizon("edge", horizon)] = gain
        return StepTable(columns, *Shape.of(self._layout))

    def models(self) -> tuple[Floats, Floats]:
        """Their forecasts, and their weights: (models, streams). "No change" is the first."""
        fields = self._fields
        weights = fields["weights"].T
        is_naive = np.isnan(fields["lower"]) | (fields["caution"] == IN_FILLER)
        forecasts = np.vstack([fields["last"], fields["forecasts"].T])
        return forecasts, np.where(is_naive, np.eye(len(weights), 1), weights)

    def tails(self) -> list[bytes]:
        start = HEADER.itemsize + self._stored.reader.size
        return [row[start:] for row in self._stored.rows]

    def alike(self, now: int) -> list[int]:
        """For each stream, the index of one that is stale or fresh in just the same way."""
        header, stored = self.header, self._stored
        is_fresh = is_current(header["published_at"], header["stale_at"], now)
        reasons = np.where(is_fresh | (header["stale_reason"] > 0), header["stale_reason"], _SILENT)
        calendars = list(map(id, stored.calendars))  # one is slow to hash
        states = list(zip(reasons.tolist(), calendars, stored.hindrances, strict=True))
        last = dict(zip(states, range(len(states)), strict=True))
        # Whether a stale stream has only just resumed depends on its own times.
        shared = {
            state: index
            for state, index in last.items()
            if not (state[0] and stored.one(index).market_open(now))
        }
        return list(map(shared.get, states, range(len(states))))


@lru_cache(maxsize=256)
def _record_type(reader: RowReader) -> np.dtype[np.void]:
    return np.dtype([("header", HEADER), ("forecast", reader.forecast_type())])
