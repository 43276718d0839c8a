"""A forecast as Redis holds it: a line of numbers, then its JSON, which lacks only `stale`."""

from typing import Any, NamedTuple, Self

import msgspec

_encode = msgspec.json.Encoder().encode


class StoredForecast(NamedTuple):
    generation: int
    step: int
    stale_at: int  # nanoseconds, by the wall clock
    body: bytes

    @staticmethod
    def pack(forecast: dict[str, Any], stale_at: int) -> bytes:
        numbers = (forecast["generation"], forecast["step"], stale_at)
        return b"%d %d %d\n" % numbers + _encode(forecast)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        line, _, body = data.partition(b"\n")
        generation, step, stale_at = line.split()[:3]
        return cls(int(generation), int(step), int(stale_at), body)

    def is_stale(self, now: int) -> bool:
        return now > self.stale_at

    def json(self, now: int) -> bytes:
        return self.body[:-1] + (b',"stale":true}' if self.is_stale(now) else b',"stale":false}')

    def etag(self, now: int) -> str:
        return f'"{self.generation}-{self.step}-{self.stale_at:x}-{self.is_stale(now):d}"'
