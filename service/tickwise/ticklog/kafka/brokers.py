"""Connections to the brokers, and what they say of who leads each partition."""

import asyncio
import random
from collections import defaultdict
from collections.abc import Collection, Coroutine, Iterable
from typing import Any, NamedTuple, TypeVar

from aiokafka.conn import create_conn
from aiokafka.errors import (
    IllegalSaslStateError,
    IncompatibleBrokerVersion,
    KafkaError,
    SaslAuthenticationFailed,
    UnsupportedSaslMechanismError,
)
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.protocol.produce import ProduceRequest

from ...core.environment import Environment
from ...errors import Unavailable
from .errors import Refused, raise_for
from .options import Address, bootstrap_addresses, connection_options

EARLIEST, LATEST = -2, -1  # what to list the offsets of
READ_COMMITTED = 1

_ANSWER_SECONDS = 3.0
_HEAD_START_SECONDS = 0.25  # which one broker has before the next is asked too
_IDLE_MILLISECONDS = 200_000  # under the limits of the usual load balancers
_LEADER_NOT_AVAILABLE, _UNKNOWN_TOPIC, _UNSUPPORTED_VERSION = 5, 3, 35
_LOGIN_ERRORS = (SaslAuthenticationFailed, UnsupportedSaslMechanismError, IllegalSaslStateError)
_LOGIN_REFUSED = (
    "the login was refused: check TICKWISE_KAFKA_USERNAME, TICKWISE_KAFKA_PASSWORD and "
    "TICKWISE_KAFKA_SASL_MECHANISM"
)

_Result = TypeVar("_Result")


class Place(NamedTuple):
    topic: str
    partition: int

    def __str__(self) -> str:
        return f"topic {self.topic}, partition {self.partition}"


class Replicas(NamedTuple):
    leader: Address | None
    assigned: int
    in_sync: int


def by_topic(items: Iterable[tuple[Place, tuple[Any, ...]]]) -> list[tuple[str, list[Any]]]:
    """Each partition's fields, nested as requests have them."""
    topics = defaultdict(list)
    for place, fields in items:
        topics[place.topic].append((place.partition, *fields))
    return list(topics.items())


def by_place(topics: Iterable[tuple[str, Iterable[Any]]]) -> dict[Place, tuple[Any, ...]]:
    """Each partition's fields, out of an answer."""
    return {Place(topic, row[0]): tuple(row[1:]) for topic, rows in topics for row in rows}


class Brokers:
    """Every method has a deadline, and raises Unavailable with the cause."""

    def __init__(self, environment: Environment) -> None:
        self._bootstrap = bootstrap_addresses(environment)
        self.options = connection_options(environment)
        self._connections: dict[tuple[Address, bool], asyncio.Task[Any]] = {}
        self._tasks: set[asyncio.Task[Any]] = set()
        self.addresses: dict[int, Address] = {}  # of the live brokers, by id
        self.controller = -1
        self.topics: dict[str, dict[int, Replicas] | Refused] = {}

    def spawn(self, work: Coroutine[Any, Any, _Result]) -> asyncio.Task[_Result]:
        """A task that ends with `close`, and whose error need not be collected."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._forget)
        return task

    def _forget(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            task.exception()

    async def _connect(self, address: Address) -> Any:
        protocol = self.options["security_protocol"]
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                return await create_conn(*address, max_idle_ms=_IDLE_MILLISECONDS, **self.options)
        except _LOGIN_ERRORS:
            cause = _LOGIN_REFUSED
        except (KeyError, ValueError) as error:  # a SCRAM reply with an error, or a bad signature
            is_scram = self.options.get("sasl_mechanism", "").startswith("SCRAM")
            is_login = is_scram and not isinstance(error, OSError)
            cause = _LOGIN_REFUSED if is_login else f"cannot connect to {address}: {error}"
        except TimeoutError:
            cause = f"{address} did not answer in {_ANSWER_SECONDS:g} s"
        except (KafkaError, OSError) as error:
            cause = f"cannot connect to {address} by {protocol}: {_root_cause(error)}"
        raise Unavailable("kafka", cause)

    async def _connection(self, address: Address, may_wait: bool) -> Any:
        """A broker answers in order, so requests that it holds back have a connection apart."""
        task = self._connections.get((address, may_wait))
        if task is None or (task.done() and not _is_open(task)):
            task = self._connections[address, may_wait] = self.spawn(self._connect(address))
        return task.result() if task.done() else await asyncio.shield(task)

    async def send(self, address: Address, request: Any, seconds: float = _ANSWER_SECONDS) -> Any:
        may_wait = isinstance(request, FetchRequest | ProduceRequest)
        connection = None
        try:
            async with asyncio.timeout(seconds):
                connection = await self._connection(address, may_wait)
                return await connection.send(request)
        except TimeoutError:
            if connection is not None:
                connection.close()
            raise Unavailable("kafka", f"{address} did not answer in {seconds:.0f} s") from None
        except (IncompatibleBrokerVersion, NotImplementedError):
            raise Refused(_UNSUPPORTED_VERSION, type(request).__name__) from None
        except (KafkaError, OSError):
            raise Unavailable("kafka", f"{address} closed the connection") from None

    async def ask_any(self, request: Any) -> tuple[Address, Any]:
        """The first broker to answer, and its answer. A silent one costs a quarter of a second."""
        known = list(self.addresses.values())
        given = [address for address in self._bootstrap if address not in known]
        waiting = random.sample(given, len(given)) + random.sample(known, len(known))
        asked: dict[asyncio.Task[Any], Address] = {}
        errors = []
        while waiting or asked:
            if waiting:
                address = waiting.pop()
                asked[self.spawn(self.send(address, request))] = address
            seconds = _HEAD_START_SECONDS if waiting else None
            done, _ = await asyncio.wait(asked, timeout=seconds, return_when="FIRST_COMPLETED")
            for task in done:
                address = asked.pop(task)
                try:
                    return address, task.result()
                except Refused:
                    raise
                except Unavailable as error:
                    errors.append(error.cause)
        raise Unavailable("kafka", "; ".join(sorted(set(errors))))

    async def refresh(self, topics: Collection[str]) -> Address:
        """Ask who leads those topics, without creating any. Returns the broker that answered."""
        request = MetadataRequest(list(topics), allow_auto_topic_creation=False)
        address, answer = await self.ask_any(request)
        self.addresses = {node: Address(host, port) for node, host, port, *_ in answer.brokers}
        self.controller = answer.controller_id
        for code, topic, _, partitions in answer.topics:
            found = {
                number: Replicas(self.addresses.get(leader), len(assigned), len(in_sync))
                for _, number, leader, assigned, in_sync, *_ in partitions
            }
            is_whole = found and not code
            refusal = Refused(code or _LEADER_NOT_AVAILABLE, f"topic {topic}")
            self.topics[topic] = found if is_whole else refusal
        return address

    def partitions(self, topic: str) -> dict[int, Replicas]:
        """As of the last refresh."""
        found = self.topics.get(topic) or Refused(_UNKNOWN_TOPIC, f"topic {topic}")
        if isinstance(found, Refused):
            raise found.with_traceback(None)
        return found

    def leader(self, place: Place) -> Address:
        replicas = self.partitions(place.topic).get(place.partition)
        if replicas is None or replicas.leader is None:
            raise Refused(_LEADER_NOT_AVAILABLE if replicas else _UNKNOWN_TOPIC, str(place))
        return replicas.leader

    def by_leader(self, places: Iterable[Place]) -> dict[Address, list[Place]]:
        led = defaultdict(list)
        for place in places:
            led[self.leader(place)].append(place)
        return led

    async def offsets(
        self, places: Iterable[Place], which: int, isolation: int = READ_COMMITTED
    ) -> dict[Place, int]:
        """Where those partitions start or end, as their leaders say."""

        async def ask(leader: Address, some: list[Place]) -> dict[Place, tuple[Any, ...]]:
            request = OffsetRequest(-1, isolation, by_topic((place, (which,)) for place in some))
            return by_place((await self.send(leader, request)).topics)

        offsets = {}
        asking = [self.spawn(ask(*each)) for each in self.by_leader(places).items()]
        for task in asking:
            for place, (code, _, offset, *_) in (await task).items():
                raise_for(code, str(place))
                offsets[place] = offset
        return offsets

    async def close(self) -> None:
        connections, self._connections = self._connections.values(), {}
        closing = [task.result().close() for task in connections if _is_open(task)]
        for task in self._tasks:
            task.cancel()
        if closing or self._tasks:
            await asyncio.wait([*closing, *self._tasks], timeout=0.5)


def _is_open(task: asyncio.Task[Any]) -> bool:
    is_made = task.done() and not task.cancelled() and task.exception() is None
    return bool(is_made and task.result().connected())


def _root_cause(error: BaseException) -> str:
    if isinstance(error, KafkaError):
        is_told = isinstance(error.__cause__, OSError)
        return str(error.__cause__) if is_told else "it closed the connection"
    return str(error) or type(error).__name__
