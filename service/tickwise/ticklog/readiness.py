"""Whether Redis and the log could take a write now."""

import asyncio
from collections.abc import Awaitable

from ..core.retries import OutageLog
from ..errors import Unavailable
from ..store.connection import Store
from ..store.directory import Directory
from .base import Log

_SECONDS = 3.8  # time enough for a client to say which server is silent

_outages = OutageLog("not ready")


async def check_writes(store: Store, log: Log) -> dict[str, str]:
    """By dependency: "ok", or what is wrong."""
    probes = {"redis": _probe("redis", _check_store(store, log))}
    if log.kind != "redis":
        probes[log.kind] = _probe(log.kind, log.check())
    return dict(zip(probes, await asyncio.gather(*probes.values()), strict=True))


async def _check_store(store: Store, log: Log) -> None:
    await store.check_writes(await Directory(store).partitions())
    if log.kind == "redis":
        await log.check()


async def _probe(dependency: str, check: Awaitable[object]) -> str:
    try:
        await asyncio.wait_for(check, _SECONDS)
    except TimeoutError:
        failure = Unavailable(dependency, f"no answer in {_SECONDS} s")
    except Unavailable as error:
        failure = error
    else:
        return "ok"
    _outages.note(failure)
    return str(failure)
