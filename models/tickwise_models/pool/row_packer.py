"""Which numbers of a state go in its rows, and how exactly.

A forecast is exact. The numbers that describe it are rounded, since a live series sends them at
every step: to float32 where they have no unit, and else to the leading bytes of a double, which
keep its range. A rule is sent in parts, each only when it has changed.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..detail.rows import Codec, Field
from ..detail.structs import BookState, RuleErrors, Score
from ..numeric import packing
from ..numeric.batch import SERVED, SERVED_ONCE
from ..numeric.blocks import Block, BlockLayout
from ..numeric.types import Floats, Ints, Records

# By field: its codec, and the words of the block that it is read from.
_Sources: TypeAlias = dict[str, tuple[Codec, NDArray[Any]]]
_Words: TypeAlias = Mapping[str, NDArray[Any]]

_USUAL_RULES = 3  # that are prefetched


def _served(words: _Words, step: NDArray[Any], prefix: str = "") -> _Sources:
    """The forecast of the next step, or of the horizon whose arrays have that prefix."""
    return {
        **{name: ("f8", step[name]) for name in SERVED},
        "has_skill": ("u1", step["has_skill"]),
        "volatility": ("f8", step["deviation"]),
        "quantiles": ("f4", words[f"{prefix}ensemble.quantiles.scratch.scaled"]),
        "shortfalls": ("f4", words[f"{prefix}ensemble.quantiles.scratch.shortfalls"]),
        "forecasts": ("f8", words[f"{prefix}ensemble.forecasts"][1:-1]),
        "weights": ("f8", words[f"{prefix}ensemble.blend.weights"]),
    }


def _record(words: _Words, step: NDArray[Any], prefix: str = "") -> _Sources:
    """How those forecasts have done."""
    totals, scores = words[f"{prefix}ensemble.totals"], words[f"{prefix}ensemble.scores"]
    return {
        "evidence": ("f6", step["evidence"]),
        "baseline": ("f5", step["baseline"]),
        "price_evidence": ("f4", step["price_evidence"]),
        "scaled": ("f6", words[f"{prefix}ensemble.blend.forecasts"][1:]),
        **{f"score.{name}": ("f6", scores[name]) for name in Score._fields},
        # Skill is the small difference of two of these, so they are exact.
        **{f"score.{name}": ("f8", scores[name]) for name in ("change_square", "recent_square")},
        "scored": ("u5", totals["scored"]),
        "hits": ("u5", totals["hits"]),
        "recent_steps": ("f5", totals["recent_steps"]),
        "recent_hits": ("f5", totals["recent_hits"]),
    }


def _of_horizon(sources: _Sources, horizon: str) -> _Sources:
    return {f"{name}@{horizon}": source for name, source in sources.items()}


def _forecast(words: _Words, horizons: Sequence[str]) -> _Sources:
    step = words["latest.steps"].reshape(())
    sources: _Sources = {
        "step": ("u5", words["ensemble.latest"]["steps"]),
        "time": ("i8", step["time"]),
        "last": ("f8", step["value"]),
        "level": ("f8", words["ensemble.interval"]["level"]),
        "caution": ("u1", step["caution"]),
        "rule": ("u4", step["rule"]),
        "regime": ("u4", step["regime"]),
        "regime_code": ("u1", step["regime_code"]),
        **{name: ("f8", step[name]) for name in SERVED_ONCE},
        **_served(words, step),
    }
    if len(levels := words["latest.break_even"]):
        sources["break_even"] = ("f8", levels)
    for name in horizons:
        own = words[f"horizon.{name}.steps"].reshape(())
        sources |= _of_horizon(_served(words, own, f"horizon.{name}."), name)
        if len(levels):
            sources[f"break_even@{name}"] = ("f8", words[f"paper.{name}.break_even"])
    return sources


def _detail(words: _Words, compiled: Sequence[str], horizons: Sequence[str]) -> _Sources:
    step, jump = words["latest.steps"].reshape(()), words["features.jumps"]
    sources: _Sources = {
        "jump.size": ("f5", jump["size"]),
        "jump.usual": ("f5", jump["usual"]),
        "jump.age": ("u1", jump["age"]),
        "jump.outcome": ("u1", jump["outcome"]),
        "regime_time": ("i8", step["regime_time"]),
        "scale": ("f5", step["scale"]),
        "inputs": ("f4", words["latest.inputs"]),
        "driver_changes": ("f5", words["features.drivers"]["change"]),
        "rule_coordinates": ("f5", words["latest.rule_coordinates"]),
        "variance_terms": ("f4", words["risk.variance.scratch"]),
        **{f"{name}.terms": ("f4", words[f"scratch.{name}"]) for name in compiled},
        **_record(words, step),
    }
    if len(states := words["features.added.book_states"]):
        book = words["features.added.book"].reshape(())
        sources |= {"book.state": ("u1", book["state"]), "book.since": ("i8", book["since"])}
        sources |= {f"book.{name}": ("f4", states[name]) for name in BookState._fields}
    if "fuzzy" in compiled:
        status = words["fuzzy.clustering.status"]
        sources |= {"rules": ("u1", status["count"]), "regime_index": ("u1", status["regime"])}
    for name in horizons:
        prefix = f"horizon.{name}."
        own = _record(words, words[f"{prefix}steps"].reshape(()), prefix)
        own["terms"] = ("f4", words[f"{prefix}scratch.terms"])
        own["variance_terms"] = ("f4", words[f"variance.{name}.scratch"])
        own["overlap"] = ("f4", words[f"{prefix}clock"]["overlap"])
        sources |= _of_horizon(own, name)
    return sources


def _consequents(words: _Words, coef: str, prefix: str) -> _Sources:
    errors = words[f"{prefix}errors"]
    return {
        "coef": ("f4", words[coef]),
        "input_energy": ("f4", words[f"{prefix}input_energy"]),
        **{f"error.{name}": ("f5", errors[name]) for name in RuleErrors._fields},
    }


def _rule_parts(words: _Words, horizons: Sequence[str]) -> list[_Sources]:
    """From the part that changes least often to those that do whenever the rule is trained."""
    clusters = words["fuzzy.clustering.clusters"]
    counts = ("id", "stays", "next_id", "next_stays")
    parts: list[_Sources] = [
        {
            **{name: ("u4", clusters[name]) for name in counts},
            "since": ("i8", clusters["since"]),
            "stayed": ("u5", clusters["stayed"]),
            "merged": ("u4", words["fuzzy.clustering.merged"]),
            "words": ("u4", words["fuzzy.names.words"]),
            "clear": ("u4", words["fuzzy.scratch.clear"]),
        },
        {
            "axes": ("f4", words["fuzzy.clustering.shapes.axes"]),
            "variances": ("f5", words["fuzzy.clustering.shapes.variances"]),
        },
        {
            "activation": ("f5", words["fuzzy.clustering.activation"]),
            "support": ("f4", clusters["support"]),
            "mean": ("f5", words["fuzzy.clustering.shapes.mean"]),
        },
        _consequents(words, "fuzzy.consequents.coef", "fuzzy."),
    ]
    for name in horizons:
        prefix = f"horizon.{name}.readouts.fuzzy."
        parts[0][f"clear@{name}"] = ("u4", words[f"{prefix}scratch.clear"])
        parts.append(_of_horizon(_consequents(words, f"{prefix}ridge.coef", prefix), name))
    return parts


class _Plan(NamedTuple):
    fields: list[Field]
    numbers: Records
    size: int  # of a row, in bytes
    lines: Ints


def _lines(words: ArrayLike) -> Ints:
    """Enough of those words to reach them all, wherever in a line of the cache a block starts."""
    halves = np.unique(words) // (packing.LINE // 2)
    return np.unique(words)[np.diff(halves, prepend=-1) > 0].astype(np.int64)


def _plan(sources: _Sources, *, by_rule: bool = False) -> _Plan:
    """With `by_rule`, the first axis of each source counts the rules."""
    fields, numbers = [], []
    for name, (codec, source) in sources.items():
        words, stride = source.view(np.int64), 0
        if by_rule:
            words, stride = words[0], source.strides[0] // 8
        kind = packing.HIGH_BYTES if codec in ("f5", "f6") else packing.LOW_BYTES
        kind = packing.SINGLE if codec == "f4" else kind
        fields.append(Field(name, codec, words.shape))
        numbers += [(word, stride, kind, int(codec[1]), 0) for word in words.ravel().tolist()]
    planned = np.array(numbers, packing.NUMBER)
    return _Plan(fields, planned, int(planned["width"].sum()), _lines(planned["source"]))


def _items(parts: Sequence[_Plan], total: int, digests: int) -> packing.Items:
    numbers = np.concatenate([part.numbers for part in parts], dtype=packing.NUMBER)
    numbers["factor"] = np.random.RandomState(0).randint(2**62, size=len(numbers)) * 2 + 1
    stops = np.cumsum([len(part.numbers) for part in parts]).tolist()
    spans = [(stop - len(p.numbers), stop, p.size) for p, stop in zip(parts, stops, strict=True)]
    usual = numbers["source"] + np.arange(_USUAL_RULES)[:, None] * numbers["stride"]
    reached = [*usual.flat, total, *range(digests, digests + _USUAL_RULES * len(parts))]
    return packing.Items(total, digests, numbers, np.array(spans, packing.PART), _lines(reached))


class RuleRows(NamedTuple):
    """One part of some rules."""

    rows: NDArray[np.uint8]  # (changes, bytes)
    series: Ints  # (changes,): an index into the offsets that were given
    positions: Ints  # (changes,): among the rule rows of that series


class RowPacker:
    """Packs the rows of a pool's series. It keeps notes in each block, after the state."""

    def __init__(
        self, layout: BlockLayout, compiled: Sequence[str], horizons: Sequence[str]
    ) -> None:
        words = layout.arrays(np.arange(layout.words, dtype=np.uint64))  # each holds its own index
        forecast, detail = _forecast(words, horizons), _detail(words, compiled, horizons)
        self.forecast, self.detail = _plan(forecast).fields, _plan(detail).fields
        self._row = _plan(forecast | detail)
        pace, time = words["features.pace.status"]["current"], forecast["time"]
        self._clock = _plan({"time": time, "pace": ("f8", pace)})
        self.words, self._capacity, parts = layout.words, 0, []
        if "fuzzy" in compiled:
            parts = [_plan(sources, by_rule=True) for sources in _rule_parts(words, horizons)]
            self._capacity = len(words["fuzzy.clustering.clusters"])
            self._rules = _items(parts, int(words["fuzzy.clustering.status"]["count"]), self.words)
            self.words += self._capacity * len(parts)
        self.rule_parts, self._sizes = [part.fields for part in parts], [p.size for p in parts]
        self._notes = slice(layout.words, self.words)
        self.first = self.new_block()

    def new_block(self) -> Block:
        """Room for a state, with notes that say that no rule has been packed."""
        return np.zeros(self.words, np.uint64)

    def _pack(self, plan: _Plan, offsets: Ints, gap: int = 0) -> NDArray[np.uint8]:
        packed = np.empty(len(offsets) * (gap + plan.size) + packing.SPARE_BYTES, np.uint8)
        packing.pack_rows(self.first, offsets, plan.numbers, plan.lines, gap, packed)
        return packed[: -packing.SPARE_BYTES].reshape(len(offsets), gap + plan.size)

    def rows(self, offsets: Ints, gap: int = 0) -> NDArray[np.uint8]:
        """(series, gap + bytes). The gap is for the caller to fill."""
        return self._pack(self._row, offsets, gap)

    def clocks(self, offsets: Ints) -> tuple[Ints, Floats]:
        """The time of each series' last step, and the present gap between its steps."""
        packed = self._pack(self._clock, offsets)
        return packed.view("<i8")[:, 0], packed.view("<f8")[:, 1]

    def changed_rules(self, offsets: Ints) -> list[RuleRows]:
        """The rule rows that differ from those that the last call gave, if any did."""
        if not (parts := len(self._sizes)):
            return []
        most = len(offsets) * self._capacity
        changes = packing.Changes(
            np.zeros(parts, np.int64),
            np.empty((parts, most * max(self._sizes) + packing.SPARE_BYTES), np.uint8),
            np.empty((parts, 2, most), np.int64),
        )
        packing.pack_changes(self.first, offsets, self._rules, changes)
        found = []
        for part, (count, size) in enumerate(
            zip(changes.counts.tolist(), self._sizes, strict=True)
        ):
            if count:
                rows, (series, rules) = changes.rows[part], changes.origins[part, :, :count]
                rows = rows[: count * size].reshape(count, size)
                found.append(RuleRows(rows, series, rules * parts + part))
        return found

    def all_rules(self, block: Block) -> list[bytes]:
        """Every rule row of one series, in order. Its block is left as it is."""
        unnoted = self.new_block()
        unnoted[: self._notes.start] = block[: self._notes.start]
        rows: dict[int, bytes] = {}
        for part in self.changed_rules(np.array([self.offset_of(unnoted)])):
            rows |= dict(zip(part.positions.tolist(), map(bytes, part.rows), strict=True))
        return [rows[position] for position in range(len(rows))]

    def offset_of(self, block: Block) -> int:
        return int(block.ctypes.data - self.first.ctypes.data)
