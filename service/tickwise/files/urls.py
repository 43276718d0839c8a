"""Tells a URL from a path, and names it."""

import re
from urllib.parse import unquote


def is_url(source: object) -> bool:
    return isinstance(source, str) and bool(re.match(r"https?://", source, re.IGNORECASE))


def shown(url: str) -> str:
    """Without its login and its query, where keys go."""
    return re.sub(r"(?<=://)[^/]*@|[?#].*", "", url)


def file_name(url: str) -> str:
    name = unquote(shown(url).rpartition("/")[2])
    return re.sub(r"[^\w=^.+-]", "_", name)[-100:].strip(".") or "download"
