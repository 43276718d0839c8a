"""Compiles a worker's kernels, and lets whatever waits on the worker know of it."""

import asyncio
import logging
import sys
import threading
from contextlib import suppress
from typing import cast

from tickwise_models.forecaster import warm_up
from tickwise_models.numeric import as_of, reordering
from tickwise_models.numeric.compiling import Compiling
from tickwise_models.options import ModelName, Options
from tickwise_models.pool.pool import COMPILED

from ..core.config import Config
from ..errors import Unavailable
from ..store.connection import Store

_REPEAT_SECONDS = 0.5
_EXPIRY_SECONDS = 60  # the event loop shares the interpreter with the compiler, and can be slow

_logger = logging.getLogger("tickwise")


async def warm_up_for(config: Config) -> None:
    """Every compiled member is included, so only refitting and horizons can be left for later."""
    wanted = [settings.options for settings in config.distinct_settings()]
    models = {*COMPILED, *(name for options in wanted for name in options.models)}
    everything = Options(
        models=cast(tuple[ModelName, ...], tuple(models)),
        multiscale=any(options.multiscale for options in wanted),
        horizons=max(options.horizons for options in wanted),
    )
    stop = threading.Event()
    try:
        await asyncio.to_thread(
            warm_up, everything, stop, [as_of.empty_call, reordering.empty_call]
        )
    finally:
        stop.set()  # a thread cannot be cancelled, and the process would wait for it


class CompilingNotice:
    """Logs the first compile and its progress, and keeps a key in Redis while any goes on."""

    def __init__(self, store: Store) -> None:
        # On a terminal, the command draws a bar in place of the lines of progress.
        show = (lambda _: None) if sys.stderr.isatty() else None
        self._store, self._compiling = store, Compiling(_logger.info, show)

    async def run(self) -> None:
        key, is_set = self._store.keys.compiling, False
        while True:
            with suppress(Unavailable):
                if self._compiling.is_under_way:
                    is_set = True
                    await self._store.call("set", key, 1, ex=_EXPIRY_SECONDS)
                elif is_set:  # soon, not at once: the next kernel may be about to start
                    await self._store.call("expire", key, 2)
                    is_set = False
            await asyncio.sleep(_REPEAT_SECONDS)
