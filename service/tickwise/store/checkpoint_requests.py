"""Lets a reader ask for a checkpoint that a worker may be putting off."""

from .connection import Script, Store

WANTED_FIELD = "checkpoint_wanted"  # of a partition's head: the position that is to be saved

_ASK = Script("""
local published = redis.call('HGET', KEYS[1], 'published')
if published then redis.call('HSET', KEYS[1], ARGV[1], published) end
""")


async def ask_for_checkpoint(store: Store, partition: int) -> None:
    """Of all that is published now. It comes within the usual period."""
    await store.run(_ASK, [store.partition_keys(partition).head], [WANTED_FIELD])
