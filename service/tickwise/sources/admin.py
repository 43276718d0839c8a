"""The calls that the command line makes beyond the public client's."""

import re
import secrets
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel

from tickwise_client.connection import checked, service_errors

from .. import schemas
from ..client import Client, symbol_path
from ..core.config import Config, make_config
from ..core.tick_fields import Tick
from ..core.times import parse_time
from ..errors import ServiceError
from ..formats.export import LEFT_OUT_HEADER, StreamExport
from ..formats.records import encode_tick

_Result = TypeVar("_Result")
_Answer = TypeVar("_Answer", bound=BaseModel)
_PATIENCE_SECONDS = 90  # not counting the time for which a worker is compiling
_TRANSFER_SECONDS = 600  # for the answer to an export or an import
_MOST_FOR_OLDER = 749_000  # bytes of an export: in base 64, it had to fit in one record of 1 MB


class Admin(Client):
    _has_told_of_compiling = False

    def _request(self, method: str, path: str, **options: Any) -> httpx.Response:
        with service_errors(self._shown_url):
            return checked(self._http.request(method, path, **options))

    def _read(self, shape: type[_Answer], method: str, path: str, **options: Any) -> _Answer:
        with service_errors(self._shown_url):
            return shape.model_validate_json(self._request(method, path, **options).content)

    def status(self) -> schemas.Status:
        status = super().status()
        if status.compiling and not self._has_told_of_compiling:
            self._has_told_of_compiling = True
            print("waiting for a worker, which is compiling its models", file=sys.stderr)
        return status

    def _is_compiling(self) -> bool:
        try:
            return self.status().compiling
        except ServiceError:
            return False

    def with_retries(self, call: Callable[[], _Result], *, also: int = 503) -> _Result:
        """Repeat a call while the service is busy or a dependency is down."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                return call()
            except ServiceError as error:
                if error.status not in (429, 503, also):
                    raise
                if self._is_compiling():
                    deadline = time.monotonic() + _PATIENCE_SECONDS
                elif time.monotonic() > deadline:
                    raise
            time.sleep(0.25)

    def settle(self, accepted: schemas.Accepted) -> None:
        self.with_retries(lambda: self.wait(accepted, _PATIENCE_SECONDS))

    def config(self) -> Config:
        return self.config_and_revision()[0]

    def config_and_revision(self) -> tuple[Config, int]:
        """The revision is 0 where an earlier release stored it."""
        answer = self.with_retries(lambda: self._request("GET", "/v1/config"))
        digits = re.search(r"\d+", answer.headers.get("etag", ""))
        return make_config(answer.json()), int(digits[0]) if digits else 0

    def put_config(self, toml: bytes, revision: int | None, dry_run: bool) -> schemas.ConfigChange:
        """Unless `revision` is None, it must be the one in force. It is not tried again: the
        second answer would say that nothing had changed.
        """
        headers = {} if revision is None else {"If-Match": f'"{revision}"'}
        options = {"content": toml, "params": {"dry_run": dry_run}, "timeout": _TRANSFER_SECONDS}
        return self._read(schemas.ConfigChange, "PUT", "/v1/config", headers=headers, **options)

    def resets(self, **asked: Any) -> schemas.Resets:
        return self._read(
            schemas.Resets, "POST", "/v1/resets", json=asked, timeout=_TRANSFER_SECONDS
        )

    def stream_status(self, symbol: str) -> schemas.StreamStatus | None:
        path = symbol_path("streams", symbol)
        try:
            return self.with_retries(lambda: self._read(schemas.StreamStatus, "GET", path))
        except ServiceError as error:
            if error.status != 404:
                raise
        return None

    def begin_feed(self, symbol: str, drivers: Sequence[str]) -> None:
        feed = {"symbol": symbol, "drivers": drivers}
        self.settle(
            self.with_retries(lambda: self._read(schemas.Accepted, "POST", "/v1/feeds", json=feed))
        )

    def send_ticks(self, ticks: Sequence[Tick]) -> schemas.Accepted:
        """Send ticks that have ids, in halves if the service finds them too many."""
        body = b"\n".join(map(encode_tick, ticks))
        try:
            return self.with_retries(
                lambda: self._read(schemas.Accepted, "POST", "/v1/ticks", content=body)
            )
        except ServiceError as error:
            if error.refused:
                return schemas.Accepted(accepted=0, positions={}, refused=error.refused)
            if error.status != 413 or len(ticks) == 1:
                raise
        half = len(ticks) // 2
        first, second = self.send_ticks(ticks[:half]), self.send_ticks(ticks[half:])
        return schemas.Accepted(
            accepted=first.accepted + second.accepted,
            positions=first.positions | second.positions,
            refused=first.refused + second.refused,
        )

    def await_checkpoint(self) -> list[int]:
        """Wait until all that is published is checkpointed, where a worker is at work.

        Returns the partitions on which it is still not.
        """
        wanted = {p.partition: p.published for p in self.with_retries(self.status).partitions}
        with suppress(ServiceError):  # an earlier release has no such route, and puts none off
            self._request("POST", "/v1/checkpoints")
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            status = self.with_retries(self.status)
            halted = {problem.partition for problem in status.problems if problem.symbol is None}
            behind = [p for p in status.partitions if p.checkpoint < wanted.get(p.partition, 0)]
            if status.compiling:
                deadline = time.monotonic() + _PATIENCE_SECONDS
            is_coming = any(p.worker and p.partition not in halted for p in behind)
            if not is_coming or time.monotonic() > deadline:
                return [p.partition for p in behind]
            time.sleep(0.1)

    def symbols(self) -> tuple[list[str], list[str]]:
        """Those that have a forecast, and those whose forecast is damaged."""
        readable, unreadable, query = [], [], dict[str, str]()
        while True:
            page = self.with_retries(
                partial(self._read, schemas.Streams, "GET", "/v1/streams", params=query)
            )
            readable += [stream.symbol for stream in page.streams]
            unreadable += page.unreadable
            if page.next is None:
                return readable, unreadable
            query = {"after": page.next}

    def export_stream(self, symbol: str) -> tuple[bytes, str | None]:
        """Its export, and what that lacks because the service could not read it."""
        get = partial(self._request, "GET", symbol_path("state", symbol), timeout=_TRANSFER_SECONDS)
        answer = self.with_retries(get, also=409)
        return answer.content, answer.headers.get(LEFT_OUT_HEADER)

    def check_import(self, symbol: str, packed: bytes) -> None:
        """Raise ServiceError if the API, or a proxy before it, would not take that export."""
        path = symbol_path("state", symbol)
        try:
            self.with_retries(
                lambda: self._request("POST", path, content=packed, timeout=_TRANSFER_SECONDS)
            )
        except ServiceError as error:
            if error.status != 405:
                raise
            if len(packed) > _MOST_FOR_OLDER:
                raise ServiceError("it is too large for a service of an earlier release") from None

    def import_stream(self, export: StreamExport, packed: bytes | None = None) -> int:
        """Return the stream's new generation, or 0 if the export holds only a driver's values."""
        before = self._generation(export.symbol)
        path, body = symbol_path("state", export.symbol), packed or export.pack()
        accepted = self._read(
            schemas.Accepted, "PUT", path, content=body, timeout=_TRANSFER_SECONDS
        )
        self.settle(accepted)
        after = self._generation(export.symbol) if export.stream else 0
        # With no generation to compare, live ticks could have begun the stream that is there now.
        is_taken = before and after not in (0, before)
        if not is_taken and ((why := self._why(accepted)) or (export.stream and after == before)):
            why = why or "see /v1/status"
            raise ServiceError(f"the worker refused the state of {export.symbol}: {why}")
        return after

    def _generation(self, symbol: str) -> int:
        """0 if it has none, or its status is damaged."""
        try:
            status = self.stream_status(symbol)
        except ServiceError as error:
            if error.status != 409:
                raise
            return 0
        return status.generation if status else 0

    def _why(self, accepted: schemas.Accepted) -> str | None:
        """Why the last record of that write was refused, if it was."""
        query = {"reason": "invalid"}
        get = partial(self._read, schemas.Rejects, "GET", "/v1/rejects", params=query)
        for reject in self.with_retries(get).rejects:
            if accepted.positions.get(str(reject.partition)) == reject.offset + 1:
                return reject.detail
        return None

    def last_reject(self, symbol: str) -> schemas.Reject | None:
        query = {"symbol": symbol, "limit": 1}
        return next(
            iter(self._read(schemas.Rejects, "GET", "/v1/rejects", params=query).rejects), None
        )

    def adjust(self, symbol: str, factor: float) -> None:
        before = self.stream_status(symbol)
        asked = {"symbol": symbol, "factor": factor, "id": secrets.token_hex(12)}
        post = partial(self._read, schemas.Accepted, "POST", "/v1/adjustments", json=asked)
        self.settle(accepted := self.with_retries(post))
        after = self.stream_status(symbol)
        if after is None or (before and after.adjustments == before.adjustments):
            why = self._why(accepted) or "see /v1/status"
            raise ServiceError(f"the worker did not adjust {symbol}: {why}")

    def skip(self, partition: int, offset: int) -> None:
        self._request("POST", "/v1/skips", json={"partition": partition, "offset": offset})
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not any(
            each.partition == partition and each.published > offset
            for each in self.with_retries(self.status).partitions
        ):
            if time.monotonic() > deadline:
                raise ServiceError(f"it is asked for, but no worker has got past record {offset}")
            time.sleep(0.1)

    def learned_steps(self, symbol: str) -> list[tuple[int, int, float]]:
        """The number, time and value of each of a stream's latest steps."""
        get = partial(self._request, "GET", symbol_path("history", symbol))
        rows = self.with_retries(get).json()["history"]  # a datetime would drop the nanoseconds
        return [(row["step"], parse_time(row["time"]), row["last"]) for row in rows]

    def reset(self, symbol: str) -> None:
        self.settle(self._read(schemas.Accepted, "DELETE", symbol_path("state", symbol)))
