"""Studies as plain data, and as the tables that the terminal and the report both show."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from tickwise_models.msed.events import KINDS, REACH, SCALES, SPIKE, Event

from ...core.times import format_time
from ..html.markup import moment
from .study import Comparison, Study

_LABELS = {"annotated": "annotated dates", "envelope": "rule-made labels from the EPU's envelope"}
_MOST_LISTED = 40
_COARSE = ("monthly", "quarterly", "yearly")


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def ranked(studies: Sequence[Study]) -> list[tuple[str, Comparison]]:
    """Most sensitive first: by the annotated dates if there are any, or else by the envelope."""
    first = [
        (s.series.symbol, next(iter(s.comparisons.values()))) for s in studies if s.comparisons
    ]
    return sorted(first, key=lambda pair: -pair[1].sensitivity)


def summarise(studies: Sequence[Study]) -> dict[str, Any]:
    return {
        "events": [_describe(s, event) for s in studies for event in _listed(s)],
        "candidates": [_describe(s, event) for s in studies for event in s.detection.candidates],
        "series": [_describe_study(study) for study in studies],
        "ranking": [
            {"symbol": symbol, "sensitivity": each.sensitivity, "p_value": each.p_value}
            for symbol, each in ranked(studies)
        ],
    }


def _listed(study: Study) -> list[Event]:
    """Coarse rows can seldom confirm anything, so there the other candidates are listed too."""
    events, candidates, _ = study.detection
    if study.series.period not in _COARSE:
        return events
    covered = {
        (event.row + offset, event.kind)
        for event in events
        for offset in range(-REACH[event.kind], REACH[event.kind] + 1)
    }
    covered |= {(event.row, SPIKE) for event in events}  # a shift is an outlier too
    return sorted(events + [each for each in candidates if (each.row, each.kind) not in covered])


def _time(study: Study, row: int) -> str:
    return format_time(int(study.series.times[row]))


def _describe(study: Study, event: Event) -> dict[str, Any]:
    return {
        "symbol": study.series.symbol,
        "kind": event.kind,
        "scale": event.scale,
        "time": _time(study, event.row),
        "confirmed": event in study.detection.events,
    }


def _describe_study(study: Study) -> dict[str, Any]:
    return {
        "symbol": study.series.symbol,
        "steps": len(study.series.times),
        "period": study.series.period,
        "start": _time(study, 0),
        "end": _time(study, -1),
        "transform": "log" if study.is_log else "difference",
        "tolerance": study.tolerance,
        "comparisons": {
            name: {
                "labels": [_time(study, row) for row in each.labels],
                "scores": {method: score._asdict() for method, score in each.scores.items()},
                "p_value": each.p_value,
            }
            for name, each in study.comparisons.items()
        },
    }


def span(study: Study) -> str:
    rows = f"{study.series.period} rows" if study.series.period else "rows"
    first, last = moment(_time(study, 0)), moment(_time(study, -1))
    return f"{len(study.series.times):,} {rows}, {first} to {last}"


def tables(study: Study) -> Iterator[Table]:
    events, candidates, _ = study.detection
    proposed, confirmed = (
        Counter((e.scale, e.kind) for e in each) for each in (candidates, events)
    )
    groups = [(scale, kind) for scale in SCALES for kind in KINDS]
    yield Table(
        "Events by scale and kind",
        ["group", "candidates", "confirmed"],
        [
            [" ".join(group), str(proposed[group]), str(confirmed[group])]
            for group in groups
            if proposed[group] or confirmed[group]
        ],
        "Candidates are flagged in the components, and a random walk has many too. "
        "Confirmed events also stand out in the series' own changes.",
    )
    if listed := _listed(study):
        yield Table(
            "Events",
            ["time", "kind", "scale", "confirmed"],
            [
                [moment(_time(study, e.row)), e.kind, e.scale, "yes" if e in events else "no"]
                for e in listed[-_MOST_LISTED:]
            ],
            f"The last {_MOST_LISTED}; --json gives them all." if listed[_MOST_LISTED:] else "",
        )
    for name, (scores, labels, p_value) in study.comparisons.items():
        yield Table(
            f"Scores against {len(labels):,} {_LABELS[name]}",
            ["method", "flags", "precision", "recall", "F1"],
            [[m, f"{s.flags:,}", *(f"{x:.2f}" for x in s[1:])] for m, s in scores.items()],
            f"A flag matches one label at most {study.tolerance} row{'s' * (study.tolerance != 1)} "
            "away. The candidates "
            f"{'beat' if p_value <= 0.05 else 'do not clearly beat'} as many random flags "
            f"(p = {p_value:.3f}).",
        )


def ranking_table(studies: Sequence[Study]) -> Table | None:
    rows = [[name, f"{c.sensitivity:+z.2f}", f"{c.p_value:.3f}"] for name, c in ranked(studies)]
    note = "Sensitivity is the candidates' F1 less that of as many random flags."
    header = ["series", "sensitivity", "p"]
    return Table("Sensitivity to uncertainty", header, rows, note) if rows[1:] else None
