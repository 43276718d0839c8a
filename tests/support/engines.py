"""An engine fed as a worker feeds it."""

import json

import msgspec
import numpy as np

from tickwise.core.config import make_config
from tickwise.core.exchanges import load_schedules
from tickwise.core.times import SECOND
from tickwise.engine import Engine
from tickwise.formats import rows
from tickwise.formats.records import encode_control
from tickwise.views.forecast import describe_forecast
from tickwise_models.detail.rows import RowReader

NOW = 1_700_000_000  # seconds: the log's clock


class Bench:
    def __init__(self, **tables):
        config = make_config(tables)
        self.engine = Engine(config, load_schedules(config.calendars(), NOW * SECOND))
        self.offset, self.checkpoint = 0, {}
        self.rejects, self.learned, self.to_copy = [], [], []

    def send(self, *records, now=NOW):
        """Each record is a tick as a dict, bytes, or a control record. `now` may be a list."""
        messages, times = [], now if isinstance(now, list) else [now] * len(records)
        for record, time in zip(records, times, strict=True):
            if isinstance(record, dict):
                record = json.dumps(record).encode()
            elif not isinstance(record, bytes):
                record = encode_control(record)
            messages.append((self.offset, int(time * SECOND), record))
            self.offset += 1
        self.engine.apply(messages)
        outcome = self.engine.flush()
        self.rejects += outcome.rejects
        self.learned += outcome.learned()
        self.to_copy += outcome.to_copy
        return self

    def save(self):
        merged = self.checkpoint | self.engine.save()
        self.checkpoint = {name: data for name, data in merged.items() if data}
        return self.checkpoint

    def restart(self):
        self.engine = Engine.load(self.save())

    def steps(self, symbol):
        return np.concatenate([p.batch.steps for p in self.learned if p.symbol == symbol])

    def events(self, symbol):
        return [e for part in self.learned if part.symbol == symbol for e in part.events]

    def reasons(self):
        return [reject.reason for reject in self.rejects]

    def snapshot(self, symbol):
        return self.engine.streams[symbol].snapshot()

    def forecast(self, symbol):
        """As the API would answer, from the rows that a worker would publish."""
        stream = self.engine.streams[symbol]
        header = np.array((0, stream.generation, 0, 0, 0, 0), rows.HEADER).tobytes()
        row = header + stream.forecaster.row() + msgspec.msgpack.encode(rows.Tail(stream.readings))
        reader = RowReader(stream.forecaster.pool.row_layout)
        return describe_forecast(rows.read_forecast(symbol, reader, row), 0)
