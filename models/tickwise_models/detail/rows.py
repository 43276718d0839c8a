"""A forecast and its detail as rows of bytes, and back.

A row's layout is stored beside it, and its fields are read by name. So a field may be added or
dropped, if readers give it a default, but never renamed.
"""

import math
import struct
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
from msgspec import Struct

from .quantiles import quantile_name, quantile_values
from .structs import (
    IN_FILLER,
    TREND_NOISE,
    VOLATILITY_NOISE,
    BookState,
    BookStates,
    Cluster,
    EllipsoidRules,
    ForecastDetail,
    Jump,
    Member,
    Refitted,
    RuleErrors,
    RuleSet,
    Score,
    Stays,
    Terms,
)
from .words import REGIME_NAMES, level_of, regime_code, trend_of

# "f5" and "f6" are the leading bytes of a double: its whole range, to 8 and 11 digits.
# "u5" is a count in five bytes.
Codec: TypeAlias = Literal["u1", "u4", "u5", "i8", "f4", "f5", "f6", "f8"]
_Described: TypeAlias = dict[str, tuple[Terms, RuleSet | None]]  # by model

_FORMATS = {"u1": "B", "u4": "I", "i8": "q", "f4": "f", "f8": "d"}
_FORMATS |= {"u5": "5s", "f5": "5s", "f6": "6s"}
_SUMMARY = {"step", "time", "last", "forecast", "lower", "upper", "skill", "has_skill"}
_SUMMARY |= {"volatility", "rule", "regime", "regime_code"}
_DOUBLE = struct.Struct("<d")


def _cut_double(leading: bytes) -> Any:
    return _DOUBLE.unpack(leading.rjust(8, b"\0"))[0]


_FROM_BYTES: dict[str, Callable[[bytes], Any]] = {
    "u5": partial(int.from_bytes, byteorder="little"),
    "f5": _cut_double,
    "f6": _cut_double,
}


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
    horizons: tuple[str, ...] = ()  # a field of one has a name like `forecast@1s`
    horizon_models: tuple[str, ...] = ()
    quantiles: tuple[float, ...] = ()


def struct_of(fields: Sequence[Field], only: Collection[str] | None) -> tuple[str, list[str]]:
    """The `struct` format that reads those fields and skips the rest, and the names of those."""
    parts, names = [], []
    for field in fields:
        own = _FORMATS[field.codec] * math.prod(field.shape)
        is_read = only is None or field.name in only
        parts.append(own if is_read else f"{struct.calcsize(f'<{own}')}x")
        names += [field.name] * is_read
    return "".join(parts), names


class _Unpacker:
    def __init__(self, fields: Sequence[Field], only: Collection[str] | None = None) -> None:
        form, names = struct_of(fields, only)
        self._fields = [
            (f.name, f.shape, math.prod(f.shape), _FROM_BYTES.get(f.codec))
            for f in fields
            if f.name in names
        ]
        self._struct = struct.Struct(f"<{form}")
        self.size = self._struct.size

    def unpack(self, row: bytes, start: int = 0) -> dict[str, Any]:
        flat, values, taken = self._struct.unpack_from(row, start), {}, 0
        for name, shape, count, from_bytes in self._fields:
            some = flat[taken : taken + count]
            taken += count
            if from_bytes:
                some = tuple(map(from_bytes, some))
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
        self._summary = _Unpacker(layout.forecast, _SUMMARY)
        self._rule_parts = [_Unpacker(part) for part in layout.rule_parts]
        self._quantile_names = list(map(quantile_name, layout.quantiles))
        self.size = self._forecast.size + self._detail.size

    def forecast(self, row: bytes) -> dict[str, Any]:
        """The exact fields, and `ready`. `forecasts` and `weights` begin with "no change".

        `horizons` has the same for each horizon.
        """
        values = self._forecast.unpack(row)
        units = values["coordinate_units"] = (
            values.pop("volatility_noise", VOLATILITY_NOISE),
            values.pop("trend_noise", TREND_NOISE),
        )
        centre = values.pop("regime_level", 0.0), values.pop("regime_trend", 0.0)
        is_placed = values["regime"] and self.layout.antecedent != "levels"
        if (code := values.pop("regime_code", None)) is None:  # format 2 named the regime's rule
            words = level_of(centre[0] * units[0]), trend_of(centre[1] * units[1])
            code = regime_code(*words) if is_placed else 0
        values["regime_name"] = REGIME_NAMES[code]
        own = {name: _take_horizon(values, name) for name in self.layout.horizons}
        horizons = {name: self._served(values | fields) for name, fields in own.items()}
        return self._served(values) | {"horizons": horizons}

    def forecast_type(self) -> np.dtype[np.void]:
        """Those fields as they are stored, for many rows at once. A count is its five bytes."""
        kinds = {"u5": "5u1", "f5": "V5", "f6": "V6"}
        fields = self.layout.forecast
        return np.dtype([(f.name, kinds.get(f.codec, f"<{f.codec}"), f.shape) for f in fields])

    def summary(self, row: bytes) -> dict[str, Any]:
        """The few fields of `forecast` that a list of streams shows, and `transform`."""
        values = self._summary.unpack(row)
        if (code := values.get("regime_code")) is None:
            values = self.forecast(row)
        else:
            values["regime_name"] = REGIME_NAMES[code]
            _say_if_ready(values)
        values["transform"] = self.layout.transform
        return values

    def _served(self, values: dict[str, Any]) -> dict[str, Any]:
        values["break_even"] = tuple(values.get("break_even", (math.nan, math.nan)))
        _say_if_ready(values)
        values["forecasts"] = [values["last"], *values["forecasts"]]
        if not values["ready"] or values["caution"] == IN_FILLER:
            values["weights"] = [1.0] + [0.0] * (len(values["weights"]) - 1)
        names, scaled = self._quantile_names, values["quantiles"]
        shortfalls = values.pop("shortfalls", None) or [math.nan] * len(names)
        given = values["forecast"], values["volatility"], scaled + shortfalls
        found = quantile_values(*given, self.layout.transform == "log").tolist()
        values["quantiles"] = dict(zip(names, found, strict=False))
        values["expected_shortfall"] = dict(zip(names, found[len(names) :], strict=True))
        return values

    def detail(
        self, row: bytes, rule_rows: Sequence[bytes], refitted: Mapping[str, Refitted]
    ) -> ForecastDetail:
        """`rule_rows` are the parts of the first rule, then those of the second, and so on."""
        forecast, more = self.forecast(row), self._detail.unpack(row, self._forecast.size)
        layout, rules, horizons = self.layout, self._unpack_rules(more, rule_rows), {}
        for name, served in forecast.pop("horizons").items():
            own = more | _take_horizon(more, name)
            own_rules = _rules(more, [rule | _take_horizon(rule, name) for rule in rules])
            described: _Described = {}
            for model, terms in zip(layout.horizon_models, own["terms"], strict=True):
                summed = Terms(terms, ["reservoir"]) if model == "esn" else Terms(terms[:-1], [])
                described[model] = summed, own_rules if model == "fuzzy" else None
            horizons[name] = _detail(served, own, described)

        described = {}
        for model in layout.models:
            if model in refitted:
                described[model] = refitted[model].explanation, refitted[model].rules
            else:
                summed = Terms(more[f"{model}.terms"], layout.extra_terms[model])
                described[model] = summed, _rules(more, rules) if model == "fuzzy" else None
        return _detail(forecast | {"horizons": horizons, "book": _book(more)}, more, described)

    def _unpack_rules(self, more: Mapping[str, Any], rows: Sequence[bytes]) -> list[dict[str, Any]]:
        parts, rules = self._rule_parts, []
        for k in range(more.get("rules", 0)):
            rule: dict[str, Any] = {}
            for part, row in zip(parts, rows[k * len(parts) : (k + 1) * len(parts)], strict=True):
                rule |= part.unpack(row)
            rules.append(rule)
        return rules


def _say_if_ready(values: dict[str, Any]) -> None:
    values["ready"] = not math.isnan(values["lower"])
    values["has_skill"] = bool(values["has_skill"])
    if not values["ready"]:
        values["volatility"] = math.nan


def _take_horizon(values: dict[str, Any], horizon: str) -> dict[str, Any]:
    """Remove a horizon's fields, and return them under their plain names."""
    names = [name for name in values if name.endswith(f"@{horizon}")]
    return {name.partition("@")[0]: values.pop(name) for name in names}


def _detail(served: dict[str, Any], more: Mapping[str, Any], models: _Described) -> ForecastDetail:
    forecasts, weights = served.pop("forecasts"), served.pop("weights")
    members = {
        name: Member(forecasts[k], weights[k], more["scaled"][k - 1], *described)
        for k, (name, described) in enumerate(models.items(), start=1)
    }
    same = ("evidence", "regime_time", "scale", "inputs", "driver_changes", "scored", "hits")
    recent = more["recent_steps"]
    return ForecastDetail(
        **{name: served[name] for name in served.keys() & ForecastDetail.__struct_fields__},
        **{name: more[name] for name in same},
        rule_coordinates=more["rule_coordinates"],
        baseline=more["baseline"],
        variance_terms=more["variance_terms"],
        price_evidence=more["price_evidence"],
        jump=Jump(*(more[f"jump.{name}"] for name in Jump._fields)),
        naive_weight=weights[0],
        members=members,
        scores=_records(Score, [more[f"score.{name}"] for name in Score._fields]),
        recent_coverage=more["recent_hits"] / recent if recent else math.nan,
        overlap=max(more.get("overlap", 1.0), 1.0),
    )


def _rules(more: Mapping[str, Any], rules: Sequence[Mapping[str, Any]]) -> EllipsoidRules:
    """A rule that was merged into another has left a place whose id is 0."""

    def column(name: str) -> list[Any]:
        return [rule[name] for rule in rules if rule["id"] and name in rule]

    lists = ("activation", "mean", "axes", "variances", "coef", "input_energy")
    return EllipsoidRules(
        regime=sum(rule["id"] != 0 for rule in rules[: more.get("regime_index", 0)]),
        stays=_records(Stays, [column(name) for name in Stays._fields]),
        clusters=_records(Cluster, [column(name) for name in Cluster._fields]),
        errors=_records(RuleErrors, [column(f"error.{name}") for name in RuleErrors._fields]),
        **{name: column(name) for name in (*lists, "words", "merged", "clear")},
    )


def _book(more: Mapping[str, Any]) -> BookStates | None:
    if not more.get("book.state"):
        return None
    states = _records(BookState, [more[f"book.{name}"] for name in BookState._fields])
    return BookStates(more["book.state"], more["book.since"], states)


def _records(kind: Any, columns: Sequence[Sequence[Any]]) -> list[Any]:
    return [kind(*row) for row in zip(*columns, strict=True)]
