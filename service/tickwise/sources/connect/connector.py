"""Keeps the subscriptions alive, and counts what becomes of their ticks."""

import asyncio
import logging
import random
import re
import time
from collections.abc import Awaitable, Callable, Sequence
from itertools import groupby
from typing import Any

import ccxt

from ...client import Client
from ...core.environment import Environment
from ...core.retries import OutageLog
from ...errors import ConfigError, Unavailable
from .exchange import open_exchange, suggestion
from .market import Market
from .outbox import Outbox
from .subscription import Subscription

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 60.0
_REPORT_SECONDS = 60.0
_LAST_SECONDS = 2.0  # for the ticks that are waiting at the end
_LOGIN = re.compile(r"(?<=://)[^/\s]*@")  # as in the URL of a proxy
_HOPELESS = (ccxt.AuthenticationError, ccxt.BadSymbol, ccxt.NotSupported, ccxt.ArgumentsRequired)

_logger = logging.getLogger("tickwise")


class Connector:
    def __init__(
        self, subscriptions: Sequence[Subscription], client: Client, environment: Environment
    ) -> None:
        self._outbox = Outbox(client, environment.connect_queue)
        self._exchanges: list[tuple[Any, list[Market]]] = []
        for name, some in groupby(sorted(subscriptions), lambda each: each.exchange):
            self._add_exchange(name, list(some), environment.exchange_mirror)

    def _add_exchange(self, name: str, wanted: list[Subscription], mirror: str | None) -> None:
        def take_ticks() -> None:
            for market in markets:
                for tick in market.new_ticks():
                    self._outbox.add(tick)

        exchange = open_exchange(name, [each.market for each in wanted], take_ticks, mirror)
        markets = [Market(exchange, each) for each in wanted]
        self._exchanges.append((exchange, markets))

    async def run(self, stop: asyncio.Event) -> None:
        listening = [asyncio.create_task(self._listen(*each)) for each in self._exchanges]
        sending, stopping = map(asyncio.create_task, (self._outbox.run(), stop.wait()))
        tasks = [*listening, sending, stopping, asyncio.create_task(self._report_now_and_then())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in listening:
                task.cancel()
            await asyncio.gather(*(exchange.close() for exchange, _ in self._exchanges))
            deadline = time.monotonic() + _LAST_SECONDS
            while len(self._outbox) and not sending.done() and time.monotonic() < deadline:
                await asyncio.sleep(0.02)
            for task in tasks:
                task.cancel()
            self._outbox.dropped += len(self._outbox)
            self._report("stopped")

    async def _listen(self, exchange: Any, markets: list[Market]) -> None:
        await _persist(exchange.id, exchange.load_markets, once=True)
        for symbol in (market.subscription.market for market in markets):
            if symbol not in exchange.symbols:
                by_id = (exchange.markets_by_id.get(symbol.upper()) or [{}])[0].get("symbol")
                close = suggestion(by_id or symbol.upper(), [by_id] if by_id else exchange.symbols)
                raise ConfigError(f"{exchange.id} has no market {symbol!r}{close}")
        streams = [market.subscription.stream for market in markets]
        _logger.info(f"listening to {exchange.id}", extra={"streams": streams})
        watching = [asyncio.create_task(_persist(exchange.id, each.watch)) for each in markets]
        try:
            await asyncio.gather(*watching)
        finally:
            for task in watching:
                task.cancel()

    async def _report_now_and_then(self) -> None:
        while True:
            await asyncio.sleep(_REPORT_SECONDS)
            self._report("ticks so far")

    def _report(self, heading: str) -> None:
        markets = [market for _, some in self._exchanges for market in some]
        counts = {
            "sent": self._outbox.sent,
            "dropped": self._outbox.dropped,
            "repeats": sum(market.repeats for market in markets),
            "unusable": sum(market.unusable for market in markets),
        }
        _logger.info(heading, extra=counts)


async def _persist(name: str, call: Callable[[], Awaitable[Any]], *, once: bool = False) -> None:
    """Call it again and again, or until it has worked once. Pauses grow while it keeps failing."""
    outages, pause, failed_at = OutageLog("reconnecting"), _FIRST_PAUSE, 0.0
    while True:
        try:
            await call()
        except _HOPELESS as error:
            raise ConfigError(
                f"{name} will not give this without keys, or at all: {error}"
            ) from None
        except (ccxt.BaseError, OSError) as error:
            # An exchange that takes each connection and soon drops it gets long pauses too.
            if time.monotonic() - failed_at > 2 * _LONGEST_PAUSE:
                pause = _FIRST_PAUSE
            said = _LOGIN.sub("", str(error.__cause__ or error))
            cause = f"{type(error).__name__}: {said[:300]}"
            outages.note(Unavailable(name, cause))
            await asyncio.sleep(pause * random.uniform(0.75, 1.25))
            pause, failed_at = min(2 * pause, _LONGEST_PAUSE), time.monotonic()
        else:
            outages.end()
            if once:
                return
