"""From each version of sealed state to the next. They work on plain data, and never change."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import cramjam
import numpy as np

Kind: TypeAlias = Literal["partition", "stream", "driver", "export", "part"]
_Content: TypeAlias = dict[str, Any]


def _stream_from_1(old: _Content) -> _Content:
    """Its arrays were one LZ4 block, which changed whole when any of them did."""
    try:
        arrays = bytes(cramjam.lz4.decompress_block(old["arrays"])) if old.get("layout") else b""
    except cramjam.DecompressionError:
        raise ValueError("its arrays cannot be decompressed") from None
    progress = old["ledger"]
    progress["order"] = progress.pop("gate")
    saved = {"settings": old["settings"], "layout": old.get("layout", b""), "arrays": arrays}
    return saved | {"arrays_version": 1, "added_inputs": [], "progress": progress}


def _driver_from_1(old: _Content) -> _Content:
    """Its values were three lists, so that adding one moved all that came after the first."""
    rows = np.empty(len(old["known"]), [("known", "<i8"), ("times", "<i8"), ("values", "<f8")])
    for name in ("known", "times", "values"):
        rows[name] = old.pop(name)
    old["order"] = old.pop("gate")
    return {"rows": rows.tobytes(), "history": old}


# By the version that they start from. A kind that is not named is the same in the next.
_MIGRATIONS: dict[int, dict[Kind, Callable[[_Content], _Content]]] = {
    1: {"stream": _stream_from_1, "driver": _driver_from_1},
}


def migrated(content: _Content, kind: Kind, version: int) -> _Content:
    for since, by_kind in _MIGRATIONS.items():
        if version <= since and kind in by_kind:
            content = by_kind[kind](content)
    return content
