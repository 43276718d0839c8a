"""A partition as the fields of a checkpoint, and back."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import msgspec
from pydantic import ValidationError

from tickwise_models.numeric.types import Ints

from ..core.config import Config, explain_invalid
from ..errors import StateError
from ..formats.envelope import (
    DRIVER_FIELD,
    ENGINE_FIELD,
    PART_FIELD,
    STREAM_FIELD,
    frame,
    seal,
    unseal,
)
from .drivers import load_driver
from .partition_state import PartitionState, Shared
from .stream import load_stream

_logger = logging.getLogger("tickwise")


class Checkpoint(Iterator[tuple[str, bytes]]):
    """The fields that have changed since the last checkpoint, as of the moment that this began.

    They can be taken a few at a time while the partition moves on: a stream is copied when its
    turn comes, or just before it next changes. An empty field is one to delete.
    """

    def __init__(self, state: PartitionState) -> None:
        assert state.before_change is None, "the last checkpoint is not finished"
        self._state = state
        self._captured: deque[tuple[str, Callable[[], bytes]]] = deque()
        shared = msgspec.msgpack.encode(state.saved_shared())
        self._captured.append((ENGINE_FIELD, partial(frame, shared)))
        for symbol in state.ended - state.streams.keys() - state.shared.isolated.keys():
            self._captured.append((STREAM_FIELD + symbol, bytes))
        for symbol in state.unsaved_drivers:
            self._captured.append((DRIVER_FIELD + symbol, state.drivers[symbol].capture()))
        for name in state.parts.unsaved:
            text = state.parts.texts.get(name)
            save = bytes if text is None else partial(seal, text)
            self._captured.append((PART_FIELD + name, save))
        state.parts.unsaved = set()
        self._waiting = set(state.table.unsaved.nonzero()[0].tolist())
        state.ended, state.unsaved_drivers, state.table.unsaved[:] = set(), set(), False
        state.before_change = self._capture_all

    @property
    def is_finished(self) -> bool:
        return not (self._captured or self._waiting)

    def _capture(self, number: int) -> None:
        stream = self._state.numbered[number]
        self._captured.append((STREAM_FIELD + stream.symbol, stream.capture()))

    def _capture_all(self, numbers: Ints) -> None:
        for number in self._waiting.intersection(numbers.tolist()):
            self._waiting.remove(number)
            self._capture(number)

    def __next__(self) -> tuple[str, bytes]:
        if self.is_finished:
            raise StopIteration
        if not self._captured:
            self._capture(self._waiting.pop())
        name, save = self._captured.popleft()
        if self.is_finished:
            self._state.before_change = None
        return name, save()


def load(fields: Mapping[str, bytes]) -> PartitionState:
    shared = unseal(fields.get(ENGINE_FIELD, b""), "partition", Shared)
    try:
        state = PartitionState(Config.model_validate_json(shared.config))
    except ValidationError as error:
        cause = explain_invalid(error)
        raise StateError(f"its configuration is not one that this release reads: {cause}") from None
    state.resume(shared)
    for name, data in sorted(fields.items()):  # so drivers come before the streams that they drive
        if name.startswith(DRIVER_FIELD):
            _load_driver(state, name.removeprefix(DRIVER_FIELD), data)
        elif name.startswith(STREAM_FIELD):
            _load_stream(state, name.removeprefix(STREAM_FIELD), data)
        elif name.startswith(PART_FIELD):
            _load_part(state, name.removeprefix(PART_FIELD), data)
    state.note_calendars()
    state.unsaved_drivers.clear()
    state.outcome.new_hours = False
    return state


def _load_part(state: PartitionState, name: str, data: bytes) -> None:
    """Without it, its record is refused when the last part comes."""
    if name.partition(":")[2] not in state.shared.gathering.unfinished:
        state.parts.unsaved.add(name)  # to be deleted
        return
    try:
        state.parts.texts[name] = unseal(data, "part", str)
    except StateError as error:
        _logger.error(f"a part of an unfinished import cannot be read: {error}")


def _load_driver(state: PartitionState, symbol: str, data: bytes) -> None:
    try:
        state.add_driver(symbol, load_driver(data))
    except StateError as error:
        state.driver(symbol)  # its streams say that it is missing until its next tick
        _logger.error(f"a driver's checkpoint cannot be read: {error}", extra={"symbol": symbol})


def _load_stream(state: PartitionState, symbol: str, data: bytes) -> None:
    if symbol in state.shared.isolated:
        return
    try:
        parts = load_stream(data)
    except StateError as error:
        state.isolate(symbol, f"its checkpoint cannot be read: {error}")
    else:
        state.reconfigure(state.add(parts), keep_drivers=True)
