"""The one owner of a deployment's configuration. Partitions follow it, through the log."""

import time
from contextlib import suppress
from typing import NamedTuple

import msgspec

from ..core.config import Config
from ..core.schedule import Schedule
from ..core.times import SECOND
from ..formats.records import Settings
from ..formats.revisions import Revision
from .connection import Script, Store

_REPLACE = Script("""
local held = redis.call('HGET', KEYS[1], 'revision') or ''
if held ~= ARGV[1] and held ~= ARGV[2] then return 0 end
redis.call('HSET', KEYS[1], 'revision', ARGV[2], 'text', ARGV[3])
return 1
""")


class StoredConfig(NamedTuple):
    text: str  # JSON
    revision: Revision | None  # None for that of an earlier release, which partition 0 holds
    held: bytes = b""  # the revision as it is stored, which another release may have encoded


class Current(NamedTuple):
    """A configuration as the partitions are given it."""

    config: Config
    revision: Revision
    schedules: list[Schedule]

    def record(self) -> Settings:
        schedules = tuple(each.packed for each in self.schedules)
        return Settings(self.config.model_dump(mode="json"), schedules, self.revision)


class Configs:
    def __init__(self, store: Store) -> None:
        self._store, self._keys = store, store.keys
        self._last: StoredConfig | None = None
        self._held = b""  # the stored revision as it was last read, even if it is damaged

    async def read(self) -> StoredConfig | None:
        """None until a worker has started, or a configuration has been put."""
        held = await self._store.call("hget", self._keys.config, "revision") or b""
        if held != self._held or not (self._last and self._last.revision):
            held, text = await self._store.call("hmget", self._keys.config, ["revision", "text"])
            found = _decoded(held, text) or await self._of_first_partition()
            self._held, self._last = held or b"", found
        return self._last

    async def _of_first_partition(self) -> StoredConfig | None:
        text = await self._store.call("hget", self._store.partition_keys(0).head, "config")
        return StoredConfig(text.decode(), None) if text else None

    async def replace(self, old: StoredConfig | None, text: str, revision: Revision) -> bool:
        """Unless there has been another since `old` was read. It is safe to repeat."""
        if old and old.revision:
            expected = old.held
        else:
            expected = b"" if self._last and self._last.revision else self._held
        arguments = [expected, msgspec.json.encode(revision), text]
        return bool(await self._store.run(_REPLACE, [self._keys.config], arguments))

    async def note_file(self, worker: str, digest: str, seconds: float) -> None:
        """That worker runs with that file, for so long at least."""
        until = time.time_ns() + int(seconds * SECOND)
        await self._store.call("hset", self._keys.config_files, worker, f"{digest} {until}")

    async def drop_files(self, *workers: str) -> None:
        await self._store.call("hdel", self._keys.config_files, *workers)

    async def files(self) -> dict[str, str | None]:
        """By worker, with None for each that has gone."""
        found: dict[str, str | None] = {}
        for worker, noted in (await self._store.call("hgetall", self._keys.config_files)).items():
            digest, _, until = noted.decode(errors="replace").partition(" ")
            is_running = until.isdecimal() and int(until) > time.time_ns()
            found[worker.decode(errors="replace")] = digest if is_running else None
        return found


def _decoded(revision: bytes | None, text: bytes | None) -> StoredConfig | None:
    """One that is damaged counts as absent, so the workers put theirs back."""
    with suppress(ValueError):
        if revision and text and isinstance(msgspec.json.decode(text), dict):
            decoded = msgspec.json.decode(revision, type=Revision)
            return StoredConfig(text.decode(), decoded, revision)
    return None
