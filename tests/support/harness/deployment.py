"""The brokers, Redis, the API and the workers, and how long they take to recover."""

import time
from contextlib import ExitStack

import numpy as np

from tickwise import ServiceError
from tickwise.formats.pages import Pages

from ..kafka import KafkaCluster, why_absent
from ..processes import eventually
from ..proxy import LossyProxy
from ..servers import Redis, StandIn
from ..service import Api, config_file, worker
from .traffic import CONFIG, Traffic

PARTITIONS, WORKERS, SESSION_SECONDS = 6, 3, 6


class Deployment(ExitStack):
    """Redis is behind a proxy, which stands for the address that a failover moves."""

    def __init__(self, folder, seed):
        super().__init__()
        self.folder, self._seed, self.random = folder, seed, np.random.default_rng(seed)
        self.workers, self.all_workers = [], []
        self.partition_count, self._redis_count = PARTITIONS, 0
        self.cluster = self.older_redis = None
        self.recoveries = []  # seconds

    def open(self):
        self.redis = self.new_redis()
        self.proxy = self.enter_context(LossyProxy(self.redis.port))
        self.settings = {
            "redis_url": f"redis://127.0.0.1:{self.proxy.port}",
            "kafka_servers": self._start_brokers(),
            "kafka_partitions": PARTITIONS,
            "kafka_session_seconds": SESSION_SECONDS,
            "checkpoint_seconds": 2,
            **self.broker.settings,
        }
        self.config = config_file(self.folder, CONFIG)
        self.api = self.enter_context(Api(self.folder, **self.settings))
        for _ in range(WORKERS):
            self.add_worker()
        self.wait_until_shared()
        self.traffic = Traffic(self.api, self.settings["kafka_servers"], self._seed + 1)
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

    def wait_until_shared(self):
        """Until the running workers, all of them, have all the partitions."""

        def is_shared():
            found = self.partitions()
            owners = {(p.worker or "").rpartition(":")[2] for p in found}
            pids = {str(each.child.pid) for each in self.workers}
            return len(found) == self.partition_count and owners == pids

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
            self.cluster.wait_until_in_sync("ticks", "__consumer_offsets")
        self.wait_until_shared()
        self.wait_for_a_tick()

    def checkpoint(self, partition):
        fields = self.redis.call("HGETALL", f"tickwise:{{ticks:{partition}}}:checkpoint")
        return Pages().read({name.decode(): data for name, data in fields.items()})
