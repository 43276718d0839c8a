"""What `feed` says of each stream."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..core.series import Series
    from ..sources.feeding import Tally
    from ..sources.replacing import Replaced


def print_tally(tally: "Tally") -> None:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in tally.refused.items())
    print(
        f"{tally.symbol}: {tally.learned:,} learned, {tally.known:,} already known, "
        f"{sum(tally.refused.values()):,} refused{f' ({reasons})' if reasons else ''}; "
        f"now at step {tally.step:,}",
        flush=True,
    )


def print_replaced(series: "Series", done: "Replaced") -> None:
    print(
        f"{series.symbol}: {done.learned:,} learned, {series.count - done.learned:,} refused; "
        f"now at step {done.step:,} of generation {done.generation}",
        flush=True,
    )
