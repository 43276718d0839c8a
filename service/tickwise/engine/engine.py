"""Applies a partition's records, in order."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..core.columns import TickColumns
from ..core.config import Config
from ..core.ticks import parse_tick
from ..errors import ConfigError, StateError
from ..formats import records
from ..formats.batches import Logged, LoggedControl, LoggedTicks, Message, Refusal, decode_batch
from ..formats.published import Problem, Reject, StreamStatus
from . import checkpoint, controls
from .admission import Admission, close_bars
from .learning import learn
from .outcome import Outcome
from .partition_state import PartitionState
from .table import NEVER

_KEPT_MESSAGE = 512  # bytes of a refused message

_CONTROLS: dict[type, Callable[[PartitionState, Any], None]] = {
    records.Settings: controls.reconfigure,
    records.Feed: controls.begin_feed,
    records.Reset: controls.reset,
    records.Import: controls.take_import,
}


class Engine:
    """Apply records in log order, in batches of any size: the numbers are the same."""

    def __init__(self, start: Config | PartitionState) -> None:
        self.state = state = start if isinstance(start, PartitionState) else PartitionState(start)
        self.shared, self.streams, self.drivers = state.shared, state.streams, state.drivers

    @property
    def config(self) -> Config:
        return self.state.config

    def apply(self, messages: Sequence[Message]) -> None:
        """Raises NewerFormat, having applied none, if one is from a later release."""
        self.apply_decoded(decode_batch(messages))

    def apply_decoded(self, batch: Sequence[Logged]) -> None:
        for logged in batch:
            if isinstance(logged, LoggedTicks):
                self._apply_ticks(logged)
                continue
            try:
                self.control(logged.record, logged.message[1])
            except (ConfigError, StateError, ValueError) as error:
                detail = f"it is not a valid control record: {error}"
                self._reject(Refusal("invalid", detail, None), logged.message)

    def _apply_ticks(self, logged: LoggedTicks) -> None:
        messages = logged.messages
        appended = np.array([message[1] for message in messages], np.int64)
        admitted = Admission(self.state, logged.ticks, appended, logged.refusals, logged.copies)
        for row, refusal in sorted((logged.refusals | admitted.refusals).items()):
            had_stream = admitted.started.get(refusal.symbol or "", 0) <= row
            self._reject(refusal, messages[row], of_stream=had_stream)
        for row in admitted.news:
            if row not in logged.copied:
                tick = parse_tick(messages[row][2])
                tick.time = admitted.times.item(row)
                self.state.outcome.to_copy.append((messages[row][0], tick))
        learn(self.state, admitted.steps)

    def take(self, ticks: TickColumns, appended: int) -> list[Refusal]:
        """Learn ticks that come from no log, and return why those that were refused were."""
        admitted = Admission(self.state, ticks, np.full(len(ticks), appended), (), {})
        learn(self.state, admitted.steps)
        return [refusal for _, refusal in sorted(admitted.refusals.items())]

    def _reject(self, refusal: Refusal, message: Message, *, of_stream: bool = False) -> None:
        reason, detail, symbol, kept = refusal
        offset, appended, data = message
        counts = [self.shared.rejected]
        if of_stream and symbol in self.streams:
            stream = self.state.touch(symbol)
            self.state.table.status_unsent[stream.number] = True
            counts.append(stream.rejected)
        for count in counts:
            count[reason] = count.get(reason, 0) + 1
        text = (data if kept is None else kept)[:_KEPT_MESSAGE].decode(errors="backslashreplace")
        self.state.outcome.rejects.append(Reject(reason, detail, symbol, text, offset, appended))

    def control(self, record: records.Control, appended: int) -> None:
        """Apply one of Tickwise's own records that holds no tick."""
        if isinstance(record, records.Heartbeat):
            learn(self.state, close_bars(self.state, appended))
        else:
            _CONTROLS[type(record)](self.state, record)

    def next_bar_due(self) -> int | None:
        """The earliest log time at which a heartbeat would close a bar."""
        due = int(self.state.table.bar_due.min(initial=NEVER))
        return None if due == NEVER else due

    def disown(self, published: Mapping[str, StreamStatus]) -> None:
        controls.disown(self.state, published)

    def flush(self) -> Outcome:
        """All that the records since the last flush led to."""
        state = self.state
        outcome, state.outcome = state.outcome, Outcome()
        outcome.touched = state.table.touched.nonzero()[0]
        state.table.touched[outcome.touched] = False
        return outcome

    def may_wait(self, batch: Sequence[Logged]) -> bool:
        """Whether applying a batch could have to wait for a refit, or for a kernel to compile."""
        state = self.state
        has_controls = any(isinstance(logged, LoggedControl) for logged in batch)
        return has_controls or state.config_refits or bool(state.table.refits.any())

    def problems(self) -> list[Problem]:
        found = [
            Problem("isolated", f"{why}. Its stored state is kept; import or reset it", symbol)
            for symbol, why in self.shared.isolated.items()
        ]
        for symbol, stream in self.streams.items():
            if stream.pending_settings:
                detail = (
                    f"it has learned with other settings ({', '.join(stream.pending_settings)}) "
                    "and keeps them until `tickwise feed --replace` or `tickwise state reset`"
                )
                found.append(Problem("settings", detail, symbol))
        return found

    def begin_checkpoint(self) -> checkpoint.Checkpoint:
        return checkpoint.Checkpoint(self.state)

    def save(self) -> dict[str, bytes]:
        """A whole checkpoint at once."""
        return dict(self.begin_checkpoint())

    @classmethod
    def load(cls, fields: Mapping[str, bytes]) -> Self:
        """Resume from a checkpoint. A stream that cannot be read is isolated."""
        return cls(checkpoint.load(fields))
