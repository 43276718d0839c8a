"""Which numbers the estimators accept."""

from collections.abc import Mapping
from typing import Any

LARGEST = 1e100  # squares, and sums of them, must stay finite


def check_number(label: str, value: Any) -> None:
    try:
        usable = -LARGEST < float(value + 0.0) < LARGEST
    except TypeError:
        raise TypeError(f"{label} must be a number, not {value!r}") from None
    if not usable:
        raise ValueError(f"{label} must be finite and under {LARGEST:g} in size, not {value!r}")


def check_features(x: Mapping[Any, Any]) -> None:
    for name, value in x.items():
        check_number(f"feature {name!r}", value)
