"""Which partition each symbol lives on, and which symbols are drivers."""

from collections.abc import AsyncIterator, Collection, Sequence

from .connection import Script, Store

_PAGE = 5000

# A retry of either script finishes one that failed between its two writes.
_REGISTER = Script("""
local homes = {}
for i = 2, #ARGV do
    redis.call('HSETNX', KEYS[1], ARGV[i], ARGV[1])
    redis.call('ZADD', KEYS[2], 0, ARGV[i])
    homes[i - 1] = redis.call('HGET', KEYS[1], ARGV[i])
end
return homes
""")

_RELEASE = Script("""
for i = 2, #ARGV do
    if redis.call('HGET', KEYS[1], ARGV[i]) == ARGV[1] then
        redis.call('ZREM', KEYS[2], ARGV[i])
        redis.call('HDEL', KEYS[1], ARGV[i])
    end
end
""")


class Directory:
    """A symbol's home is the first partition that it was seen on, until it is reset."""

    def __init__(self, store: Store) -> None:
        self._store, self._keys = store, store.keys

    async def register(self, partition: int, symbols: Sequence[str]) -> list[int]:
        """Give the symbols that have no home this one, and return the home of each."""
        keys = [self._keys.homes, self._keys.symbols]
        return [int(home) for home in await self._store.run(_REGISTER, keys, [partition, *symbols])]

    async def release(self, partition: int, symbols: Sequence[str]) -> None:
        keys = [self._keys.homes, self._keys.symbols]
        await self._store.run(_RELEASE, keys, [partition, *symbols])

    async def homes(self, symbols: Sequence[str]) -> dict[str, int]:
        found = await self._store.call("hmget", self._keys.homes, symbols) if symbols else []
        return {s: int(home) for s, home in zip(symbols, found, strict=True) if home is not None}

    async def lists(self, symbol: str) -> bool:
        is_paged = await self._store.call("zscore", self._keys.symbols, symbol) is not None
        return is_paged and bool(await self.homes([symbol]))

    async def page(self, after: str | None, count: int, *, or_at: bool = False) -> list[str]:
        start = "-" if after is None else ("[" if or_at else "(") + after
        found = await self._store.call("zrangebylex", self._keys.symbols, start, "+", 0, count)
        return [symbol.decode() for symbol in found]

    async def pages(
        self, after: str | None = None, size: int = _PAGE, *, or_at: bool = False
    ) -> AsyncIterator[list[str]]:
        while page := await self.page(after, size, or_at=or_at):
            yield page
            if len(page) < size:
                return
            after, or_at = page[-1], False

    async def symbols(self) -> list[str]:
        return [symbol async for page in self.pages() for symbol in page]

    async def count(self) -> int:
        return int(await self._store.call("zcard", self._keys.symbols))

    async def add_drivers(self, symbols: Collection[str]) -> None:
        if symbols:
            await self._store.call("sadd", self._keys.drivers, *symbols)

    async def drivers(self) -> set[str]:
        return {
            symbol.decode() for symbol in await self._store.call("smembers", self._keys.drivers)
        }

    async def add_partition(self, partition: int) -> None:
        await self._store.call("sadd", self._keys.partitions, partition)

    async def partitions(self) -> list[int]:
        return sorted(map(int, await self._store.call("smembers", self._keys.partitions)))
