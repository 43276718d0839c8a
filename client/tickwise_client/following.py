"""Reads the push feed's events, and keeps a reader's place between connections. No I/O is done."""

import json
import logging
import random
import time
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Iterable
from typing import Any

import httpx

from . import schemas
from .errors import ServiceError

EVERY_HEADER = "Tickwise-Every"  # of an answer that has every step

_AHEAD = "~"
_Steps = dict[str, tuple[int, int]]  # by symbol, a generation and a step
_SILENT_SECONDS = 30  # the service speaks every ten
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0

_logger = logging.getLogger("tickwise_client")


def live_request(symbols: Iterable[str] | None, timeout: httpx.Timeout) -> dict[str, Any]:
    named = [symbols] if isinstance(symbols, str) else list(symbols or ())
    silent = httpx.Timeout(timeout.connect, read=_SILENT_SECONDS)
    return {"method": "GET", "url": "/v1/live", "params": {"symbol": named}, "timeout": silent}


class Events:
    """Server-sent events. One that is cut off is never given, and its id never counts."""

    def __init__(self) -> None:
        self._rest = b""

    def read(self, data: bytes) -> list[dict[bytes, bytes]]:
        *whole, self._rest = (self._rest + data).replace(b"\r\n", b"\n").split(b"\n\n")
        lines = ([line.partition(b":") for line in event.split(b"\n")] for event in whole)
        return [{name: value.removeprefix(b" ") for name, _, value in own} for own in lines]


def forecast_in(event: dict[bytes, bytes]) -> schemas.Forecast | None:
    is_forecast = b"data" in event and event.get(b"event", b"message") == b"message"
    return schemas.Forecast.model_validate_json(event[b"data"]) if is_forecast else None


def _read_place(after: str) -> tuple[str, _Steps]:
    last_id, _, ahead = after.strip().partition(_AHEAD)
    try:
        steps = json.loads(urlsafe_b64decode(ahead)).items() if ahead else ()
        return last_id, {symbol: (int(at[0]), int(at[1])) for symbol, at in steps}
    except (ValueError, TypeError, LookupError, AttributeError):
        raise ServiceError("after: it is not an event_id, or is cut short") from None


class Place:
    """Where a reader of every step stands."""

    def __init__(
        self,
        symbols: Iterable[str] | None,
        timeout: httpx.Timeout,
        after: str | None,
        patience: float | None,
    ) -> None:
        self._request, self._patience = live_request(symbols, timeout), patience
        # Among many streams only some events have ids, so it may be `_ahead` of the last.
        self._id, self._ahead = _read_place(after or "")
        if symbols is not None and not self._request["params"]["symbol"]:
            raise ServiceError("no symbols were given: pass None to follow every stream")
        self._given, self._sent = dict(self._ahead), _Steps()  # the second, on this connection
        self._pause, self._lost_at, self._has_connected = _FIRST_PAUSE, 0.0, False

    @property
    def request(self) -> dict[str, Any]:
        headers = {"Last-Event-ID": self._id} if self._id else {}
        query = self._request["params"] | {"every": True}
        return self._request | {"params": query, "headers": headers}

    def connected(self, response: httpx.Response) -> None:
        if EVERY_HEADER not in response.headers:
            raise ServiceError("this service cannot send every step: upgrade it", 200)
        self._has_connected, self._sent = True, {}

    def take(self, event: dict[bytes, bytes]) -> schemas.Step | schemas.Gap | None:
        """None if it is a repeat, or of a kind that this client does not know."""
        found = self._new_in(event)
        if b"id" in event:
            self._id, sent = event[b"id"].decode(), self._sent
            self._ahead = {s: at for s, at in self._ahead.items() if sent.get(s, (0, 0)) < at}
        if found:
            ahead = urlsafe_b64encode(json.dumps(self._ahead).encode()) if self._ahead else b""
            found._event_id = (self._id + _AHEAD * bool(ahead) + ahead.decode()) or None
        return found

    def _new_in(self, event: dict[bytes, bytes]) -> schemas.Step | schemas.Gap | None:
        if b"retry" not in event:
            self._pause, self._lost_at = _FIRST_PAUSE, 0.0
        shapes: dict[bytes, Any] = {b"message": schemas.Step, b"gap": schemas.Gap}
        if b"data" not in event or not (shape := shapes.get(event.get(b"event", b"message"))):
            return None
        try:
            found: schemas.Step | schemas.Gap = shape.model_validate_json(event[b"data"])
        except ValueError as error:  # connecting again would pass over it
            raise ServiceError(f"an event of the push feed cannot be read: {error}", 200) from None
        if isinstance(found, schemas.Step):
            self._sent[found.symbol] = found.generation, found.step
            generation, step = self._given.get(found.symbol, (0, 0))
            if generation == found.generation and found.step <= step:
                return None
            self._given[found.symbol] = self._ahead[found.symbol] = found.generation, found.step
        elif found.reason == "reset":  # after a loss of Redis, the same numbers may be other steps
            self._given.pop(found.symbol, None)
            self._ahead.pop(found.symbol, None)
        return found

    def pause_after(self, error: ServiceError) -> float:
        """Seconds until the next try. It raises the error if another would be of no use."""
        self._lost_at = self._lost_at or time.monotonic()
        may_pass = error.status is None or error.status in (408, 429) or error.status >= 500
        is_late = self._patience is not None and time.monotonic() - self._lost_at > self._patience
        if is_late or not (may_pass and self._has_connected):
            raise error
        _logger.warning("connecting to the push feed again: %s", error)
        pause, self._pause = self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        return pause * random.uniform(0.5, 1.0)
