"""Has ccxt ask again for a subscription that was refused, or never answered.

ccxt marks one as made when it sends the request, and would then wait on it for ever.
One that was accepted is left alone, however quiet its market is.
"""

import asyncio
from collections.abc import Sequence
from typing import Any

import ccxt
from ccxt.async_support import Exchange

_FIRST_WAIT, _LONGEST_WAIT = 10.0, 300.0  # seconds for an answer; it doubles while none comes


class Resubscribing(Exchange):  # type: ignore[misc]
    """To be mixed into one of ccxt's exchanges. Such a `watch` raises, and the next subscribes."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._unanswered: set[_Request] = set()
        self._waits: dict[str, float] = {}

    def watch(
        self,
        url: str,
        message_hash: str,
        message: Any = None,
        subscribe_hash: str | None = None,
        subscription: Any = None,
    ) -> Any:
        marks = self._missing(url, [subscribe_hash] if subscribe_hash else [])
        future = super().watch(url, message_hash, message, subscribe_hash, subscription)
        return self._followed(future, url, message, marks, [message_hash])

    def watch_multiple(
        self,
        url: str,
        message_hashes: Sequence[str],
        message: Any = None,
        subscribe_hashes: Sequence[str] | None = None,
        subscription: Any = None,
    ) -> Any:
        marks = self._missing(url, subscribe_hashes or [])
        future = super().watch_multiple(
            url, message_hashes, message, subscribe_hashes, subscription
        )
        return self._followed(future, url, message, marks, message_hashes)

    def route_message(self, client: Any, message: Any) -> None:
        super().route_message(client, message)
        if isinstance(message, dict):
            for request in [each for each in self._unanswered if each.client is client]:
                if _accepts(message, request.message):
                    self._settle(request, is_made=True)
                elif _answers(message, request.message) and message.get("error"):
                    request.fail(ccxt.ExchangeError, f"was refused: {message['error']}")
                if _answers(message, request.message):  # ccxt keeps each error, for no one
                    client.rejections.pop(_id_of(message), None)

    def _missing(self, url: str, marks: Sequence[str]) -> list[str]:
        made = self.client(url).subscriptions
        return [mark for mark in marks if mark not in made]

    def _followed(
        self, future: Any, url: str, message: Any, marks: list[str], topics: Sequence[str]
    ) -> Any:
        if not (message and marks):
            return future
        request = _Request(self.client(url), message, marks, topics)
        self._unanswered.add(request)

        def give_up(wait: float) -> None:
            self._waits[marks[0]] = min(2 * wait, _LONGEST_WAIT)
            request.fail(ccxt.RequestTimeout, f"had no answer in {wait:g} s")

        def set_deadline(_: object) -> None:
            if request in self._unanswered:
                wait = self._waits.get(marks[0], _FIRST_WAIT)
                queued = len(self._unanswered) * self.rateLimit / 1000  # ccxt spaces them out
                request.deadline = self.asyncio_loop.call_later(wait + queued, give_up, wait)

        request.client.connected.add_done_callback(set_deadline)
        future.add_done_callback(
            lambda done: self._settle(request, not done.cancelled() and not done.exception())
        )
        return future

    def _settle(self, request: "_Request", is_made: bool) -> None:
        if request not in self._unanswered:
            return
        self._unanswered.remove(request)
        if request.deadline is not None:
            request.deadline.cancel()
        for mark in request.marks:
            (self._waits if is_made else request.client.subscriptions).pop(mark, None)


class _Request:
    """`marks` are its keys among ccxt's subscriptions, and `topics` among its futures."""

    def __init__(self, client: Any, message: Any, marks: list[str], topics: Sequence[str]) -> None:
        self.client, self.marks, self.topics = client, marks, topics
        self.message: dict[str, Any] = message if isinstance(message, dict) else {}
        self.deadline: asyncio.TimerHandle | None = None

    def fail(self, kind: type[Exception], problem: str) -> None:
        for topic in self.topics:
            if topic in self.client.futures:
                self.client.reject(kind(f"the subscription to {topic} {problem}"), topic)


def _id_of(message: dict[str, Any]) -> str:
    return str(message.get("req_id") or message.get("id") or "")


def _answers(frame: dict[str, Any], request: dict[str, Any]) -> bool:
    return _id_of(frame) == _id_of(request) != ""


def _accepts(frame: dict[str, Any], request: dict[str, Any]) -> bool:
    """As Coinbase, Kraken and Binance do. Of other exchanges, only the first data shows it."""
    if frame.get("type") == "subscriptions" and "product_ids" in request:
        made = {each["name"]: each.get("product_ids") or () for each in frame.get("channels", ())}
        wanted = set(request["product_ids"])
        return all(wanted.issubset(made.get(str(name), ())) for name in request["channels"])
    return _answers(frame, request) and (
        frame.get("success") is True
        or str(frame.get("error")).startswith("Already subscribed")
        or (frame.keys() == {"id", "result"} and frame["result"] is None)
    )
