"""The log's topic: creating it with enough replicas, and whether it can take a write."""

import logging
from collections.abc import Sequence

from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest

from ...core.environment import Environment
from ...errors import Unavailable
from .brokers import LATEST, Brokers, TopicPartition
from .errors import Refused, raise_for
from .options import Address

_USUAL_REPLICAS = 3
_TOPIC, _BROKER = 2, 4  # kinds of resource
_TOPIC_EXISTS, _NOT_ENOUGH_REPLICAS = 36, 19
_IN_SYNC = "min.insync.replicas"
# Set before a cluster's first start, so they tell its size while brokers are still missing.
_PLANNED_REPLICAS = ("offsets.topic.replication.factor", "default.replication.factor")

_logger = logging.getLogger("tickwise")


class Topic:
    def __init__(self, brokers: Brokers, environment: Environment) -> None:
        self._brokers, self._environment = brokers, environment
        self.name = environment.kafka_topic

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
            await self._warn_if_fragile()

    async def _create(self) -> None:
        brokers, environment = self._brokers, self._environment
        nodes = brokers.addresses
        node = brokers.controller if brokers.controller in nodes else min(nodes)
        replicas = environment.kafka_replicas or await self._planned_replicas(node, nodes[node])
        # The broker's clock, not a sender's, must decide retention and what is in the future.
        configs = {"message.timestamp.type": "LogAppendTime"}
        configs[_IN_SYNC] = "2" if replicas >= _USUAL_REPLICAS else "1"  # one broker may be away
        topic = self.name, environment.kafka_partitions, replicas, (), list(configs.items())
        request = CreateTopicsRequest([topic], 2000, False)
        ((_, code, *remark),) = (await brokers.send(nodes[node], request)).topic_errors
        if code != _TOPIC_EXISTS:
            raise_for(code, f"topic {self.name} cannot be created", *remark)
            _logger.info("created the topic", extra={"topic": self.name, "replicas": replicas})

    async def _planned_replicas(self, node: int, address: Address) -> int:
        planned = await self._configs(_BROKER, str(node), _PLANNED_REPLICAS, address)
        if not planned:
            _logger.warning(
                "the brokers' settings cannot be read, so the topic's replicas follow the brokers "
                "that are up now: set TICKWISE_KAFKA_REPLICAS"
            )
        return min(max([len(self._brokers.addresses), *planned.values()]), _USUAL_REPLICAS)

    async def _configs(
        self, kind: int, name: str, wanted: Sequence[str], address: Address | None = None
    ) -> dict[str, int]:
        """None are given if the user may not see them, or the broker cannot tell."""
        request, brokers = DescribeConfigsRequest([(kind, name, list(wanted))]), self._brokers
        try:
            if address is None:
                _, answer = await brokers.ask_any(request)
            else:
                answer = await brokers.send(address, request)
        except Unavailable:
            return {}
        entries = [entry for resource in answer.resources for entry in resource[-1]]
        return {key: int(value) for key, value, *_ in entries if key in wanted and value}

    async def _least_in_sync(self) -> int | None:
        return (await self._configs(_TOPIC, self.name, [_IN_SYNC])).get(_IN_SYNC)

    async def _warn_if_fragile(self) -> None:
        replicas = min(each.assigned for each in self._brokers.partitions(self.name).values())
        if replicas < min(len(self._brokers.addresses), _USUAL_REPLICAS):
            weakness = f"its replication factor is {replicas}"
        elif replicas >= _USUAL_REPLICAS and await self._least_in_sync() == 1:
            weakness = f"its {_IN_SYNC} is 1"
        else:
            return
        _logger.warning(f"losing one broker can lose ticks of topic {self.name}: {weakness}")

    async def check(self) -> None:
        """Raise Unavailable unless each partition has a leader that answers, and its replicas."""
        await self._brokers.refresh([self.name])
        least = await self._least_in_sync() or 1
        for number, replicas in sorted(self._brokers.partitions(self.name).items()):
            if replicas.leader and replicas.in_sync < min(least, replicas.assigned):
                remark = f"{replicas.in_sync} in sync, and {_IN_SYNC} is {least}"
                raise Refused(_NOT_ENOUGH_REPLICAS, str(TopicPartition(self.name, number)), remark)
        await self._brokers.offsets(self.places, LATEST)
