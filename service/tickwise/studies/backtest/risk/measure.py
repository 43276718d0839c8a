"""Every horizon's risk figures, checked in every group."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from tickwise_models.detail.structs import IN_FILLER

from ...threads import on_threads
from ...verdict import SIGNIFICANCE
from ..trace import Trace
from .checks import Checker, Group
from .groups import States
from .outcomes import Outcomes
from .words import risk_verdict


def check_groups(
    outcomes: Mapping[str, Outcomes], states: States, level: float
) -> dict[str, list[Group]]:
    """By horizon. Each p-value is multiplied by the number of tests in all (Bonferroni).

    So right forecasts are faulted anywhere at all in under 5% of backtests.
    """
    results = {}
    for name, each in outcomes.items():
        rows = len(each.made)
        checker, groups = on_threads(
            rows, [partial(Checker, each, level), partial(list, states.groups(each))]
        )
        results[name] = on_threads(rows, [partial(checker.group, *group) for group in groups])
    checks = [check for groups in results.values() for group in groups for check in group.checks()]
    tests = sum(check.p_value is not None for check in checks)
    for check in checks:
        if check.p_value is not None:
            check.p_value = min(check.p_value * tests, 1.0)
            check.fault = check.fault if check.p_value < SIGNIFICANCE else None
    return results


def states_of(trace: Trace) -> States:
    steps = trace.steps
    times, changes = (np.ascontiguousarray(steps[name]) for name in ("time", "change"))
    return States(times, steps["zone_offset"], changes, steps["caution"] != IN_FILLER)


def describe_risk(trace: Trace, outcomes: Mapping[str, Outcomes], states: States) -> dict[str, Any]:
    """`outcomes` are under "next" and each horizon's name."""
    results, zone = check_groups(outcomes, states, trace.settings.level), trace.zone
    return risk_verdict(results, zone)._asdict() | {
        "zone": zone,
        "results": {name: [asdict(group) for group in groups] for name, groups in results.items()},
    }
