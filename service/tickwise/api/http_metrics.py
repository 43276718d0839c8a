"""Counts and times this process's requests, by route template."""

import time
from functools import cache
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5)
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "DELETE"})


class HttpMetrics:
    """Labels come only from the app's own routes, so no URL can add a series."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        self._requests = Counter(
            "tickwise_http_requests",
            "Requests answered by this process.",
            ["method", "route", "status"],
            registry=registry,
        )
        self._durations = Histogram(
            "tickwise_http_request_duration_seconds",
            "Time until this process began its answer.",
            ["method", "route"],
            buckets=_BUCKETS,
            registry=registry,
        )
        self._series = cache(self._find_series)

    def _find_series(self, method: str, template: str, status: int) -> tuple[Any, Any]:
        route = template.replace(":path}", "}")
        return self._requests.labels(method, route, status), self._durations.labels(method, route)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, answered = time.perf_counter(), False

        def count(status: int) -> None:
            method = scope["method"] if scope["method"] in _METHODS else "other"
            template = getattr(scope.get("route"), "path", "unmatched")
            requests, durations = self._series(method, template, status)
            requests.inc()
            durations.observe(time.perf_counter() - began)

        async def counting(message: Message) -> None:
            nonlocal answered
            if not answered:
                answered = True
                count(message["status"])
            await send(message)

        try:
            await self._app(scope, receive, counting)
        except Exception:
            if not answered:
                count(500)
            raise
