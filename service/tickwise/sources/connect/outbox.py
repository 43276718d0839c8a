"""Posts ticks to the service in order, and keeps a bounded number while it is away."""

import asyncio
import logging
from collections import deque

from ...client import Client
from ...core.retries import SAFE_BATCH, OutageLog
from ...errors import ServiceError, Unavailable
from .market import Message

_FATAL = (401, 403, 404, 405, 422)

_logger = logging.getLogger("tickwise")


class Outbox:
    def __init__(self, client: Client, most: int) -> None:
        self._client, self._size = client, SAFE_BATCH
        self._waiting: deque[Message] = deque(maxlen=most)
        self._batch: list[Message] = []  # it is sent again as it is, until it gets an answer
        self._has_ticks, self._is_dropping = asyncio.Event(), False
        self.sent = self.dropped = 0
        self._refused: set[str] = set()

    def __len__(self) -> int:
        return len(self._waiting) + len(self._batch)

    def add(self, tick: Message) -> None:
        if len(self._waiting) == self._waiting.maxlen:
            self.dropped += 1
            if not self._is_dropping:
                self._is_dropping = True
                _logger.warning(f"{len(self._waiting):,} ticks are waiting: dropping the oldest")
        self._waiting.append(tick)
        self._has_ticks.set()

    async def run(self) -> None:
        """It ends only by raising, if the service refuses in a way that waiting will not cure."""
        outages, pause = OutageLog("keeping its ticks"), 0.1
        while True:
            if not len(self):
                self._has_ticks.clear()
                await self._has_ticks.wait()
            try:
                await self._send_some()
            except ServiceError as error:
                if error.status in _FATAL or (error.status == 413 and self._size == 1):
                    raise ServiceError(f"the service refused: {error}", error.status) from None
                if error.status == 413:
                    self._size = max(self._size // 2, 1)
                    continue
                outages.note(Unavailable("the service", error))
                await asyncio.sleep(pause)
                pause = min(2 * pause, 2.0)
            else:
                outages.end()
                pause, self._is_dropping = 0.1, self._is_dropping and bool(len(self))

    async def _send_some(self) -> None:
        if not self._batch:
            self._batch = [
                self._waiting.popleft() for _ in range(min(SAFE_BATCH, len(self._waiting)))
            ]
        some = self._batch[: self._size]
        try:
            answer = await asyncio.to_thread(self._client.send, some)
            taken, refused = answer.accepted, answer.refused
        except ServiceError as error:
            if not (error.refused and self.sent):  # other symbols may be live
                raise
            taken, refused = 0, error.refused
        self.sent, self.dropped = self.sent + taken, self.dropped + len(some) - taken
        del self._batch[: len(some)]
        if new := sorted(set(refused) - self._refused):
            self._refused.update(new)
            _logger.warning(f"max_streams has no room for {', '.join(new)}: dropping those ticks")
