import asyncio

from tickwise.core.environment import Environment
from tickwise.store.connection import Store
from tickwise.store.field_reads import FieldReads


def test_reads_at_one_time_share_a_command_and_outlive_one_that_is_dropped(redis_server):
    redis_server.call("HSET", "hash", "a", "1", "b", "2")

    async def read():
        store = Store(Environment(redis_url=redis_server.url), 5)
        reads = FieldReads(store)
        dropped, *others = [asyncio.create_task(reads.get("hash", name)) for name in "aabc"]
        await asyncio.sleep(0)
        dropped.cancel()
        together = await asyncio.gather(*others)
        redis_server.call("HSET", "hash", "a", "3")
        later = await reads.get("hash", "a")
        await store.close()
        return together, later

    assert asyncio.run(read()) == ([b"1", b"2", None], b"3")
    assert redis_server.call("INFO", "commandstats")["cmdstat_hmget"]["calls"] == 2
