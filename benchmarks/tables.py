"""Prints results as Markdown."""

from collections.abc import Iterable, Sequence

Target = tuple[str, str, str, bool]  # what, the target, what was measured, whether it is met


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def print_targets(targets: Sequence[Target]) -> bool:
    """Whether all were met."""
    lines = [(*cells, verdict(met)) for *cells, met in targets]
    print_table("Targets", ["what", "target", "measured", ""], lines)
    return all(met for *_, met in targets)
