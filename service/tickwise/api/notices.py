"""What may be a slip in the configuration, but loses no tick."""

import asyncio
import json
import time
from functools import lru_cache

from ..core.config import Config, describe_unmatched, make_config
from ..errors import ConfigError
from ..store.configs import Configs, StoredConfig
from ..store.directory import Directory

_SMALL = 200  # streams
_FRESH_SECONDS = 5.0  # with more, since a client that waits asks for the status many times a second
_OTHER_FILE = (
    "no running worker has the file that was applied last. If its deploy was undone, run "
    "`tickwise config apply` with the workers' file"
)


@lru_cache(maxsize=2)
def config_of(text: str) -> Config:
    return make_config(json.loads(text))


class Notices:
    def __init__(self, configs: Configs, directory: Directory) -> None:
        self._configs, self._directory = configs, directory
        self._text, self._fresh_until, self._unmatched = "", 0.0, list[str]()

    async def of(self, stored: StoredConfig | None) -> list[str]:
        if stored is None:
            return []
        if stored.text != self._text or time.monotonic() > self._fresh_until:
            await self._find_unmatched(stored.text)
        found = describe_unmatched(self._unmatched)
        if stored.revision and stored.revision.files:
            running = set(filter(None, (await self._configs.files()).values()))
            found += [_OTHER_FILE] * bool(running and stored.revision.files[-1] not in running)
        return found

    async def _find_unmatched(self, text: str) -> None:
        try:
            if text != self._text:
                await asyncio.to_thread(config_of, text)  # a large one takes seconds, once
            config = config_of(text)
        except ConfigError:
            config = Config()  # a later release wrote it
        symbols = await self._directory.symbols() if config.streams else []
        if len(symbols) + len(config.streams) <= _SMALL:
            self._unmatched, self._fresh_until = config.unmatched(symbols), 0.0
        else:
            self._unmatched = await asyncio.to_thread(config.unmatched, symbols)
            self._fresh_until = time.monotonic() + _FRESH_SECONDS
        self._text = text
