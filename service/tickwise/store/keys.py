"""The name of every Redis key. The part in braces picks the cluster slot.

A partition's keys share a slot, so that one script can write them all.
"""


class SharedKeys:
    def __init__(self, topic: str) -> None:
        prefix = f"tickwise:{{{topic}}}:"
        self.homes = prefix + "homes"  # hash: symbol -> its partition
        self.symbols = prefix + "symbols"  # sorted set, for paging
        self.drivers = prefix + "drivers"  # set: whose ticks are copied to every partition
        self.partitions = prefix + "partitions"  # set
        self.group_moves = prefix + "group-moves"  # how often the consumer group was replaced
        self.log = prefix + "log"  # stream: the log, where there is no Kafka
        self.log_end = prefix + "log-end"
        self.log_lease = prefix + "log-lease"


class PartitionKeys:
    def __init__(self, topic: str, partition: int) -> None:
        self._prefix = prefix = f"tickwise:{{{topic}:{partition}}}:"
        self.head = prefix + "head"  # hash: the owner, the positions in the log, the status
        self.checkpoint = prefix + "checkpoint"  # hash: the engine's saved fields
        self.rejects = prefix + "rejects"  # list
        # Hashes by symbol:
        self.forecasts = prefix + "forecasts"
        self.snapshots = prefix + "snapshots"
        self.statuses = prefix + "statuses"
        self.history_starts = prefix + "history-starts"  # the step of the first row that is kept

    def history(self, symbol: str) -> str:
        """A list of blocks of consecutive rows, which ends at the published step."""
        return f"{self._prefix}history:{symbol}"

    def events(self, symbol: str) -> str:
        return f"{self._prefix}events:{symbol}"
