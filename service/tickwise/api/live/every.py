"""The feed of every step. What a reader has missed comes from history, or is named as a gap."""

import asyncio
import time
from collections.abc import AsyncGenerator, Iterator, Mapping

import msgspec

from ...formats.history import cut
from ...formats.rows import reading
from ...views.forecast import describe_reading
from ...views.staleness import OVERTAKEN
from .hub import KEEP_ALIVE_SECONDS, Follower, Hub
from .positions import Position, Positions, digest, full_generation, short_generation
from .recent import Recent, encode_steps

# An id grows with the streams, so with more than these only one event in so many has one.
_STREAMS_AN_ID = 100
_AT_ONCE = 200  # steps from history, between which other requests get their turn
_OVERTAKEN = {"stale": True, "stale_reason": "old", "stale_detail": OVERTAKEN}

_encode = msgspec.json.Encoder().encode


class EveryStep:
    """One connection. `resumed` is what its reader's last id held.

    If Redis goes back to an older copy, a log in Kafka `is_replayed`, and gives the same steps
    again. One in Redis has gone back too, so the steps that follow are others.
    """

    def __init__(
        self,
        hub: Hub,
        follower: Follower,
        resumed: Mapping[bytes, Position] | None,
        is_replayed: bool,
    ) -> None:
        self._hub, self._follower, self._resumed = hub, follower, resumed
        self._positions, self._since_id, self._is_replayed = Positions(), 0, is_replayed

    async def events(self) -> AsyncGenerator[bytes, None]:
        follower, spoke_at, is_first = self._follower, time.monotonic(), True
        while not follower.has_ended:
            changed = await follower.changes(spoke_at + KEEP_ALIVE_SECONDS - time.monotonic())
            is_opening, events = is_first and follower.has_begun, list[bytes]()
            if is_opening:
                is_first = False
                self._begin(changed)
            for symbol in changed:
                if follower.has_ended:  # the hub has dropped its streams, but they have not ended
                    break
                events += self._follow_generation(symbol)
                if self._is_behind(symbol):
                    async for caught in self._catch_up(symbol):
                        yield b"".join([*events, *caught])
                        events, spoke_at = [], time.monotonic()
                if recent := self._hub.recent.by_symbol.get(symbol):
                    events += self._steps(symbol, recent)
            if is_opening and not events:  # a reader that is cut off now must know where it began
                events.append(b"id: %s\n\n" % self._positions.id())
            if events or time.monotonic() >= spoke_at + KEEP_ALIVE_SECONDS:
                spoke_at = time.monotonic()
                yield b"".join(events) or b":\n\n"

    def _begin(self, symbols: list[str]) -> None:
        """A stream starts at its latest step, unless it has appeared since the reader's last id."""
        resumed = self._resumed
        for symbol in symbols:
            position, recent = Position(), self._hub.recent.by_symbol.get(symbol)
            if resumed is not None and (self._follower.wants_all or digest(symbol) in resumed):
                position = resumed.get(digest(symbol), position)
            elif recent:
                step = recent.last_step - bool(recent.steps)
                position = Position(short_generation(recent.generation), step)
            self._positions.move(symbol, position)
        self._since_id = len(symbols)

    def _follow_generation(self, symbol: str) -> Iterator[bytes]:
        position = self._positions.of.get(symbol, Position())
        is_followed = symbol in self._follower.symbols
        recent = self._hub.recent.by_symbol.get(symbol) if is_followed else None
        if is_followed and symbol in self._hub.recent.damaged:
            return
        short = short_generation(recent.generation) if recent else 0
        has_ended = position.generation not in (0, short)
        if short != position.generation:
            self._positions.move(symbol, Position(short))
        elif recent and recent.last_step < position.step and not self._is_replayed:
            self._positions.move(symbol, Position(short, recent.last_step))
            has_ended = True
        if not is_followed:
            self._positions.drop(symbol)
        if has_ended:
            ended = full_generation(position.generation, recent.generation if recent else 0)
            yield self._gap(symbol, ended, "reset", position.step + 1, None)

    def _is_behind(self, symbol: str) -> bool:
        recent, position = self._hub.recent.by_symbol.get(symbol), self._positions.of.get(symbol)
        return bool(recent and position and position.step + 1 < recent.first_step)

    async def _catch_up(self, symbol: str) -> AsyncGenerator[list[bytes], None]:
        recent, (short, step) = self._hub.recent.by_symbol[symbol], self._positions.of[symbol]
        history = await self._hub.recent.history_after(symbol, recent.generation, step)
        first = history.first_step if history else recent.first_step
        if first > step + 1:
            self._positions.move(symbol, Position(short, first - 1))
            yield [self._gap(symbol, recent.generation, "history", step + 1, first - 1)]
        while history and history.parts:
            some = history._replace(parts=cut(history.parts, 0, _AT_ONCE))
            yield list(self._steps(symbol, encode_steps({symbol: some})[symbol]))
            history = history.since(some.last_step + 1)
            await asyncio.sleep(0)
        self._follower.tell([symbol])  # it may have fallen behind again meanwhile

    def _steps(self, symbol: str, recent: Recent) -> Iterator[bytes]:
        """Those that follow on from the reader's position."""
        short, given = self._positions.of.get(symbol, Position())
        is_next = recent.first_step - 1 <= given < recent.last_step
        if not is_next or short != short_generation(recent.generation):
            return
        latest, now = self._state_of(symbol, recent.generation)
        ends = _encode(now | _OVERTAKEN)[1:], _encode(now)[1:]
        for step, body in enumerate(recent.steps[given + 1 - recent.first_step :], given + 1):
            self._positions.move(symbol, Position(short, step))
            yield b"%sdata: %s,%s\n\n" % (self._id(), body, ends[step == latest])

    def _state_of(self, symbol: str, generation: int) -> tuple[int, dict[str, object]]:
        """The stream's latest step, and whether that is stale."""
        stored = self._hub.forecasts.get(symbol)
        if stored and stored.generation == generation:
            with reading(symbol, []):
                return stored.summary()["step"], describe_reading(stored, time.time_ns())
        return 0, {**_OVERTAKEN, "market_open": None}

    def _gap(self, symbol: str, generation: int, why: str, first: int, last: int | None) -> bytes:
        gap = {"symbol": symbol, "generation": generation, "reason": why}
        data = _encode(gap | {"first_step": first, "last_step": last})
        return b"event: gap\n%sdata: %s\n\n" % (self._id(), data)

    def _id(self) -> bytes:
        self._since_id += 1
        if self._since_id * _STREAMS_AN_ID < len(self._positions.of):
            return b""
        self._since_id = 0
        return b"id: %s\n" % self._positions.id()
