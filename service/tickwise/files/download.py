"""Fetches a file over HTTP, within limits of size and time."""

import asyncio
import re
from importlib.metadata import version
from pathlib import Path
from urllib.parse import unquote

from ..errors import FileError

_MIB = 2**20


def is_url(source: object) -> bool:
    return isinstance(source, str) and bool(re.match(r"https?://", source, re.IGNORECASE))


def shown(url: str) -> str:
    """Without its login and its query, where keys go."""
    return re.sub(r"(?<=://)[^/]*@|[?#].*", "", url)


def file_name(url: str) -> str:
    name = unquote(shown(url).rpartition("/")[2])
    return re.sub(r"[^\w=^.+-]", "_", name)[-100:].strip(".") or "download"


def download(url: str, path: Path, most_bytes: int, seconds: float) -> None:
    import httpx

    async def fetch() -> None:
        headers = {"User-Agent": f"tickwise/{version('tickwise')}"}
        async with (
            asyncio.timeout(seconds),  # for all of it, however slowly the bytes come
            httpx.AsyncClient(headers=headers, follow_redirects=True, timeout=None) as client,
            client.stream("GET", url) as response,
        ):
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
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        raise FileError(f"it cannot be fetched: {str(error) or type(error).__name__}") from None
