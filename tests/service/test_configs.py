"""The stored configuration, which changes only from the revision that was read."""

import asyncio

from tickwise.core.environment import Environment
from tickwise.formats.revisions import next_revision
from tickwise.store.configs import Configs
from tickwise.store.connection import Store


def test_a_revision_with_a_field_of_a_later_release_is_replaced_once(redis_server):
    async def replace_twice():
        store = Store(Environment(redis_url=redis_server.url), 5)
        later = '{"number":4,"stamp":7,"files":[],"author":"someone"}'
        redis_server.call("HSET", store.keys.config, "revision", later, "text", "{}")
        configs = Configs(store)
        old = await configs.read()
        done = [await configs.replace(old, "{}", next_revision(old.revision, n)) for n in (8, 9)]
        new = await configs.read()
        await store.close()
        return done, new.revision.number, new.revision.stamp

    assert asyncio.run(replace_twice()) == ([True, False], 5, 8)
