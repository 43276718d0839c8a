"""A whole deployment under steady traffic, and the faults that can befall it."""

import json
import shutil
import signal
import threading
import time
from contextlib import ExitStack, suppress
from functools import partial

import numpy as np
import redis
from aiokafka.errors import KafkaError

from tickwise import ServiceError
from tickwise.formats.pages import Pages

from .processes import eventually
from .proxy import LossyProxy
from .series import START
from .servers import Broker, Redis
from .service import Api, config_file, worker

PARTITIONS, WORKERS, SESSION_SECONDS = 6, 3, 6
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
CANDLES = {{interval = "1s", candles = true, drivers = ["SPLIT"]}}
"""


class FaultHarness(ExitStack):
    def __init__(self, folder, seed):
        super().__init__()
        self.folder, self.random = folder, np.random.default_rng(seed)
        self._noise = np.random.default_rng(seed + 1)
        self.sent = {symbol: [] for symbol in (*POSTED_DRIVERS, *STREAMS, PLAIN_DRIVER)}
        self.seen = {}  # (symbol, step): the forecast that a reader was served
        self.rewinds, self.restores, self.rounds = [], 0, 0
        self.workers, self.all_workers = [], []
        self._sending = threading.Lock()
        self._quiet, self._copy = threading.Event(), None

    def open(self):
        self.broker = self.enter_context(Broker(self.folder / "broker"))
        self.redis = self.enter_context(Redis(self.folder / "redis"))
        self.proxy = self.enter_context(LossyProxy(self.redis.port))
        self.settings = {
            "redis_url": f"redis://127.0.0.1:{self.proxy.port}",
            "kafka_servers": self.broker.address,
            "kafka_partitions": PARTITIONS,
            "kafka_session_seconds": SESSION_SECONDS,
            "checkpoint_seconds": 2,
        }
        self.config = config_file(self.folder, CONFIG)
        self.api = self.enter_context(Api(self.folder, **self.settings))
        for _ in range(WORKERS):
            self.add_worker()
        self.await_health()
        self._threads = [threading.Thread(target=job) for job in (self._produce, self._watch)]
        for thread in self._threads:
            thread.start()
        self.callback(self.quieten)

    def add_worker(self):
        name = f"worker-{len(self.all_workers)}"
        started = self.enter_context(
            worker(self.folder, "--config", self.config, name=name, **self.settings)
        )
        self.workers.append(started)
        self.all_workers.append(started)

    def partitions(self):
        try:
            return self.api.client.status().partitions
        except ServiceError:
            return []

    def await_health(self):
        """Wait until the running workers share all the partitions, and each partition moves on."""
        pids = {str(each.child.pid) for each in self.workers}

        def shared_out():
            assert all(each.is_running() for each in self.workers), "a worker has died"
            found = self.partitions()
            owners = {(p.worker or "").rpartition(":")[2] for p in found}
            return len(found) == PARTITIONS and owners == pids and found

        before = [p.published for p in eventually(shared_out, 90)]

        def moved_on():
            found = shared_out()
            return found and all(p.published > b for p, b in zip(found, before, strict=True))

        if self.sent["FX"]:
            eventually(moved_on, 90)

    def quieten(self):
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

    def _produce(self):
        while not self._quiet.wait(0.25):
            (plain,) = self._next_ticks([PLAIN_DRIVER])
            message = (PLAIN_DRIVER, json.dumps(plain).encode())
            swapped, timed, adjustment = self._next_timed()
            self._retry(lambda: self.broker.produce("ticks", [message, *swapped]))  # noqa: B023
            ticks = self._next_ticks([*POSTED_DRIVERS, *STREAMS]) + timed
            for _ in range(1 + (self._noise.random() < 0.1)):  # as if an answer had been lost
                self._retry(lambda: self.api.client.send(ticks))  # noqa: B023
                if adjustment:
                    self._retry(partial(self._adjust, adjustment))

    def _next_timed(self):
        """Two messages out of order, a candle or its revision, and now and then an adjustment."""
        self.rounds = count = self.rounds + 1
        values = iter((100 * np.exp(self._noise.normal(0, 0.01, 4))).tolist())

        def tick(symbol, time, **more):
            return {"symbol": symbol, "time": START + time, "value": next(values), "id": 1, **more}

        swapped = [("SWAPPED", json.dumps(tick("SWAPPED", 2 * count - n)).encode()) for n in (0, 1)]
        timed = [tick("SPLIT", count), tick("CANDLES", count // 3, closed=count % 6 == 5)]
        adjustment = {"symbol": "SPLIT", "factor": 2 if count % 40 else 0.5, "id": str(count)}
        return swapped, timed, adjustment if count % 20 == 0 else None

    def _adjust(self, adjustment):
        if self.api.http.post("/v1/adjustments", json=adjustment).status_code != 202:
            raise ServiceError("it was not taken")

    def _retry(self, send):
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            with self._sending, suppress(ServiceError, KafkaError, TimeoutError):
                return send()
            time.sleep(0.1)
        raise AssertionError("the producer could not get through")

    def _watch(self):
        steps = {}
        while not self._quiet.wait(0.25):
            restores = self.restores
            with suppress(ServiceError):
                for forecast in self.api.client.forecasts(STREAMS[::10]):
                    key = (forecast.symbol, restores)
                    if forecast.step < steps.get(key, 0) and restores == self.restores:
                        self.rewinds.append((forecast.symbol, steps[key], forecast.step))
                    steps[key] = forecast.step
                    served = self.seen.setdefault((forecast.symbol, forecast.step), set())
                    served.add((forecast.forecast, forecast.lower, forecast.upper))

    def _pause(self, most=1.5):
        time.sleep(self.random.uniform(0, most))

    def _take_worker(self):
        self._pause()
        return self.workers.pop(self.random.integers(len(self.workers)))

    def kill_worker(self):
        self._take_worker().kill()
        self.add_worker()

    def worker_leaves_and_another_joins(self):
        assert self._take_worker().stop() == 0
        self.await_health()
        self.add_worker()

    def freeze_worker(self):
        frozen = self._take_worker()
        frozen.signal(signal.SIGSTOP)
        self.add_worker()
        self.await_health()
        fenced = frozen.output().count("fenced")
        frozen.signal(signal.SIGCONT)
        eventually(lambda: frozen.output().count("fenced") > fenced)
        self.workers.append(frozen)
        self.await_health()
        assert self._take_worker().stop() == 0

    def restart_redis(self):
        self.redis.kill()
        self._keep_copy()
        self._pause()
        self.redis.start()

    def _keep_copy(self):
        self._copy = self.folder / "older-redis"
        shutil.rmtree(self._copy, ignore_errors=True)
        shutil.copytree(self.redis.folder / "appendonlydir", self._copy)

    def restore_older_redis(self):
        if self._copy is None:
            self.restart_redis()
            self.await_health()
        time.sleep(1)
        self.redis.kill()
        self.restores += 1
        shutil.rmtree(self.redis.folder / "appendonlydir")
        shutil.copytree(self._copy, self.redis.folder / "appendonlydir")
        self.redis.start()

    def lose_redis_answers(self):
        lost = self.proxy.lost
        self.proxy.lose_answers(5)
        eventually(lambda: self.proxy.lost >= lost + 5)

    def fill_redis(self):
        self.redis.call("CONFIG", "SET", "maxmemory", 1)
        eventually(lambda: "errorstat_OOM" in str(self.redis.call("INFO", "errorstats")))
        self._pause()
        self.redis.call("CONFIG", "SET", "maxmemory", 0)
        self.redis.call("CONFIG", "RESETSTAT")

    def restart_broker(self):
        # noida-db drops what it acknowledges while it is stopping, so no one may write just then.
        with self._sending:
            for each in self.workers:
                each.signal(signal.SIGSTOP)
            time.sleep(0.5)
            self.broker.stop()
            for each in self.workers:
                each.signal(signal.SIGCONT)
        self._pause(5)
        self.broker.start()

    def checkpoint(self, partition):
        with redis.Redis("127.0.0.1", self.redis.port) as client:
            fields = client.hgetall(f"tickwise:{{ticks:{partition}}}:checkpoint")
        return Pages().read({name.decode(): data for name, data in fields.items()})


FAULTS = [
    FaultHarness.kill_worker,
    FaultHarness.worker_leaves_and_another_joins,
    FaultHarness.freeze_worker,
    FaultHarness.restart_redis,
    FaultHarness.restore_older_redis,
    FaultHarness.lose_redis_answers,
    FaultHarness.fill_redis,
    FaultHarness.restart_broker,
]
