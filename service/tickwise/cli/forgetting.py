"""What `state reset` shows, asks and does."""

import sys

import typer

from ..core.panel import some_of
from ..errors import ServiceError
from ..schemas import ForgottenStream
from ..sources.admin import Admin
from .terminal import counted, notice


def forget(
    admin: Admin, patterns: list[str], silent_for: str | None, *, dry_run: bool, may_ask: bool
) -> None:
    """It forgets only streams that it has shown."""
    try:
        found = admin.resets(match=patterns, silent_for=silent_for, dry_run=True)
    except ServiceError as error:
        if error.status != 404 or patterns[1:] or silent_for or dry_run:
            raise
        admin.reset(patterns[0])  # the service is of an earlier release
        print(f"{patterns[0]} is forgotten")
        return
    if unknown := [name for name in found.unmatched if "*" not in name]:
        raise ServiceError(f"unknown symbol {unknown[0]!r}, so nothing is forgotten", 404)
    for pattern in found.unmatched:
        notice(f"no stream matches {pattern!r}")
    symbols = [stream.symbol for stream in found.streams]
    is_named = symbols == sorted(set(patterns)) and not (silent_for or dry_run)
    for stream in found.streams:
        if not is_named:
            print(_describe(stream))
        if stream.drives:
            notice(_warning(stream, keeps_values=silent_for is not None))
    if dry_run or not symbols:
        print(f"{counted(len(symbols), 'stream')} {'would be ' if dry_run else ''}forgotten")
        return
    if may_ask and not is_named and sys.stdin.isatty():
        typer.confirm(f"Forget {counted(len(symbols), 'stream')}?", abort=True, err=True)
    admin.settle(admin.resets(symbols=symbols, silent_for=silent_for))
    if silent_for is not None and (spared := admin.resets(symbols=symbols, dry_run=True).streams):
        live = {stream.symbol for stream in spared}
        notice(f"{some_of(sorted(live), 10)} had a tick meanwhile")
        symbols = [symbol for symbol in symbols if symbol not in live]
    what = f"{symbols[0]} is" if len(symbols) == 1 else f"{len(symbols):,} streams are"
    print(f"{what} forgotten")


def _describe(stream: ForgottenStream) -> str:
    heard = f", last tick logged at {stream.heard_at:%Y-%m-%dT%H:%M:%SZ}" if stream.heard_at else ""
    return f"{stream.symbol}: {counted(stream.step, 'step')}{heard}"


def _warning(stream: ForgottenStream, *, keeps_values: bool) -> str:
    then = "Its values as a driver are kept" if keeps_values else "They lack it until its next tick"
    return f"warning: {stream.symbol} is a driver of {some_of(stream.drives, 10)}. {then}"
