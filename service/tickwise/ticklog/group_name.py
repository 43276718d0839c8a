"""The name of the workers' consumer group, and the way out of a group that will not form.

A broker can leave a group without a leader for good, as noida-db does when the leader is killed.
Positions are kept in Redis, not in the group, so the workers can all move to a fresh one.
"""

from ..core.environment import Environment
from ..store.connection import Script, Store

_MOVE_ON = Script("""
if (redis.call('GET', KEYS[1]) or '0') == ARGV[1] then redis.call('INCR', KEYS[1]) end
""")


class GroupName:
    """A name set in TICKWISE_KAFKA_GROUP may be in an ACL, so it never changes."""

    def __init__(self, environment: Environment, store: Store) -> None:
        self._fixed, self._topic = environment.kafka_group, environment.kafka_topic
        self._store, self._moves = store, 0

    async def current(self) -> str:
        if self._fixed:
            return self._fixed
        self._moves = int(await self._store.call("get", self._store.keys.group_moves) or 0)
        return f"tickwise-{self._topic}" + (f".{self._moves}" if self._moves else "")

    async def move_on(self) -> None:
        """However many members ask, the group that they were in is left behind once."""
        if not self._fixed:
            await self._store.run(_MOVE_ON, [self._store.keys.group_moves], [self._moves])
