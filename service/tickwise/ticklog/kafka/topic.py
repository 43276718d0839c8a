"""The log's topic: creating it with enough replicas, and whether it can take a write."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress

from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest

from ...core.environment import Environment
from ...errors import Unavailable
from .brokers import LATEST, READ_UNCOMMITTED, Brokers, TopicPartition
from .errors import Refused, raise_for
from .options import Address

_USUAL_REPLICAS = 3
_TOPIC, _BROKER = 2, 4  # kinds of resource
_TOPIC_EXISTS, _NOT_ENOUGH_REPLICAS = 36, 19
_IN_SYNC, _CLEANUP = "min.insync.replicas", "cleanup.policy"
_UNTOLD_SECONDS = 300.0  # before asking again for settings, since a broker logs each denial
# Set before a cluster's first start, so they tell its size while brokers are still missing.
_PLANNED_REPLICAS = ("offsets.topic.replication.factor", "default.replication.factor")

_logger = logging.getLogger("tickwise")


class Topic:
    def __init__(self, brokers: Brokers, environment: Environment) -> None:
        self._brokers, self._environment = brokers, environment
        self.name = environment.kafka_topic
        self._settings: dict[str, str] = {}  # as last read
        self._read_settings_at = 0.0

    @property
    def places(self) -> list[TopicPartition]:
        return [TopicPartition(self.name, number) for number in self._brokers.partitions(self.name)]

    @property
    def is_missing(self) -> bool:
        found = self._brokers.topics.get(self.name)
        return isinstance(found, Refused) and found.name == "UNKNOWN_TOPIC_OR_PARTITION"

    async def open(self) -> None:
        """Create it if it does not exist."""
        await self._brokers.refresh([self.name])
        if self.is_missing:
            await self._create()
        else:
            await self._read_settings()
            self._warn_if_fragile()

    async def follow_settings(self) -> None:
        if time.monotonic() >= self._read_settings_at:
            await self._read_settings()

    async def _read_settings(self) -> None:
        with suppress(Unavailable):
            self._settings = await self._configs(_TOPIC, self.name, [_IN_SYNC, _CLEANUP])
            self._read_settings_at = 0.0 if self._settings else time.monotonic() + _UNTOLD_SECONDS

    def raise_if_compacted(self) -> None:
        """If the user may not read the topic's settings, a worker finds the holes instead."""
        if "compact" in (policy := self._settings.get(_CLEANUP, "")):
            raise Unavailable(
                "kafka",
                f"topic {self.name} has {_CLEANUP}={policy}, which deletes all but each symbol's "
                f"last tick: set {_CLEANUP}=delete on it, or name another in TICKWISE_KAFKA_TOPIC",
            )

    async def _create(self) -> None:
        brokers, environment = self._brokers, self._environment
        nodes = brokers.addresses
        node = brokers.controller if brokers.controller in nodes else min(nodes)
        replicas = environment.kafka_replicas or await self._planned_replicas(node, nodes[node])
        # The broker's clock, not a sender's, must decide retention and what is in the future.
        configs = {"message.timestamp.type": "LogAppendTime", _CLEANUP: "delete"}
        configs[_IN_SYNC] = "2" if replicas >= _USUAL_REPLICAS else "1"  # one broker may be away
        topic = self.name, environment.kafka_partitions, replicas, (), list(configs.items())
        request = CreateTopicsRequest([topic], 2000, False)
        ((_, code, *remark),) = (await brokers.send(nodes[node], request)).topic_errors
        self._settings, self._read_settings_at = {}, 0.0
        if code == _TOPIC_EXISTS:
            await self._read_settings()
        else:
            raise_for(code, f"topic {self.name} cannot be created", *remark)
            _logger.info("created the topic", extra={"topic": self.name, "replicas": replicas})

    async def _planned_replicas(self, node: int, address: Address) -> int:
        planned = {}
        with suppress(Unavailable):
            planned = await self._configs(_BROKER, str(node), _PLANNED_REPLICAS, address)
        if not planned:
            _logger.warning(
                "the brokers' settings cannot be read, so the topic's replicas follow the brokers "
                "that are up now: set TICKWISE_KAFKA_REPLICAS"
            )
        return min(
            max([len(self._brokers.addresses), *map(int, planned.values())]), _USUAL_REPLICAS
        )

    async def _configs(
        self, kind: int, name: str, wanted: Sequence[str], address: Address | None = None
    ) -> dict[str, str]:
        """None are given if the user may not see them, or the broker cannot tell."""
        request, brokers = DescribeConfigsRequest([(kind, name, list(wanted))]), self._brokers
        if address is None:
            _, answer = await brokers.ask_any(request)
        else:
            answer = await brokers.send(address, request)
        for code, *_ in answer.resources:
            if code and (refusal := Refused(code, name)).is_passing:
                raise refusal
        entries = [entry for resource in answer.resources for entry in resource[-1]]
        return {key: value for key, value, *_ in entries if key in wanted and value}

    def _warn_if_fragile(self) -> None:
        replicas = min(each.assigned for each in self._brokers.partitions(self.name).values())
        if replicas < min(len(self._brokers.addresses), _USUAL_REPLICAS):
            weakness = f"its replication factor is {replicas}"
        elif replicas >= _USUAL_REPLICAS and self._settings.get(_IN_SYNC) == "1":
            weakness = f"its {_IN_SYNC} is 1"
        else:
            return
        _logger.warning(f"losing one broker can lose ticks of topic {self.name}: {weakness}")

    async def check(self, failed: Mapping[int, Unavailable]) -> None:
        """Raise Unavailable unless some partition, other than the `failed`, could take a write.

        One is enough: an API that was called unready would get no ticks for the others either.
        """
        await self._brokers.refresh([self.name])
        await self._read_settings()
        self.raise_if_compacted()
        obstacles, led = [], defaultdict(list)
        for place in sorted(self.places):
            try:
                leader = self._writable_leader(place)
            except Unavailable as error:
                obstacles.append(error)
                continue
            if place.partition in failed:
                obstacles.append(failed[place.partition])
            else:
                led[leader].append(place)
        asking = [self._brokers.spawn(self._why_not_led(*each)) for each in led.items()]
        while asking:
            done, _ = await asyncio.wait(asking, return_when="FIRST_COMPLETED")
            for task in done:
                if (obstacle := task.result()) is None:
                    return
                obstacles.append(obstacle)
                asking.remove(task)
        raise obstacles[0]

    def _writable_leader(self, place: TopicPartition) -> Address:
        leader = self._brokers.leader(place)
        replicas = self._brokers.partitions(self.name)[place.partition]
        least = int(self._settings.get(_IN_SYNC, 1))
        if replicas.in_sync < min(least, replicas.assigned):
            remark = f"{replicas.in_sync} in sync, and {_IN_SYNC} is {least}"
            raise Refused(_NOT_ENOUGH_REPLICAS, str(place), remark)
        return leader

    async def _why_not_led(
        self, leader: Address, places: Sequence[TopicPartition]
    ) -> Unavailable | None:
        """None if that broker answers as the leader of any of them."""
        try:
            ends = await self._brokers.offsets_at(leader, places, LATEST, READ_UNCOMMITTED)
        except Unavailable as error:
            return error
        refusals = [end for end in ends.values() if isinstance(end, Refused)]
        return refusals[0] if len(refusals) == len(places) else None
