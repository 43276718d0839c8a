"""The tick log: a Kafka topic, or a Redis stream where there is no Kafka."""

from ..core.environment import Environment
from ..store.connection import Store
from .base import Log


def open_log(environment: Environment, store: Store) -> Log:
    """The log that the environment names. It connects when it is first used."""
    if environment.kafka_servers:
        from .kafka import KafkaLog

        return KafkaLog(environment, store)
    from .redis_stream import RedisLog

    return RedisLog(store, lease_seconds=environment.kafka_session_seconds)
