"""Counts and keeps what a batch's admission has refused or left out."""

from bisect import bisect_left

import numpy as np

from ..formats.batches import LoggedTicks, Message, Refusal
from ..formats.published import Reject
from ..formats.records import KEPT_MESSAGE
from .admission import Admission
from .losses import Losses, cause_of
from .partition_state import PartitionState
from .stream import StreamState


def reject_rows(state: PartitionState, logged: LoggedTicks, admitted: Admission) -> None:
    """Each counts as of its own row, so that the batching changes nothing."""
    size, accepted = len(logged.messages), admitted.accepted.tolist()
    by_stream = np.sort(admitted.numbers[accepted] * size + admitted.accepted).tolist()

    def stream_at(row: int, symbol: str | None) -> StreamState | None:
        if symbol is None or symbol not in state.streams or admitted.started.get(symbol, 0) > row:
            return None
        stream = state.touch(symbol)
        state.table.status_unsent[stream.number] = True
        return stream

    for row, refusal in sorted((logged.refusals | admitted.refusals).items()):
        reject(state, refusal, logged.messages[row])
        if stream := stream_at(row, refusal.symbol):
            _count(stream.rejected, refusal.reason)
        if not cause_of(refusal):
            continue
        if stream:
            first = stream.number * size
            later = bisect_left(by_stream, first + size) - bisect_left(by_stream, first + row)
            stream.losses = stream.losses or Losses()
            stream.losses.add(refusal, stream.accepted - later)
            state.table.may_be_refusing[stream.number] = True
        else:
            later = len(accepted) - bisect_left(accepted, row)
            state.shared.losses = state.shared.losses or Losses()
            state.shared.losses.add(refusal, state.shared.accepted - later)

    for row, names in logged.ignored.items():
        stream = stream_at(row, logged.ticks.symbols[row])
        for name in names:
            state.count_ignored(name, stream)


def reject(state: PartitionState, refusal: Refusal, message: Message) -> None:
    offset, appended, data = message
    _count(state.shared.rejected, refusal.reason)
    kept = data if refusal.text is None else refusal.text
    text = kept[:KEPT_MESSAGE].decode(errors="backslashreplace")
    state.outcome.rejects.append(Reject(*refusal[:3], text, offset, appended))


def _count(counts: dict[str, int], name: str) -> None:
    counts[name] = counts.get(name, 0) + 1
