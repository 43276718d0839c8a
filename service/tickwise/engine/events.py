"""The events in a batch of learned steps."""

from tickwise_models.jit import Records
from tickwise_models.steps import DRIFT, OUTLIER, REGIME

from ..published import Event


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
