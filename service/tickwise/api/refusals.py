"""Every way in which a request is refused, as JSON that names the cause."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from .. import schemas
from ..core.retries import OutageLog
from ..errors import RecordTooLarge, StateError, Unavailable
from .backend import json_response

_MEANINGS = {
    400: "The request cannot be read.",
    401: "A key is needed.",
    403: "This key, or a web page, may not do this.",
    404: "There is no such stream.",
    409: "The stream's stored state does not allow this.",
    412: "It has changed since the revision in If-Match. Nothing was changed.",
    413: "The body or the batch is too large. Nothing was taken.",
    422: "A field is not valid. Nothing was taken.",
    429: "The workers are too far behind. Nothing was taken.",
    503: "Redis or Kafka is down. A write may still take effect.",
}

_outages = OutageLog("answering 503", seconds=5)


class Refusal(Exception):
    def __init__(self, status: int, detail: str, **where: Any) -> None:
        self.status, self.detail, self.where = status, detail, where

    def response(self) -> Response:
        detail = self.detail.encode(errors="replace").decode()
        response = json_response({"detail": detail, **self.where}, self.status)
        if self.status in (429, 503):
            response.headers["Retry-After"] = "1"
        if self.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response


def unknown_symbol(symbol: str) -> Refusal:
    why = "it has no step yet, was reset, or has expired"
    return Refusal(404, f"unknown symbol {symbol[:80]!r}: {why}", field="symbol")


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI entries for a route's refusals, besides those that any route can give."""
    return {
        status: {"model": schemas.Error, "description": _MEANINGS[status]}
        for status in sorted({401, 403, 422, 503, *statuses})
    }


def handle_refusals(app: FastAPI) -> None:
    for kind in (
        Refusal,
        Unavailable,
        RecordTooLarge,
        StateError,
        RequestValidationError,
        HTTPException,
        ClientDisconnect,
    ):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    match error:
        case Refusal():
            return error.response()
        case Unavailable():
            _outages.note(error)
            return Refusal(503, str(error), dependency=error.dependency).response()
        case RecordTooLarge():
            return Refusal(413, str(error)).response()
        case StateError():
            return Refusal(409, str(error)).response()
        case RequestValidationError():
            first = error.errors()[0]
            field = next(part for part in reversed(first["loc"]) if isinstance(part, str))
            problem = first["msg"].removeprefix("Value error, ")
            return Refusal(422, f"{field}: {problem}", field=field).response()
        case HTTPException(__cause__=Refusal() as refusal):
            return refusal.response()  # FastAPI makes a 400 of whatever stops it reading a body
        case HTTPException():
            response = Refusal(error.status_code, str(error.detail)).response()
            response.headers.update(error.headers or {})
            return response
    return Refusal(400, "the connection closed before the whole body had come").response()
