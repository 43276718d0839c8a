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
        self.compiling = prefix + "compiling"  # there while a worker is, and expires if it dies
        self.routers = prefix + "routers"  # hash: each running router's report, which expires
        self.config = prefix + "config"  # hash: the latest configuration, and its revision
        self.config_files = prefix + "config-files"  # hash: the file of each running worker
        self.changes = prefix + "changes"  # a channel, on which each write is announced
        self.log = prefix + "log"  # stream: the log, where there is no Kafka
        self.log_end = prefix + "log-end"
        self.log_mark = prefix + "log-mark"  # of the log's last entry
        self.log_lease = prefix + "log-lease"
        self.absent = prefix + "absent"  # never set: it is what a probe tries to overwrite


class PartitionKeys:
    def __init__(self, topic: str, partition: int) -> None:
        self._prefix = prefix = f"tickwise:{{{topic}:{partition}}}:"
        self.head = prefix + "head"  # hash: the owner, the positions in the log, the status
        self.checkpoint = prefix + "checkpoint"  # hash: the pages of the engine's saved fields
        self.staged = prefix + "staged"  # hash: the pages of a checkpoint that is being written
        self.owed = prefix + "owed"  # list: drivers' copies that some partition has yet to get
        self.skipped = prefix + "skipped"  # hash: offset -> CRC, of records that are to be refused
        self.rejects = prefix + "rejects"  # list
        self.streams = prefix + "streams"  # hash: the rows of each stream
        self.layouts = prefix + "layouts"  # hash: how to read those rows
        self.history_prefix = prefix + "history:"
        self.history_starts = prefix + "history-starts"  # hash: symbol -> its first kept step
        self.absent = prefix + "absent"
        self.changes = SharedKeys(topic).changes
        # Hashes by symbol that format 1 published, and that empty as its streams move on:
        self.v1_forecasts = prefix + "forecasts"
        self.v1_snapshots = prefix + "snapshots"
        self.v1_statuses = prefix + "statuses"

    def history(self, symbol: str) -> str:
        """A list of blocks of consecutive rows, which ends at the published step."""
        return self.history_prefix + symbol

    def events(self, symbol: str) -> str:
        return f"{self._prefix}events:{symbol}"
