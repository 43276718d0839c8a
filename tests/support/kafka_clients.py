"""Tickwise's own Kafka clients, driven from a test that is not asynchronous."""

import asyncio
import threading
from contextlib import ExitStack

import confluent_kafka

from tickwise.core.environment import Environment
from tickwise.ticklog.kafka import KafkaLog
from tickwise.ticklog.kafka.brokers import Brokers, TopicPartition
from tickwise.ticklog.kafka.fetcher import Fetcher

from .processes import eventually


class Clients(ExitStack):
    """They run on an event loop in a thread, as they would beside a worker's other tasks."""

    def __enter__(self):
        super().__enter__()
        self._loop = asyncio.new_event_loop()
        self.callback(self._loop.close)
        thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        thread.start()
        self.callback(thread.join)
        self.callback(self._loop.call_soon_threadsafe, self._loop.stop)
        return self

    def start(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def run(self, work):
        return self.start(work).result(60)

    def closing(self, client):
        self.callback(lambda: self.run(client.close()))
        return client

    def log(self, **settings):
        return self.closing(KafkaLog(Environment(**settings)))

    def reading(self, topic, partitions=1, **settings):
        brokers = self.closing(Brokers(Environment(**settings)))
        self.run(brokers.refresh([topic]))
        return Reading(self, brokers, [TopicPartition(topic, n) for n in range(partitions)])


class Reading:
    """A fetcher that begins at offset 0. It fetches only while the test polls."""

    def __init__(self, clients, brokers, places):
        self._clients, self.brokers, self.places = clients, brokers, places
        self.fetcher = Fetcher(brokers, 0.1)
        self.fetcher.positions.update(dict.fromkeys(places, 0))

    def poll(self):
        found = self._clients.run(self.fetcher.poll(1, list(self.fetcher.positions)))
        return {place.partition: fetched for place, fetched in found.items()}

    def until(self, condition):
        """All that the first partition gave until then."""
        seen = []

        def is_met():
            seen.extend(fetched for number, fetched in self.poll().items() if number == 0)
            return condition()

        eventually(is_met, every=0)
        return seen

    def up_to(self, offset):
        return self.until(lambda: self.fetcher.positions.get(self.places[0]) == offset)


def values(fetches):
    return [record.value for fetched in fetches for record in fetched.records]


def transactional_producer(broker, name):
    settings = {"bootstrap.servers": broker.address, "transactional.id": name, "log_level": 0}
    producer = confluent_kafka.Producer(settings)
    producer.init_transactions(60)
    return producer
