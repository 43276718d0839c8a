"""Who may ask for what: keys, the size of a body, and keeping web pages out."""

import hashlib
import hmac
import ipaddress
from functools import lru_cache
from urllib.parse import urlsplit

from pydantic import SecretStr
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..core.environment import Environment
from ..formats.export import MAX_BYTES
from .refusals import Refusal

_OPEN_PATHS = frozenset({"/", "/healthz", "/readyz", "/docs", "/openapi.json"})


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _host_name(authority: str) -> str:
    try:
        return urlsplit(f"//{authority}").hostname or ""
    except ValueError:
        return ""


@lru_cache(maxsize=16)
def _is_foreign_name(authority: str) -> bool:
    host = _host_name(authority)
    return not (is_loopback(host) or _is_address(host))


class _Keys:
    def __init__(self, listed: SecretStr) -> None:
        keys = [key.strip() for key in listed.get_secret_value().split(",")]
        self._digests = [hashlib.sha256(key.encode()).digest() for key in keys if key]

    def __bool__(self) -> bool:
        return bool(self._digests)

    def __contains__(self, key: bytes) -> bool:
        """Digests have one length, and all are compared, so the time taken tells nothing."""
        digest = hashlib.sha256(key).digest()
        return sum(hmac.compare_digest(digest, known) for known in self._digests) > 0


def has_keys(environment: Environment) -> bool:
    return bool(_Keys(environment.read_keys) or _Keys(environment.write_keys))


class Guard:
    """Every path is closed unless it is listed as open, so a new route cannot be left unguarded."""

    def __init__(self, app: ASGIApp, environment: Environment, loopback_only: bool) -> None:
        self._app, self._loopback_only = app, loopback_only
        self._read, self._write = _Keys(environment.read_keys), _Keys(environment.write_keys)
        self._max_body = environment.max_body_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            try:
                self._check(scope)
            except Refusal as refusal:
                await refusal.response()(scope, receive, send)
                return
            if scope["method"] != "GET":
                receive = self._limited(receive, self._limit(scope))
        await self._app(scope, receive, send)

    def _check(self, scope: Scope) -> None:
        path = scope["path"]
        writes = scope["method"] not in ("GET", "HEAD") or path.startswith("/v1/state/")
        if not writes and (path in _OPEN_PATHS or path.startswith("/static/")):
            return
        headers = dict(scope["headers"])
        if self._read or (writes and self._write):
            self._check_key(headers.get(b"authorization", b""), writes)
        else:
            self._check_browser(headers, writes)
        length = headers.get(b"content-length", b"")
        if length.isdigit() and int(length) > (limit := self._limit(scope)):
            raise self._too_large(limit)

    def _limit(self, scope: Scope) -> int:
        is_import = scope["method"] in ("PUT", "POST") and scope["path"].startswith("/v1/state/")
        return max(MAX_BYTES, self._max_body) if is_import else self._max_body

    def _check_key(self, header: bytes, writes: bool) -> None:
        scheme, _, key = header.partition(b" ")
        if scheme.lower() != b"bearer" or not key.strip():
            raise Refusal(401, "a key is needed: send it as `Authorization: Bearer KEY`")
        may_read, may_write = key.strip() in self._read, key.strip() in self._write
        if not (may_read or may_write):
            raise Refusal(401, "the key is not known")
        if writes and not may_write:
            raise Refusal(403, "this is a read key; writing needs one of TICKWISE_WRITE_KEYS")

    def _check_browser(self, headers: dict[bytes, bytes], writes: bool) -> None:
        """With no key asked for, any page that the user has open could otherwise call us.

        A page can post across origins, or point a name of its own at this machine.
        """
        authority = headers.get(b"host", b"localhost").decode("latin-1")
        origin = headers.get(b"origin")
        if (self._loopback_only or (writes and origin is not None)) and _is_foreign_name(authority):
            host = _host_name(authority)
            raise Refusal(403, f"with no keys set, the host {host!r:.80} is not served")
        if not writes:
            return
        foreign = origin is not None and origin.decode("latin-1").partition("://")[2] != authority
        if foreign or headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
            raise Refusal(403, "a web page from another origin may not write here")

    def _too_large(self, limit: int) -> Refusal:
        which = "TICKWISE_MAX_BODY_BYTES" if limit == self._max_body else "the limit of an import"
        return Refusal(413, f"the body is over {limit} bytes ({which})")

    def _limited(self, receive: Receive, limit: int) -> Receive:
        size = 0

        async def limited() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            if size > limit:
                raise self._too_large(limit)
            return message

        return limited
