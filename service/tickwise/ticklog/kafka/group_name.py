"""The name of the workers' consumer group, and the way out of a group that will not form.

A broker can leave a group without a leader for good, as noida-db does when the leader is killed.
Positions are kept in Redis, not in the group, so the workers can all move to a fresh one. They do
so only if asked to: a name may be in an ACL, and Apache Kafka's groups always form in the end.
"""

from ...core.environment import Environment
from ...store.connection import Script, Store

_MOVE_ON = Script("""
if (redis.call('GET', KEYS[1]) or '0') == ARGV[1] then redis.call('INCR', KEYS[1]) end
""")


def base_name(environment: Environment) -> str:
    return environment.kafka_group or f"tickwise-{environment.kafka_topic}"


class GroupName:
    def __init__(self, environment: Environment, store: Store) -> None:
        self._base, self.may_move = base_name(environment), environment.kafka_move_group
        self._store, self._moves = store, 0

    async def current(self) -> str:
        if self.may_move:
            self._moves = int(await self._store.call("get", self._store.keys.group_moves) or 0)
        return self._base + (f".{self._moves}" if self._moves else "")

    async def move_on(self) -> None:
        """However many members ask, the group that they were in is left behind once."""
        await self._store.run(_MOVE_ON, [self._store.keys.group_moves], [self._moves])
