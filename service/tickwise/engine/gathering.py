"""Gathers the parts of large records, which may come among ticks and the parts of others.

A record takes effect at its last part, or is refused there. One whose sender gave up has no last
part, and was never acknowledged, so it is dropped without a word.
"""

from msgspec import Struct, field

from ..core.times import MINUTE
from ..errors import StateError
from ..formats import records
from ..formats.parts import Whole, join_parts

MOST_BYTES = 768 * 2**20  # two of the largest imports; beyond it, the idlest record is dropped
MOST_RECORDS = 256
MOST_PARTS = 20_000  # of one record
PATIENCE = 10 * MINUTE  # for a record's next part, by the log's clock

_KEPT_IDS = 100


class Unfinished(Struct):
    count: int
    due: int = 0  # the log time at which it is dropped
    size: int = 0
    gathered: int = 0


class Gathering(Struct):
    """All but the parts' texts, each of which is a field of the checkpoint."""

    unfinished: dict[str, Unfinished] = field(default_factory=dict)  # by id, the idlest first
    finished: list[str] = field(default_factory=list)  # the last ids, since a log may repeat one


class Parts:
    def __init__(self, saved: Gathering) -> None:
        self._saved, self._unfinished = saved, saved.unfinished
        self.texts: dict[str, str] = {}  # by index and id
        self.unsaved: set[str] = set()  # those that have come or gone since the last checkpoint

    def add(self, part: records.Part, now: int) -> Whole | None:
        """Return the record that this part completes, if it does."""
        if not part.index < part.count <= MOST_PARTS:
            raise StateError(f"it is part {part.index + 1} of {part.count}")
        self.expire(now)
        record = self._unfinished.get(part.id) or Unfinished(part.count)
        if part.id in self._saved.finished or part.index < record.gathered:
            return None
        is_next = (part.index, part.count) == (record.gathered, record.count)
        if part.index == part.count - 1:
            self._saved.finished = [*self._saved.finished, part.id][-_KEPT_IDS:]
            texts = self._drop(part.id)
            if not is_next or len(texts) != part.index:
                raise StateError(
                    "some of its earlier parts are missing, or were dropped after a long pause or "
                    "for lack of room. Send it again"
                )
            return join_parts([*texts, part.text])
        if is_next:
            self._keep(record, part, now)
        return None

    def _keep(self, record: Unfinished, part: records.Part, now: int) -> None:
        self.texts[name := f"{part.index}:{part.id}"] = part.text
        self.unsaved.add(name)
        record.due, record.gathered = now + PATIENCE, part.index + 1
        record.size += len(part.text)
        unfinished = self._unfinished
        unfinished.pop(part.id, None)
        unfinished[part.id] = record
        while (
            len(unfinished) > MOST_RECORDS
            or sum(each.size for each in unfinished.values()) > MOST_BYTES
        ):
            self._drop(next(iter(unfinished)))

    def _drop(self, record_id: str) -> list[str]:
        record = self._unfinished.pop(record_id, None)
        names = [f"{index}:{record_id}" for index in range(record.gathered if record else 0)]
        self.unsaved.update(names)
        return [self.texts.pop(name) for name in names if name in self.texts]

    def expire(self, now: int) -> None:
        for record_id in [name for name, each in self._unfinished.items() if each.due <= now]:
            self._drop(record_id)

    def next_due(self) -> int | None:
        return min((each.due for each in self._unfinished.values()), default=None)
