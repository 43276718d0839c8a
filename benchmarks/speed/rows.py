"""One line of results."""

import math
from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple

from ..tables import verdict


class Row(NamedTuple):
    what: str
    ours: str
    peer: str = ""
    ratio: str = ""
    target: str = ""
    verdict: str = ""


def in_turns(repeats: int, *sides: Callable[[], float]) -> list[list[float]]:
    """Each side's results. They alternate, so that a slow spell of the machine hits them alike."""
    rounds = [[side() for side in sides] for _ in range(repeats)]
    return [list(results) for results in zip(*rounds, strict=True)]


def shown(number: float, unit: str) -> str:
    return f"{number:,.{max(2 - math.floor(math.log10(number)), 0)}f} {unit}"


def compared(
    what: str,
    ours: Sequence[float],
    peer: Sequence[float],
    unit: str,
    *,
    faster_by: float | None = None,
    at_most: float | None = None,
    is_cost: bool = False,
) -> Row:
    """The ratio is the peer's cost over ours, or with `at_most` or `is_cost`, the reverse."""
    ratios = [a / b if at_most or is_cost else b / a for a, b in zip(ours, peer, strict=True)]
    ratio, target, outcome = median(ratios), "", ""
    if at_most:
        target, outcome = f"≤ {at_most:g}", verdict(ratio <= at_most)
    elif faster_by:
        target, outcome = f"≥ {faster_by:g}", verdict(ratio >= faster_by)
    spread = f" ({min(ratios):.3g} to {max(ratios):.3g})" if len(ratios) > 1 else ""
    sides = (shown(median(side), unit) for side in (ours, peer))
    return Row(what, *sides, f"{ratio:.3g}{spread}", target, outcome)
