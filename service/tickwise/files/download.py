"""Fetches a file over HTTP, within limits of size and time."""

import asyncio
from contextlib import AsyncExitStack
from http.cookiejar import CookieJar
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from tickwise_client.proxies import is_this_machine

from ..errors import FileError

if TYPE_CHECKING:
    import httpx

_MIB = 2**20
_MOST_REDIRECTS = 20


def download(url: str, path: Path, most_bytes: int, seconds: float) -> None:
    import httpx

    async def fetch() -> None:
        # The time is for all of it, however slowly the bytes come.
        async with asyncio.timeout(seconds), AsyncExitStack() as stack:
            response = await _follow(url, stack)
            if not response.is_success:
                raise FileError(f"HTTP {response.status_code} {response.reason_phrase}")
            with path.open("wb") as file:
                async for block in response.aiter_bytes():
                    if file.tell() + len(block) > most_bytes:
                        size = f"{most_bytes / _MIB:.3g} MiB"
                        raise FileError(f"it is over {size} (TICKWISE_MAX_DOWNLOAD_BYTES)")
                    file.write(block)

    try:
        asyncio.run(fetch())
    except TimeoutError:
        raise FileError(f"it took over {seconds:g} s (TICKWISE_DOWNLOAD_SECONDS)") from None
    except (httpx.HTTPError, httpx.InvalidURL, ValueError, ImportError) as error:
        raise FileError(f"it cannot be fetched: {str(error) or type(error).__name__}") from None


async def _follow(url: str, stack: AsyncExitStack) -> "httpx.Response":
    """The answer after any redirects. Each of them may lead to loopback, or away from it."""
    import httpx

    headers, cookies = {"User-Agent": f"tickwise/{version('tickwise')}"}, CookieJar()
    clients: dict[bool, httpx.AsyncClient] = {}

    async def client_for(target: httpx.URL) -> httpx.AsyncClient:
        if (is_direct := is_this_machine(target.host)) not in clients:
            # With a transport of its own, httpx ignores the environment's proxies.
            direct = httpx.AsyncHTTPTransport() if is_direct else None
            clients[is_direct] = await stack.enter_async_context(
                httpx.AsyncClient(headers=headers, cookies=cookies, timeout=None, transport=direct)
            )
        return clients[is_direct]

    request = (await client_for(httpx.URL(url))).build_request("GET", url)
    for _ in range(_MOST_REDIRECTS + 1):
        response = await (await client_for(request.url)).send(request, stream=True)
        stack.push_async_callback(response.aclose)
        if response.next_request is None:
            return response
        request = response.next_request
    raise FileError(f"it cannot be fetched: it redirects more than {_MOST_REDIRECTS} times")
