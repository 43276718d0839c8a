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
    for index, run, step in zip(rows.tolist(), of_runs.tolist(), numbers.tolist(), strict=True):
        row = steps[index]
        flags, now, events = int(row["flags"]), int(row["time"]), found.setdefault(run, [])
        if flags & OUTLIER:
            facts: dict[str, Any] = {"value": float(row["value"]), "change": float(row["change"])}
            events.append(Event("outlier", step, now, now, facts))
        if flags & MERGE:
            facts = {"rule": int(row["merged"]), "into": int(row["merged_into"])}
            events.append(Event("merge", step, now, now, facts))
        if flags & REGIME:
            facts = {"rule": int(row["regime"]), "previous_rule": int(row["previous_regime"])}
            facts["rule_name"] = _rule_name(int(row["regime_words"]), drivers_of(run))
            facts["regime_name"] = REGIME_NAMES[row["regime_code"]]
            events.append(Event("regime", step, int(row["regime_time"]), now, facts))
        if flags & DRIFT:
            events.append(Event("drift", step, int(row["drift_time"]), now, {}))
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
