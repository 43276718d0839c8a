"""The events in a batch of learned steps."""

from collections.abc import Sequence
from operator import attrgetter

from tickwise_models.numeric.batch import DRIFT, OUTLIER, REGIME, Finding
from tickwise_models.numeric.types import Ints, Records

from ..formats.published import Event


def find_events(steps: Records, runs: Records, first_steps: Ints) -> dict[int, list[Event]]:
    """By the index of the run, for the runs that have any."""
    found: dict[int, list[Event]] = {}
    for index in steps["flags"].nonzero()[0].tolist():
        run = int(runs["stop"].searchsorted(index, "right"))
        row, step = steps[index], int(first_steps[run] + index - runs["start"][run])
        flags, now, events = row["flags"], int(row["time"]), found.setdefault(run, [])
        if flags & OUTLIER:
            facts = {"value": float(row["value"]), "change": float(row["change"])}
            events.append(Event("outlier", step, now, now, facts))
        if flags & REGIME:
            facts = {"rule": int(row["regime"]), "previous_rule": int(row["previous_regime"])}
            events.append(Event("regime", step, int(row["regime_time"]), now, facts))
        if flags & DRIFT:
            events.append(Event("drift", step, int(row["drift_time"]), now, {}))
    return found


def add_findings(
    events: list[Event],
    findings: Sequence[Finding],
    steps: Records,
    first_step: int,
    drivers: Sequence[str],
) -> None:
    """Add one stream's multi-scale events to its others, in the order of their steps.

    A driver is taken for an uncertainty index if its name holds "EPU".
    """
    for finding in findings:
        extreme = dict(zip(drivers, finding.extreme_drivers, strict=True))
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
