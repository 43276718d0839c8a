"""The events in a batch of learned steps."""

from collections.abc import Sequence

from tickwise_models.numeric.batch import DRIFT, OUTLIER, REGIME, Finding
from tickwise_models.numeric.jit import Records

from ..formats.published import Event


def find_events(steps: Records, first_step: int, regime: int) -> list[Event]:
    """`regime` is the rule whose regime it was before these steps."""
    events = []
    for index in steps["flags"].nonzero()[0].tolist():
        row, step = steps[index], first_step + index
        flags, now = row["flags"], int(row["time"])
        if flags & OUTLIER:
            facts = {"value": float(row["value"]), "change": float(row["change"])}
            events.append(Event("outlier", step, now, now, facts))
        if flags & REGIME:
            before = int(steps[index - 1]["regime"]) if index else regime
            facts = {"rule": int(row["regime"]), "previous_rule": before}
            events.append(Event("regime", step, int(row["regime_time"]), now, facts))
        if flags & DRIFT:
            events.append(Event("drift", step, int(row["drift_time"]), now, {}))
    return events


def name_findings(
    findings: Sequence[Finding], steps: Records, first_step: int, drivers: Sequence[str]
) -> list[Event]:
    """Multi-scale events. A driver is taken for an uncertainty index if its name holds "EPU"."""
    events = []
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
    return events
