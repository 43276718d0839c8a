"""The calls that the command line makes beyond the public client's."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from . import schemas
from .client import Client, symbol_path
from .config import Config, make_config
from .errors import ServiceError
from .records import encode_tick
from .ticks import Tick

_Result = TypeVar("_Result")
_PATIENCE_SECONDS = 90  # long enough for a worker's first start, which compiles


class Admin(Client):
    def patiently(self, call: Callable[[], _Result]) -> _Result:
        """Repeat a call while the service is busy or a dependency is down."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                return call()
            except ServiceError as error:
                if error.status not in (429, 503) or time.monotonic() > deadline:
                    raise
            time.sleep(0.25)

    def settle(self, accepted: schemas.Accepted) -> None:
        self.patiently(lambda: self.wait(accepted, _PATIENCE_SECONDS))

    def config(self) -> Config:
        return make_config(self.patiently(lambda: self._request("GET", "/v1/config")).json())

    def stream_status(self, symbol: str) -> schemas.StreamStatus | None:
        path = symbol_path("streams", symbol)
        try:
            return self.patiently(lambda: self._read(schemas.StreamStatus, "GET", path))
        except ServiceError as error:
            if error.status != 404:
                raise
        return None

    def begin_feed(self, symbol: str, drivers: Sequence[str]) -> None:
        feed = {"symbol": symbol, "drivers": drivers}
        self.settle(
            self.patiently(lambda: self._read(schemas.Accepted, "POST", "/v1/feeds", json=feed))
        )

    def send_ticks(self, ticks: Sequence[Tick]) -> dict[str, int]:
        """Send ticks that have ids, in halves if the service finds them too many."""
        body = b"\n".join(map(encode_tick, ticks))
        try:
            return self.patiently(
                lambda: self._read(schemas.Accepted, "POST", "/v1/ticks", content=body)
            ).positions
        except ServiceError as error:
            if error.status != 413 or len(ticks) == 1:
                raise
        half = len(ticks) // 2
        return self.send_ticks(ticks[:half]) | self.send_ticks(ticks[half:])
