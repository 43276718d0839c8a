"""`state import`: checks a whole backup against a service, and only then sends it."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

from ..core.config import Config
from ..engine import Engine
from ..errors import ConfigError, ServiceError, StateError
from ..formats.backup import Member, read_backup
from ..formats.export import StreamExport, read_label
from ..formats.records import Import, Reset
from ..ticklog.sender import default_partition
from .admin import Admin

_HALTS = ("gap", "checkpoint", "record")
_NAMED = 10  # symbols in one message


def choose(file: Path, symbols: Sequence[str], notice: Callable[[str], None]) -> list[str]:
    """The symbols to import, in the file's order. With none given, all that can be read."""
    held = []
    for export, _ in read_backup(file):
        try:
            held.append(read_label(export.stream).symbol)
        except StateError as error:
            notice(f"{export.symbol} was already unreadable when it was exported: {error}")
    if absent := set(symbols).difference(held):
        raise StateError(f"{file} holds no readable state of {min(absent)}")
    wanted = set(symbols or held)
    return [symbol for symbol in held if symbol in wanted]


def _members(file: Path, chosen: Collection[str]) -> Iterator[Member]:
    wanted = set(chosen)
    return (member for member in read_backup(file) if member.export.symbol in wanted)


def check_service(admin: Admin, chosen: Sequence[str], *, replace: bool) -> Config:
    """Raise ServiceError unless it has room for them all. Return its configuration."""
    config, (readable, unreadable) = admin.config(), admin.symbols()
    listed = {*readable, *unreadable}
    if not replace and (taken := listed.intersection(chosen)):
        raise ServiceError(
            f"the service already has {min(taken)}, so nothing was imported; "
            "pass --replace to discard what it has learned"
        )
    status = admin.with_retries(admin.status)
    for problem in status.problems:
        if problem.kind in _HALTS:
            raise ServiceError(f"nothing was imported, because {problem.detail}")
    isolated = {problem.symbol for problem in status.problems if problem.kind == "isolated"}
    counts = Counter({each.partition: each.streams for each in status.partitions})
    for symbol in chosen:
        # A stream that has had no step yet is not listed, but has its place.
        if symbol in isolated or not (symbol in listed or admin.stream_status(symbol)):
            counts[home := default_partition(symbol, len(status.partitions))] += 1
            if counts[home] > config.max_streams:
                raise ServiceError(
                    f"{symbol} would take partition {home} past max_streams, which is "
                    f"{config.max_streams:,}, so nothing was imported; raise it, or pass --symbol"
                )
    return config


def check_streams(
    admin: Admin, file: Path, chosen: Sequence[str], config: Config, progress: Callable[[int], None]
) -> None:
    """Import each into a local engine that has the same configuration, and offer it to the API."""
    engine = Engine(config)
    for export, packed in _members(file, chosen):
        try:
            if export.driver:
                engine.control(Import(StreamExport(export.symbol, driver=export.driver).pack()), 0)
            engine.control(Import(packed), 0)
            engine.control(Reset(export.symbol), 0)
            engine.flush()
            admin.check_import(export.symbol, packed)
        except (ConfigError, ServiceError, StateError, ValueError) as error:
            why = " ".join(str(error).split())
            raise StateError(
                f"{export.symbol} cannot be imported, so nothing was: {why}. --symbol picks others"
            ) from None
        progress(1)


def send(admin: Admin, file: Path, chosen: Sequence[str], progress: Callable[[int], None]) -> None:
    for done, (export, packed) in enumerate(_members(file, chosen)):
        try:
            admin.import_stream(export, packed)
        except ServiceError as error:
            raise ServiceError(
                f"the import stopped at {export.symbol}: {error}. "
                f"Imported: {_named(chosen[:done])}. Not tried: {_named(chosen[done + 1 :])}",
                error.status,
            ) from None
        progress(1)


def _named(symbols: Sequence[str]) -> str:
    if len(symbols) > _NAMED:
        return f"the backup's {len(symbols):,} from {symbols[0]} to {symbols[-1]}"
    return ", ".join(symbols) or "none"
