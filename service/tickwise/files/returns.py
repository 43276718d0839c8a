"""Notices a column of returns, and compounds one into prices.

Taken for a price, a high return is followed by a fall, and that looks like skill.
"""

import numpy as np
from numpy.typing import NDArray

from ..core.tick_fields import MAX_VALUE
from ..core.times import format_time
from ..errors import FileError
from .choice import Choice
from .spool import Spool

_BASE = 100.0
_FEWEST = 20  # values, to tell by their behaviour alone
_ADVICE = (
    "--values returns (0.01 is 1%), --values percent or --values log-returns compounds them into "
    "prices, and --values prices takes them as they are"
)


def as_prices(spool: Spool, choice: Choice, notes: list[str]) -> Spool:
    """The rows must be in order. Each symbol's are compounded apart."""
    if choice.kind == "prices" or len(choice.values) > 1:
        return spool
    first = next(spool.chunks())
    has_symbols = "symbol" in choice.optional
    values = first["value"][first["symbol"] == first["symbol"][0] if has_symbols else slice(None)]
    if choice.kind is None:
        if _are_returns(values, choice.label_says):
            if not choice.is_driver:
                raise FileError(
                    "its values look like returns or changes, which would show a skill that is "
                    f"not there if they were forecast as prices; {_ADVICE}"
                )
            notes.append("its values look like returns, and were taken as they are (see --values)")
        return spool
    if values.min() > (50 if choice.kind == "percent" else 0.5):
        raise FileError(
            f"--values {choice.kind}: none is below {values.min():g}, so they are prices, or gross "
            "returns from which 1 or 100 must first be taken"
        )
    notes.append(f"compounded its values, as {choice.kind}, into prices that start from {_BASE:g}")
    compounded, totals = Spool(spool.dtype), dict[int, float]()
    compounded.moved = spool.moved
    for rows in map(np.copy, spool.chunks()):
        logs = _log_returns(rows["value"], rows["time"], choice.kind)
        symbols = rows["symbol"] if has_symbols else np.zeros(len(rows), int)
        order = np.argsort(symbols, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(symbols[order])) + 1):
            logs[own[0]] += totals.get(symbols[own[0]], 0.0)
            logs[own] = logs[own].cumsum()
            totals[symbols[own[0]]] = logs[own[-1]]
        if np.abs(logs).max() > np.log(MAX_VALUE / _BASE):
            raise FileError(f"--values {choice.kind}: they compound beyond any price; see --values")
        rows["value"] = _BASE * np.exp(logs)
        compounded.add(rows)
    return compounded


def _are_returns(values: NDArray[np.float64], label_says: str | None) -> bool:
    """They lie on both sides of zero, and unlike a spread, one says little of the next."""
    values = values[values != 0]
    if label_says == "returns" and (values < 0).sum() > 0.05 * len(values):
        return True  # also where they overlap, and so persist
    if len(values) < _FEWEST:
        return bool(label_says and (values < 0).any())
    # For independent values a step is 1.4 times the spread, and at a correlation of 0.5 it is 1.
    step, spread = np.median(np.abs(np.diff(values))), np.median(np.abs(values - np.median(values)))
    if label_says:
        return bool(step > 0.7 * spread)
    return bool(step > spread and 0.15 < (values < 0).mean() < 0.85)


def _log_returns(
    values: NDArray[np.float64], times: NDArray[np.int64], kind: str
) -> NDArray[np.float64]:
    if kind == "log-returns":
        return values.copy()
    shares = values / 100 if kind == "percent" else values
    if shares[worst := shares.argmin()] <= -1:
        advice = "; if they are in per cent, pass --values percent" * (kind == "returns")
        raise FileError(
            f"--values {kind}: {values[worst]:g} at {format_time(int(times[worst]))} would lose "
            f"everything{advice}"
        )
    return np.log1p(shares)
