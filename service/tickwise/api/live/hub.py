"""Reads what has changed from Redis once, for all the readers of the push feed.

Nothing is queued for a reader but the names of its streams that have changed. So a slow one holds
no memory.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress

from ...errors import Unavailable
from ...formats.rows import StoredForecast
from ...store.changes import Changes
from ...store.connection import Store
from ...store.reader import Reader
from .recent import RecentSteps

MOST_FOLLOWED = 1000  # streams, by one reader
KEEP_ALIVE_SECONDS = 10

_POLL_SECONDS = 0.25  # for what time alone changes, and for writes that were not announced
_SWEEP_SECONDS = 10.0  # after which everything is read again, whatever was announced

_logger = logging.getLogger("tickwise")


class Follower:
    """One reader. With no symbols, it wants whichever streams there are."""

    def __init__(self, symbols: list[str] | None, wants_every: bool) -> None:
        self.wants_all, self.wants_every = symbols is None, wants_every
        self.symbols = dict.fromkeys(symbols or ())
        self.has_begun = self.has_ended = False
        self._changed: dict[str, None] = {}
        self._woken = asyncio.Event()

    def tell(self, changed: Iterable[str]) -> None:
        self._changed |= dict.fromkeys(changed)
        if self._changed or not self.has_begun:
            self.has_begun = True
            self._woken.set()

    def end(self) -> None:
        self.has_ended = True
        self._woken.set()

    async def changes(self, seconds: float) -> list[str]:
        """The symbols that have changed since the last call, once any have or that time is up."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._woken.wait()
        self._woken.clear()
        changed, self._changed = list(self._changed), {}
        return changed


class Hub:
    """It runs only while it has readers. If Redis fails, it ends them all."""

    def __init__(self, store: Store, reader: Reader, is_stopping: Callable[[], bool]) -> None:
        self._store, self._reader, self._is_stopping = store, reader, is_stopping
        self.followers: set[Follower] = set()
        self.forecasts: dict[str, StoredForecast] = {}
        self.tags: dict[str, str] = {}  # the ETag of each
        self.encoded: dict[str, bytes] = {}  # the event of each, once a reader has made it
        self.recent = RecentSteps(store, reader)
        self._task: asyncio.Task[None] | None = None
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._followed, self._in_full = Counter[str](), Counter[str]()  # by readers of every step
        self._listed: dict[str, None] = {}
        self._joining: list[Follower] = []
        self._dirty: set[str] = set()
        self._new: set[str] = set()  # to the list, though another reader may have followed them
        self._woken, self._count, self._swept_at = asyncio.Event(), -1, time.monotonic()

    def join(self, follower: Follower) -> None:
        self.followers.add(follower)
        self._joining.append(follower)
        self._count_in(follower, 1)
        self._woken.set()
        self._task = self._task or asyncio.create_task(self._run())

    def leave(self, follower: Follower) -> None:
        if follower in self.followers:
            self.followers.remove(follower)
            self._count_in(follower, -1)
            self._woken.set()

    async def close(self) -> None:
        if task := self._task:
            task.cancel()
            await asyncio.wait([task])

    def _count_in(self, follower: Follower, by: int) -> None:
        for counts in (self._followed, self._in_full)[: 1 + follower.wants_every]:
            for symbol in follower.symbols:
                counts[symbol] += by
                if not counts[symbol]:
                    del counts[symbol]

    def _note(self, symbols: Collection[str] | None) -> None:
        """None says that any stream may have changed."""
        changed = self._followed.keys() if symbols is None else self._followed.keys() & symbols
        if symbols is None or (len(changed) < len(symbols) and len(self._listed) < MOST_FOLLOWED):
            self._count = -1  # one of them may be new
        if changed:
            self._dirty.update(changed)
            self._woken.set()

    async def _run(self) -> None:
        changes, poll_at = Changes(self._store, self._note), 0.0
        try:
            while self.followers and not self._is_stopping():
                self._woken.clear()
                joining, self._joining = self._joining, []
                if time.monotonic() >= poll_at:
                    await self._poll(changes)
                    poll_at = time.monotonic() + _POLL_SECONDS
                if any(each.wants_all for each in joining):
                    await self._list()
                await self._refresh(joining)
                with suppress(TimeoutError):
                    async with asyncio.timeout(poll_at - time.monotonic()):
                        await self._woken.wait()
        except Unavailable:
            pass
        except Exception:
            _logger.exception("the push feed failed, and its readers must connect again")
        finally:
            for follower in self.followers:
                follower.end()
            self._task = None
            self.followers.clear()
            self._start_afresh()
            self._forget_unfollowed()
            await changes.close()

    async def _poll(self, changes: Changes) -> None:
        await changes.check(await self._reader.directory.partitions())
        if time.monotonic() > self._swept_at + _SWEEP_SECONDS:
            self._swept_at = time.monotonic()
            self._note(None)
            self._forget_unfollowed()
        is_listed = any(each.wants_all for each in self.followers)
        if is_listed and await self._reader.directory.count() != self._count:
            await self._list()
        self.recent.age()
        await self._reader.review(self.forecasts)
        self._tell(self._retag(self.forecasts), lambda each: not each.wants_every)

    def _forget_unfollowed(self) -> None:
        for symbol in self.forecasts.keys() - self._followed.keys():
            self._drop(symbol)
        self.recent.keep_only(self._in_full)

    def _drop(self, symbol: str) -> None:
        for kept in (self.forecasts, self.tags, self.encoded):
            kept.pop(symbol, None)

    async def _list(self) -> None:
        directory = self._reader.directory
        self._count = count = await directory.count()
        listed = dict.fromkeys(await directory.page(None, MOST_FOLLOWED))
        self._listed = self._listed if listed.keys() == self._listed.keys() else listed
        for follower in (each for each in self.followers if each.wants_all):
            if follower.wants_every and count > MOST_FOLLOWED:
                follower.end()  # it is refused when it connects again, and told why
            elif (before := follower.symbols) is not self._listed:
                self._count_in(follower, -1)
                follower.symbols = self._listed
                self._count_in(follower, 1)
                if follower.has_begun:
                    self._new |= self._listed.keys() - before
                    self._dirty |= self._new
                    follower.tell(before.keys() - self._listed.keys())

    async def _refresh(self, joining: list[Follower]) -> None:
        dirty, self._dirty = self._dirty.union(*(each.symbols for each in joining)), set()
        if dirty:
            # History first: the forecast is then of its last step, or shows that one is overtaken.
            changed = await self.recent.refresh([each for each in dirty if each in self._in_full])
            found = await self._reader.forecasts(list(dirty), [])
            for symbol in dirty - found.keys():
                self._drop(symbol)
            self.forecasts |= found
            changed, self._new = changed | self._retag(found) | self._new, set()
            self._tell(changed, lambda each: True)
        for follower in joining:
            follower.tell(follower.symbols)

    def _retag(self, symbols: Iterable[str]) -> set[str]:
        now, changed = time.time_ns(), set()
        for symbol in symbols:
            if (tag := self.forecasts[symbol].etag(now)) != self.tags.get(symbol):
                self.tags[symbol] = tag
                self.encoded.pop(symbol, None)
                changed.add(symbol)
        return changed

    def _tell(self, changed: set[str], is_told: Callable[[Follower], bool]) -> None:
        for follower in self.followers if changed else ():
            if follower.has_begun and is_told(follower):
                follower.tell(follower.symbols.keys() & changed)
