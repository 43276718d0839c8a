"""A forecast and its detail as rows of bytes, and back.

A row's layout is stored beside it, and its fields are read by name. So a field may be added, if
readers give it a default, but never renamed or dropped.
"""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from msgspec import Struct

from .structs import (
    IN_FILLER,
    Cluster,
    EllipsoidRules,
    ForecastDetail,
    Jump,
    Member,
    Refitted,
    RuleErrors,
    Score,
    Terms,
)

# "f5" and "f6" are the leading bytes of a double: its whole range, to 8 and 11 digits.
Codec: TypeAlias = Literal["u1", "u4", "i8", "f4", "f5", "f6", "f8"]

_FORMATS = {"u1": "B", "u4": "I", "i8": "q", "f4": "f", "f5": "5s", "f6": "6s", "f8": "d"}
_DOUBLE = struct.Struct("<d")


class Field(Struct, array_like=True, frozen=True):
    name: str
    codec: Codec
    shape: tuple[int, ...]


class RowLayout(Struct, frozen=True):
    """A series' row holds `forecast`, then `detail`. Each fuzzy rule has a row for each part."""

    models: tuple[str, ...]
    transform: str
    antecedent: str
    lags: int
    added_inputs: tuple[str, ...]
    extra_terms: dict[str, list[str]]  # of each compiled member
    forecast: list[Field]
    detail: list[Field]
    rule_parts: list[list[Field]]


class _Unpacker:
    def __init__(self, fields: Sequence[Field]) -> None:
        self._fields = [
            (f.name, f.shape, math.prod(f.shape), f.codec in ("f5", "f6")) for f in fields
        ]
        self._struct = struct.Struct(
            "<" + "".join(_FORMATS[field.codec] * math.prod(field.shape) for field in fields)
        )
        self.size = self._struct.size

    def unpack(self, row: bytes, start: int = 0) -> dict[str, Any]:
        flat, values, taken = self._struct.unpack_from(row, start), {}, 0
        for name, shape, count, is_cut in self._fields:
            some = flat[taken : taken + count]
            taken += count
            if is_cut:
                some = tuple(_DOUBLE.unpack(number.rjust(8, b"\0"))[0] for number in some)
            if len(shape) > 1:
                values[name] = np.reshape(some, shape).tolist()
            else:
                values[name] = list(some) if shape else some[0]
        return values


class RowReader:
    """Reads the rows of one layout."""

    def __init__(self, layout: RowLayout) -> None:
        self.layout = layout
        self._forecast, self._detail = _Unpacker(layout.forecast), _Unpacker(layout.detail)
        self._rule_parts = [_Unpacker(part) for part in layout.rule_parts]
        self.size = self._forecast.size + self._detail.size

    def forecast(self, row: bytes) -> dict[str, Any]:
        """The exact fields, and `ready`. `forecasts` and `weights` begin with "no change"."""
        values = self._forecast.unpack(row)
        values["ready"] = not math.isnan(values["lower"])
        values["has_skill"] = bool(values["has_skill"])
        values["forecasts"].insert(0, values["last"])
        if not values["ready"] or values["caution"] == IN_FILLER:
            values["weights"] = [1.0] + [0.0] * len(self.layout.models)
        return values

    def detail(
        self, row: bytes, rule_rows: Sequence[bytes], refitted: Mapping[str, Refitted]
    ) -> ForecastDetail:
        """`rule_rows` are the parts of the first rule, then those of the second, and so on."""
        forecast, more = self.forecast(row), self._detail.unpack(row, self._forecast.size)
        forecasts, weights = forecast.pop("forecasts"), forecast.pop("weights")
        members = {}
        for k, name in enumerate(self.layout.models, start=1):
            numbers = forecasts[k], weights[k], more["scaled"][k - 1]
            if name in refitted:
                members[name] = Member(*numbers, refitted[name].explanation, refitted[name].rules)
            else:
                terms = Terms(more[f"{name}.terms"], self.layout.extra_terms[name])
                rules = self._rules(more, rule_rows) if name == "fuzzy" else None
                members[name] = Member(*numbers, terms, rules)
        same = ("evidence", "regime_time", "scale", "inputs", "driver_changes", "scored", "hits")
        recent = more["recent_steps"]
        return ForecastDetail(
            **forecast,
            **{name: more[name] for name in same},
            rule_coordinates=more["rule_coordinates"],
            coordinate_units=(more["volatility_noise"], more["trend_noise"]),
            price_evidence=more["price_evidence"],
            jump=Jump(*(more[f"jump.{name}"] for name in Jump._fields)),
            naive_weight=weights[0],
            members=members,
            scores=_records(Score, [more[f"score.{name}"] for name in Score._fields]),
            recent_coverage=more["recent_hits"] / recent if recent else math.nan,
        )

    def _rules(self, detail: Mapping[str, Any], rows: Sequence[bytes]) -> EllipsoidRules:
        parts, rules = self._rule_parts, []
        for k in range(detail["rules"]):
            rule: dict[str, Any] = {}
            for part, row in zip(parts, rows[k * len(parts) : (k + 1) * len(parts)], strict=True):
                rule |= part.unpack(row)
            rules.append(rule)

        def column(name: str) -> list[Any]:
            return [rule[name] for rule in rules]

        lists = ("activation", "mean", "axes", "variances", "coef", "input_energy")
        return EllipsoidRules(
            regime=detail["regime_index"],
            clusters=_records(Cluster, [column(name) for name in Cluster._fields]),
            errors=_records(RuleErrors, [column(f"error.{name}") for name in RuleErrors._fields]),
            **{name: column(name) for name in lists},
        )


def _records(kind: Any, columns: Sequence[Sequence[Any]]) -> list[Any]:
    return [kind(*row) for row in zip(*columns, strict=True)]
