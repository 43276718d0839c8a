"""What the blocking client and the asynchronous one share: their set-up, and their errors."""

import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar

import httpx
from pydantic import ValidationError

from . import schemas
from .errors import ServiceError
from .proxies import is_this_machine

DEFAULT_URL = "http://127.0.0.1:8000"

_Http = TypeVar("_Http", httpx.Client, httpx.AsyncClient)
_Method = TypeVar("_Method", bound=Callable[..., Any])


def connect(kind: type[_Http], url: str, key: str | None, timeout: float) -> _Http:
    key = key or os.environ.get("TICKWISE_KEY")
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    transport: Any = httpx.HTTPTransport if kind is httpx.Client else httpx.AsyncHTTPTransport
    try:
        # With a transport of its own, httpx ignores the environment's proxies.
        direct = transport() if is_this_machine(httpx.URL(url).host) else None
        return kind(base_url=url, headers=headers, timeout=timeout, transport=direct)
    except (httpx.InvalidURL, UnicodeError) as error:
        raise ServiceError(f"the URL or the key cannot be used: {error}") from None
    except (ImportError, ValueError) as error:
        raise ServiceError(f"the environment's proxy cannot be used: {error}") from None


@contextmanager
def service_errors(url: httpx.URL) -> Iterator[None]:
    """Whatever goes wrong in asking, or in reading the answer, becomes a ServiceError."""
    try:
        yield
    except httpx.HTTPError as error:
        cause = str(error) or type(error).__name__
        raise ServiceError(f"no answer from {url}: {cause}") from None
    except httpx.InvalidURL as error:
        raise ServiceError(f"the request cannot be sent: {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join(filter(None, [".".join(map(str, first["loc"])), first["msg"]]))
        raise ServiceError(f"{url} did not answer as Tickwise does: {cause}") from None


def checked(response: httpx.Response) -> httpx.Response:
    """The body of one that failed must have been read."""
    if response.is_success:
        return response
    try:
        error = schemas.Error.model_validate_json(response.content)
    except ValueError:
        error = schemas.Error(detail=f"HTTP {response.status_code} {response.reason_phrase}")
    raise ServiceError(error.detail, response.status_code, error.refused)


def described_as(call: Callable[..., Any], result: Any = None) -> Callable[[_Method], _Method]:
    """So that `help` shows the call's parameters and docstring, and what the method returns."""

    def describe(method: _Method) -> _Method:
        signature = inspect.signature(call)
        (given,) = signature.return_annotation.__args__
        described: Any = wraps(call)(method)
        returned = given if result is None else result[given]
        described.__signature__ = signature.replace(return_annotation=returned)
        return method

    return describe
