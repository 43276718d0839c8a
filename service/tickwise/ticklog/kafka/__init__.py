"""The log as a Kafka topic.

aiokafka supplies the connections, the logins, the wire format and the membership of the group.
The loops that fetch and produce are here: its consumer takes twice the time for a live tick, and
its idempotent producer cannot be told to give up.
"""

from .log import KafkaLog

__all__ = ["KafkaLog"]
