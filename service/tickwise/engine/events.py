"""The events in a batch of learned steps."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any

from tickwise_models.detail.words import REGIME_NAMES, rule_name
from tickwise_models.numeric.batch import DRIFT, MERGE, OUTLIER, REGIME, Finding
from tickwise_models.numeric.types import Ints, Records

from ..formats.published import Event
from .places import Places

_READ = ["flags", "time", "value", "change", "merged", "merged_into", "drift_time"]
_READ += ["regime", "previous_regime", "regime_words", "regime_code", "regime_time"]

_rule_name = lru_cache(maxsize=4096)(rule_name)


def find_events(
    steps: Records, runs: Records, first_steps: Ints, drivers_of: Callable[[int], tuple[str, ...]]
) -> dict[int, list[Event]]:
    """By the index of the run, for the runs that have any."""
    found: dict[int, list[Event]] = {}
    if not len(rows := steps["flags"].nonzero()[0]):
        return found
    of_runs = runs["stop"].searchsorted(rows, "right")
    numbers = first_steps[of_runs] + rows - runs["start"][of_runs]
    flagged = steps[_READ][rows].tolist()
    for own, run, step in zip(flagged, of_runs.tolist(), numbers.tolist(), strict=True):
        row = dict(zip(_READ, own, strict=True))
        flags, now, events = row["flags"], row["time"], found.setdefault(run, [])
        if flags & OUTLIER:
            facts: dict[str, Any] = {"value": row["value"], "change": row["change"]}
            events.append(Event("outlier", step, now, now, facts))
        if flags & MERGE:
            facts = {"rule": row["merged"], "into": row["merged_into"]}
            events.append(Event("merge", step, now, now, facts))
        if flags & REGIME:
            facts = {"rule": row["regime"], "previous_rule": row["previous_regime"]}
            facts["rule_name"] = _rule_name(row["regime_words"], drivers_of(run))
            facts["regime_name"] = REGIME_NAMES[row["regime_code"]]
            events.append(Event("regime", step, row["regime_time"], now, facts))
        if flags & DRIFT:
            events.append(Event("drift", step, row["drift_time"], now, {}))
    return found


def add_findings(
    events: list[Event],
    findings: Sequence[Finding],
    steps: Records,
    first_step: int,
    places: Places,
) -> None:
    """Add one stream's multi-scale events to its others, in the order of their steps.

    A driver is taken for an uncertainty index if its name holds "EPU".
    """
    for finding in findings:
        verdicts = zip(places.symbols, finding.extreme_drivers, strict=True)
        extreme = {name: is_so for name, is_so in verdicts if name not in places.left}
        of_epu = [
            is_so for name, is_so in extreme.items() if "EPU" in name.upper() and is_so is not None
        ]
        facts = {
            "scale": finding.scale,
            "epu_extreme": any(of_epu) if of_epu else None,
            "extreme_drivers": [name for name, is_so in extreme.items() if is_so],
        }
        now = int(steps["time"][finding.row])
        events.append(Event(finding.kind, first_step + finding.row, finding.time, now, facts))
    events.sort(key=attrgetter("step"))
