"""The brokers, Redis, the API and the workers, and how long they take to recover."""

import math
import threading
import time
from contextlib import ExitStack

import numpy as np
from redis import RedisError

from tickwise import ServiceError
from tickwise.core.times import MILLISECOND
from tickwise.formats.pages import Pages

from ..kafka import KafkaCluster, why_absent
from ..processes import eventually
from ..proxy import LossyProxy
from ..servers import Redis, StandIn, redis_log_messages
from ..service import Api, config_file, worker
from .traffic import CONFIG, Traffic

TOPICS = ("ticks", "forecasts", "__consumer_offsets", "__transaction_state")


class Deployment(ExitStack):
    """Redis is behind a proxy, which stands for the address that a failover moves.

    On Kafka, three workers share six partitions. On the Redis log, one stands by for another.
    """

    def __init__(self, folder, seed, log):
        super().__init__()
        self.folder, self._seed, self.random = folder, seed, np.random.default_rng(seed)
        self.workers, self.all_workers = [], []
        self.has_kafka, self._redis_count = log == "kafka", 0
        self.partition_count = self.first_partitions = 6 if self.has_kafka else 1
        self._entries, self._copying = {}, threading.Lock()  # of the Redis log, by their ends
        self.cluster = self.older_redis = None
        self.recoveries = []  # seconds
        self.applied = CONFIG  # the workers' file stays as it is

    def open(self):
        self.redis = self.new_redis()
        self.proxy = self.enter_context(LossyProxy(self.redis.port))
        self.settings = {
            "redis_url": f"redis://127.0.0.1:{self.proxy.port}",
            "kafka_session_seconds": 6 if self.has_kafka else 3,
            "checkpoint_seconds": 2,
        }
        if self.has_kafka:
            self.settings["kafka_servers"] = self._start_brokers()
            self.settings |= {"kafka_partitions": self.partition_count, **self.broker.settings}
            self.settings |= {"forecast_topic": "forecasts"} if self.cluster else {}
        self.proxy.before_request = self._keep_what_is_trimmed
        self.config = config_file(self.folder, CONFIG)
        self.api = self.enter_context(Api(self.folder, **self.settings))
        for _ in range(3 if self.has_kafka else 2):
            self.add_worker()
        self.wait_until_shared()
        self.traffic = Traffic(self.api, self.settings.get("kafka_servers"), self._seed + 1)
        self.callback(self.traffic.stop)
        self.wait_for_a_tick()

    def _start_brokers(self):
        if why_absent():
            self.broker = self.enter_context(StandIn(self.folder / "broker"))
            return self.broker.address
        self.cluster = self.enter_context(KafkaCluster(self.folder / "kafka"))
        self.cluster.start()
        self.broker = self.cluster.nodes[1]
        return self.cluster.address

    def _keep_what_is_trimmed(self, request, port):
        if b"XTRIM" in request and port == self.redis.port:
            try:
                self._copy_entries()
            except RedisError as error:
                raise OSError from error  # which drops the request

    def _copy_entries(self):
        with self._copying:
            found = self.redis.call("XRANGE", "tickwise:{ticks}:log", "-", "+")
            entries = {int(name.partition(b"-")[0]): fields for name, fields in found}
            first = min(entries, default=math.inf)  # a failover may have replaced the later ones
            self._entries = {end: e for end, e in self._entries.items() if end < first} | entries

    def log(self, partition):
        """Every record that it has ever held."""
        if self.has_kafka:
            found = self.broker.read("ticks", partition)
            return [(each.offset, each.timestamp * MILLISECOND, each.value) for each in found]
        self._copy_entries()
        return redis_log_messages(self._entries.values())

    def new_redis(self):
        self._redis_count += 1
        folder = self.folder / f"redis-{self._redis_count}"
        return self.enter_context(Redis(folder, "--repl-diskless-sync-delay", 0))

    def add_worker(self):
        name = f"worker-{len(self.all_workers)}"
        started = self.enter_context(
            worker(self.folder, "--config", self.config, name=name, **self.settings)
        )
        self.workers.append(started)
        self.all_workers.append(started)

    def partitions(self):
        assert all(each.is_running() for each in self.workers), "a worker has died"
        try:
            return self.api.client.status().partitions
        except ServiceError:
            return []

    def owners(self):
        """The running workers that have partitions."""
        pids = {(p.worker or "").rpartition(":")[2] for p in self.partitions()}
        return [each for each in self.workers if str(each.child.pid) in pids]

    def wait_until_shared(self):
        """Until the running workers have all the partitions, and on Kafka each has some."""

        def is_shared():
            found = self.partitions()
            owners = {(p.worker or "").rpartition(":")[2] for p in found}
            pids = {str(each.child.pid) for each in self.workers}
            is_fair = owners == pids if self.has_kafka else owners <= pids
            return len(found) == self.partition_count and is_fair

        eventually(is_shared, 120, every=0.2)

    def wait_for_a_tick(self):
        """Until a post that begins after now is published, on every partition."""
        began = time.monotonic()

        def taken():
            when, positions = self.traffic.last_taken
            return when > began and len(positions) == self.partition_count and positions

        positions = eventually(taken, 120)

        def is_published():
            published = {str(p.partition): p.published for p in self.partitions()}
            return all(published.get(number, 0) >= at for number, at in positions.items())

        eventually(is_published, 120, every=0.1)

    def recover(self):
        began = time.monotonic()
        self.wait_for_a_tick()
        self.recoveries.append(time.monotonic() - began)

    def wait_until_healthy(self):
        if self.cluster:
            self.cluster.wait_until_in_sync(*TOPICS)
        self.wait_until_shared()
        self.wait_for_a_tick()

    def checkpoint(self, partition):
        fields = self.redis.call("HGETALL", f"tickwise:{{ticks:{partition}}}:checkpoint")
        return Pages().read({name.decode(): data for name, data in fields.items()})
