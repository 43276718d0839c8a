"""Turns what ccxt holds of one market into ticks, each of them once."""

import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from typing import Any, TypeAlias

from ...core.times import MILLISECOND, format_time, parse_time
from ...errors import ConfigError
from .subscription import Subscription

Message: TypeAlias = dict[str, Any]  # a tick, as it is posted

_REMEMBERED_IDS = 10_000
_OTHER_SIDE = {"buy": "sell", "sell": "buy"}


def _watch_method(exchange: Any, subscription: Subscription) -> str:
    if subscription.trades:
        preferred = ["watchTrades"]
    elif subscription.exchange == "coinbaseexchange":  # its ticker has sizes, at each trade
        preferred = ["watchBidsAsks", "watchTicker", "watchOrderBook"]
    else:  # most tickers come once a second, without sizes
        preferred = ["watchBidsAsks", "watchOrderBook", "watchTicker"]
    for method in preferred:
        if exchange.has.get(method):
            return method
    kind = "trades" if subscription.trades else "quotes"
    raise ConfigError(f"ccxt cannot stream the {kind} of {subscription.exchange}")


class Market:
    def __init__(self, exchange: Any, subscription: Subscription) -> None:
        self._exchange, self._symbol = exchange, subscription.market
        self.subscription = subscription
        self._method = _watch_method(exchange, subscription)
        self._last: Any = None  # the newest item that ccxt held
        self._quote: Message = {}
        self._ids: dict[str, None] = {}
        self._time = self.repeats = self.unusable = 0

    async def watch(self) -> None:
        """Subscribe if need be, and wait for the next frame. It raises if the connection fails."""
        symbols = [self._symbol] if self._method == "watchBidsAsks" else self._symbol
        await getattr(self._exchange, self._method)(symbols)

    def new_ticks(self) -> Iterator[Message]:
        for tick in self._trades() if self.subscription.trades else self._quotes():
            if tick["id"] in self._ids:
                self.repeats += 1
                continue
            self._ids[tick["id"]] = None
            if len(self._ids) > _REMEMBERED_IDS:
                del self._ids[next(iter(self._ids))]
            fields = {name: field for name, field in tick.items() if field is not None}
            yield {"symbol": self.subscription.stream, **fields}

    def _trades(self) -> Iterator[Message]:
        held = self._exchange.trades.get(self._symbol) or ()
        new = list(takewhile(lambda trade: trade is not self._last, reversed(held)))
        self._last = new[0] if new else self._last
        for trade in reversed(new):
            if not (trade["price"] or 0) > 0:  # Binance reports some off-book trades at 0
                self.unusable += 1
                continue
            side, when = trade["side"], self._time_of(trade)
            if self.subscription.exchange == "coinbaseexchange":  # it gives the maker's side
                side = _OTHER_SIDE.get(trade["info"].get("side"))
            price, amount = trade["price"], trade["amount"]
            name = str(trade["id"] or f"{when}:{price}:{amount}:{side}")
            yield {"time": when, "value": price, "volume": amount, "side": side, "id": name}

    def _quotes(self) -> Iterator[Message]:
        if self._method == "watchOrderBook":
            held = self._top_of_book()
        else:
            exchange = self._exchange
            held = exchange.bidsasks.get(self._symbol) or exchange.tickers.get(self._symbol)
        if held is None or held is self._last:
            return
        self._last, info = held, held.get("info")
        quote = {side: held[side] for side in ("bid", "ask")}
        quote |= {f"{side}_size": held[f"{side}Volume"] for side in ("bid", "ask")}
        number = info.get("u") or info.get("sequence") if isinstance(info, dict) else None
        if not (quote["bid"] and quote["ask"]):
            self.unusable += 1
        elif number or quote != self._quote:  # with no number, only a change shows that it is new
            self._quote, when = quote, self._time_of(held)
            yield {"time": when, **quote, "id": str(number or time.monotonic_ns())}

    def _top_of_book(self) -> Message | None:
        book = self._exchange.orderbooks.get(self._symbol)
        if not (book and book["bids"] and book["asks"]):
            return None
        (bid, bid_size, *_), (ask, ask_size, *_) = book["bids"][0], book["asks"][0]
        top = {"bid": bid, "bidVolume": bid_size, "ask": ask, "askVolume": ask_size}
        return top | {"timestamp": book["timestamp"]}

    def _time_of(self, item: Message) -> str:
        """The exchange's time, which ccxt cuts to milliseconds; or else the time of arrival."""
        info = item.get("info")
        text = info.get("time") or info.get("timestamp") if isinstance(info, dict) else None
        if isinstance(text, str) and "T" in text:
            with suppress(ValueError):
                return format_time(parse_time(text))
        if item["timestamp"]:
            return format_time(int(item["timestamp"]) * MILLISECOND)
        self._time = max(self._time, time.time_ns())  # the clock may be set back
        return format_time(self._time)
