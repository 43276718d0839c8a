"""Keeps a worker in step with the one configuration, and applies the worker's file if it is new.

A file is applied once, so a restart or a rebalance undoes no later change. A file that has since
been replaced is applied again only by a worker that starts with it, and only when no worker still
runs with the later one: that is a rollback, and not an old worker's restart during a deploy.
"""

import asyncio
import json
import logging
import math
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from xxhash import xxh3_64_hexdigest

from ..core.config import Config, make_config
from ..errors import ConfigError, Unavailable
from ..formats.published import Problem
from ..formats.revisions import Revision, first_revision, next_revision
from ..store.configs import Configs, Current, StoredConfig
from ..store.connection import Store
from .compiling import warm_up_for
from .schedules import available_schedules

_POLL_SECONDS = 0.5
_RESTART_SILENCES = 4  # how many of a worker's longest silences its restart may take

_logger = logging.getLogger("tickwise")


class ConfigKeeper:
    """`flags` replace the defaults of the file, or else of what is stored.

    Others take the worker for gone after `seconds` of silence, unless it is `alone`.
    """

    current: Current  # from the first `refresh`

    def __init__(
        self,
        store: Store,
        file: Config | None,
        flags: Mapping[str, Any],
        seconds: float,
        alone: bool,
    ) -> None:
        self._configs, self._name, self._lock = Configs(store), secrets.token_hex(8), asyncio.Lock()
        self._file, self._flags, self._seconds, self._alone = file, flags, seconds, alone
        self._digest = _digest(file, flags)
        self._was_in_force = self._is_on_record = False  # of its file, since it started
        self._rival_seen_at = -math.inf  # a worker with the file that replaced this one's
        self._known: StoredConfig | None = None  # the latest that it has met
        self._taken: Revision | None = None
        self._unreadable: str | None = None

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            with suppress(Unavailable):
                await self.refresh()

    async def keep_noting_file(self) -> None:
        """Apart from `run`, which can wait a long time for a calendar or the compiler."""
        while self._digest is not None:
            with suppress(Unavailable):
                await self._configs.note_file(self._name, self._digest, self._seconds)
                if gone := [
                    name for name, file in (await self._configs.files()).items() if not file
                ]:
                    await self._configs.drop_files(*gone)
            await asyncio.sleep(self._seconds / 4)

    async def leave(self) -> None:
        if self._digest is not None:
            with suppress(Unavailable):
                await self._configs.drop_files(self._name)

    async def refresh(self) -> None:
        async with self._lock:
            while await self._amend():
                pass
            if (known := self._known) and known.revision and known.revision != self._taken:
                await self._take(known.text, known.revision)

    def offer(self, text: str, revision: Revision | None) -> None:
        """A partition's, at the end of its log. It is the later if Redis has lost that one."""
        if revision and revision.follows(self._known and self._known.revision):
            self._known = StoredConfig(text, revision)

    def problems(self) -> list[Problem]:
        return [Problem("config", self._unreadable, "")] if self._unreadable else []

    async def _amend(self) -> bool:
        """Try the next change that the stored configuration needs, if it needs any."""
        stored, known = await self._configs.read(), self._known
        last = stored.revision if stored else None
        if known and known.revision and known.revision.follows(last):
            await self._configs.replace(stored, known.text, known.revision)
        elif last is None:
            first = first_revision(time.time_ns(), self._digest)
            await self._configs.replace(stored, self._own(stored).text, first)
        elif await self._is_new(last):
            revision = next_revision(last, time.time_ns(), self._digest)
            if await self._configs.replace(stored, self._own(stored).text, revision):
                what = "rolled back to" if self._digest in last.files else "applied"
                _logger.info(f"{what} this worker's file, as revision {revision.number}")
        else:
            if last.follows(self._known and self._known.revision):  # an offer may have come
                self._known = stored
            return False
        return True

    def _own(self, stored: StoredConfig | None) -> Config:
        config = self._file or make_config(json.loads(stored.text) if stored else {})
        return config.with_given(None, **self._flags)

    async def _is_new(self, last: Revision) -> bool:
        if self._digest is None:
            return False
        if self._digest not in last.files:
            return not self._is_on_record
        self._is_on_record |= not last.is_provisional
        self._was_in_force |= last.files[-1] == self._digest
        if self._was_in_force:
            return False
        if not self._alone and last.files[-1] in (await self._configs.files()).values():
            self._rival_seen_at = time.monotonic()
        # Its rival may only be restarting, and a rollback would discard what it has learned.
        return time.monotonic() - self._rival_seen_at > _RESTART_SILENCES * self._seconds

    async def _take(self, text: str, revision: Revision) -> None:
        try:
            config = await asyncio.to_thread(make_config, json.loads(text))
        except ConfigError as error:
            self._unreadable = (
                f"a worker cannot read revision {revision.number} of the configuration ({error}). "
                "Upgrade it, or apply a file that it can read"
            )
            if self._taken is None:
                raise ConfigError(self._unreadable) from None
        else:
            await warm_up_for(config)
            names = config.calendars()
            schedules = await available_schedules(names) if names else []
            self.current, self._unreadable = Current(config, revision, schedules), None
            self._tell(config, revision)
        self._taken = revision

    def _tell(self, config: Config, revision: Revision) -> None:
        is_own = self._file is None or config == self._file.with_given(None, **self._flags)
        beside = (
            ""
            if is_own or self._taken
            else ". It is later than this worker's file, and differs: see `tickwise config show`"
        )
        _logger.info(f"the configuration is at revision {revision.number}{beside}")


def _digest(file: Config | None, flags: Mapping[str, Any]) -> str | None:
    """Defaults are left out, so that a release with a new setting does not make a file new."""
    if file is None and not flags:
        return None
    tables = file and file.model_dump(mode="json", exclude_defaults=True)
    return xxh3_64_hexdigest(json.dumps([tables, sorted(flags.items())]).encode())
