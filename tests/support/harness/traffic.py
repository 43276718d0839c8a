"""Steady ticks, from a client of the API and from a producer of its own, and a reader."""

import json
import threading
import time
from contextlib import contextmanager, suppress

import confluent_kafka
import httpx
import numpy as np

from tickwise import ServiceError

from ..series import START

STREAMS = [f"S{number:03}" for number in range(200)]
BOOKS = ["S010", "S020", "S030"]
POSTED_DRIVERS, PLAIN_DRIVER = ["FX", "EPU"], "OIL"
# A fault may change which of these streams' ticks are learned, by delaying them past a heartbeat.
TIMED = ["SWAPPED", "CANDLES", "SPLIT"]
CONFIG = f"""
defaults.drivers = {json.dumps([*POSTED_DRIVERS, PLAIN_DRIVER])}
defaults.history = 100000
[streams]
{PLAIN_DRIVER}.lateness = "200ms"
S000.lateness = "700ms"
S010.lateness = "3s"
S010.horizons = [3]
S020.horizons = [3, "2s"]
SWAPPED = {{lateness = "400ms", drivers = ["SPLIT"]}}
"BRIEF*".expire_after = "2s"
CANDLES = {{interval = "1s", candles = true, drivers = ["SPLIT"]}}
"""


class Traffic:
    def __init__(self, api, brokers, seed):
        self._api, self._noise = api, np.random.default_rng(seed)
        self._posted = [*POSTED_DRIVERS, *STREAMS]
        self.sent = {symbol: [] for symbol in (*self._posted, PLAIN_DRIVER)}
        self.seen = {}  # (symbol, step): the forecasts that a reader was served
        self.rewinds, self.rounds, self._brief = [], 0, 0
        self._epoch = 0  # odd while Redis may be going back
        self.last_taken = 0.0, {}  # when the last post that got a 202 began, and its positions
        self.posting, self.sending = threading.Event(), threading.Lock()
        self._quiet = threading.Event()
        self._producer = None
        if brokers:
            self._producer = confluent_kafka.Producer(
                {
                    "bootstrap.servers": brokers,
                    "enable.idempotence": True,
                    "message.timeout.ms": 0,
                    "socket.timeout.ms": 4000,
                    "reconnect.backoff.max.ms": 1000,
                    "topic.metadata.refresh.interval.ms": 3000,
                    "log_level": 0,
                }
            )
        self._threads = [threading.Thread(target=job) for job in (self._send, self._watch)]
        for thread in self._threads:
            thread.start()

    def add_stream(self, symbol):
        self.sent[symbol] = []
        self._posted.append(symbol)

    @contextmanager
    def redis_going_back(self):
        """Readers may see earlier steps again: a copy is older, and a replica can lag."""
        self._epoch += 1
        yield
        self._epoch += 1

    def flush(self):
        assert self._producer is None or self._producer.flush(120) == 0

    def stop(self):
        self._quiet.set()
        for thread in self._threads:
            thread.join()

    def _next_ticks(self, symbols):
        """Two ticks a second for each symbol, so that only ids can tell a retry from news."""
        ticks = []
        for symbol in symbols:
            values = self.sent[symbol]
            values.append(100 * float(np.exp(self._noise.normal(0, 0.01))))
            when = START + len(values) // 2
            ticks.append({"symbol": symbol, "time": when, "value": values[-1], "id": len(values)})
            if symbol in BOOKS and len(values) > 20:  # so that its inputs join under way
                bid_size, ask_size, own = self._noise.lognormal(size=3).tolist()
                ticks[-1] |= {"bid_size": bid_size, "ask_size": ask_size, "inputs": {"own": own}}
        return ticks

    def _send(self):
        while not self._quiet.wait(0.25):
            swapped, timed, adjustment = self._next_timed()
            self._produce([*self._next_ticks([PLAIN_DRIVER]), *swapped])
            ticks = self._next_ticks(list(self._posted)) + timed
            for _ in range(1 + (self._noise.random() < 0.1)):  # as if an answer had been lost
                self.last_taken = self._post("/v1/ticks", ticks)
                if adjustment:
                    self._post("/v1/adjustments", adjustment)

    def _produce(self, ticks):
        """The Redis log has no other way in than the API, which would sort one post's ticks."""
        if self._producer is None:
            for tick in ticks:
                self._post("/v1/ticks", tick)
            return
        with self.sending:
            for tick in ticks:
                # To a fixed partition, which adding others does not change.
                place = {"key": tick["symbol"], "partition": len(tick["symbol"]) % 2}
                self._producer.produce("ticks", json.dumps(tick), **place)
            self._producer.poll(0)

    def _next_timed(self):
        """Two messages out of order, a candle or its revision, and now and then an adjustment."""
        self.rounds = count = self.rounds + 1
        values = iter((100 * np.exp(self._noise.normal(0, 0.01, 4))).tolist())

        def tick(symbol, time, **more):
            return {"symbol": symbol, "time": START + time, "value": next(values), "id": 1, **more}

        swapped = [tick("SWAPPED", 2 * count - n) for n in (0, 1)]
        timed = [tick("SPLIT", count), tick("CANDLES", count // 3, closed=count % 6 == 5)]
        adjustment = {"symbol": "SPLIT", "factor": 2 if count % 40 else 0.5, "id": str(count)}
        return swapped, timed, adjustment if count % 20 == 0 else None

    def post_briefly(self, symbols):
        """Streams that then fall silent. One that is still there takes these as its next ticks."""
        first, self._brief = self._brief, self._brief + 5
        values = 100 * np.exp(np.random.default_rng(first).normal(0, 0.01, 5))
        ticks = [
            {"symbol": symbol, "time": START + time, "value": value, "id": 1}
            for time, value in enumerate(values.tolist(), first)
            for symbol in symbols
        ]
        self._post("/v1/ticks", ticks)

    def _post(self, path, body):
        deadline = time.monotonic() + 180
        while (began := time.monotonic()) < deadline:
            with self.sending, suppress(httpx.TransportError):
                self.posting.set()
                if (answer := self._api.http.post(path, json=body)).status_code == 202:
                    return began, answer.json()["positions"]
            time.sleep(0.1)
        raise AssertionError(f"a post could not get through: {answer.text}")

    def _watch(self):
        steps = {}
        while not self._quiet.wait(0.25):
            epoch = self._epoch
            with suppress(ServiceError):
                for forecast in self._api.client.forecasts(STREAMS[::10]):
                    key = (forecast.symbol, epoch)
                    if (
                        forecast.step < steps.get(key, 0)
                        and epoch == self._epoch
                        and epoch % 2 == 0
                    ):
                        self.rewinds.append((forecast.symbol, steps[key], forecast.step))
                    steps[key] = forecast.step
                    served = self.seen.setdefault((forecast.symbol, forecast.step), set())
                    served.add((forecast.forecast, forecast.lower, forecast.upper))
