"""What the routes of one app share."""

from collections.abc import Callable
from typing import Any

import msgspec
from fastapi import Request, Response

from ..core.environment import Environment
from ..store.configs import Configs
from ..store.connection import Store
from ..store.reader import Reader
from ..store.search import Search
from ..ticklog import open_log
from ..ticklog.sender import Sender
from .notices import Notices
from .stalls import Stalls

_REDIS_SECONDS = 2.0


class Backend:
    """`worker_ready` is given when this process runs a worker too."""

    def __init__(self, environment: Environment, worker_ready: Callable[[], bool] | None) -> None:
        self.environment, self.worker_ready = environment, worker_ready
        self.store = Store(environment, _REDIS_SECONDS)
        self.reader = Reader(self.store)
        self.search = Search(self.store, self.reader)
        self.log = open_log(environment, self.store)
        self.sender = Sender(self.log, self.reader.directory)
        self.configs = Configs(self.store)
        self.stalls, self.notices = Stalls(), Notices(self.configs, self.reader.directory)
        self.is_stopping: Callable[[], bool] = lambda: False

    async def close(self) -> None:
        await self.log.close()
        await self.store.close()


def backend_of(request: Request) -> Backend:
    """Cheaper than a FastAPI dependency, which would cost a tenth of a forecast's time."""
    backend: Backend = request.app.state.backend
    return backend


def json_response(content: Any, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, media_type="application/json")


def encoded(part: Any) -> msgspec.Raw:
    """A part of a large answer. Encoding the whole at once would hold up every other request."""
    return msgspec.Raw(msgspec.json.encode(part))
