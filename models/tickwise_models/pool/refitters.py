"""The parts of one series' forecaster that run in Python, and so cannot be pooled."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from ..detail.structs import Refitted
from ..inputs.registry import Inputs
from ..members.protocols import RefittingMember
from ..numeric.batch import Batch, Finding
from ..numeric.state import Arrays, named_arrays
from ..numeric.types import Floats
from ..options import Options


def _on_demand(module: str, name: str) -> Callable[..., Any]:
    """They need libraries that take seconds to import."""
    return lambda *arguments: getattr(import_module(module, __package__), name)(*arguments)


REFITTING: dict[str, Callable[[Options, Inputs], RefittingMember]] = {
    "tree": _on_demand("..members.tree.model", "Tree"),
    "tsk": _on_demand("..members.tsk.model", "Tsk"),
}
_new_watcher = _on_demand("..msed.live", "Multiscale")


class Refitters:
    """The refitting members, and the watcher for multi-scale events."""

    def __init__(self, options: Options, inputs: Inputs) -> None:
        self._inputs, self._models = inputs.without_added(), options.models
        self.members: dict[str, RefittingMember] = {
            name: REFITTING[name](options, self._inputs)
            for name in options.models
            if name in REFITTING
        }
        self._watcher = _new_watcher(options, len(inputs.drivers)) if options.multiscale else None
        self.findings: list[Finding] = []  # in the last batch

    def run(self, batch: Batch, given: Floats) -> None:
        """Take this series' rows of a batch, once its inputs are filled in."""
        seen = batch._replace(inputs=np.ascontiguousarray(batch.inputs[:, : len(self._inputs)]))
        for name, member in self.members.items():
            member.run(seen, batch.scaled[self._models.index(name)])
        if self._watcher is not None:
            drivers = np.ascontiguousarray(given[:, : len(self._inputs.drivers)])
            self.findings = self._watcher.run(batch, drivers)

    def describe(self, inputs: Inputs) -> dict[str, Refitted]:
        """Each member's terms and rules. An added input's term is zero."""
        described, seen = {}, len(self._inputs)
        for name, member in self.members.items():
            explanation = member.explain()
            explanation.terms[seen:seen] = [0.0] * (len(inputs) - seen)
            described[name] = Refitted(explanation, member.rules())
        return described

    def states(self) -> dict[str, Any]:
        states = {name: member.state for name, member in self.members.items()}
        if self._watcher is not None:
            states["msed"] = self._watcher.state
        return states

    def arrays(self) -> Arrays:
        states = self.states()
        return dict(pair for name, state in states.items() for pair in named_arrays(state, name))


def refit_once(options: Options, new_batch: Callable[[Floats, Floats, float], Batch]) -> None:
    """Take new refitters through one small refit, on this thread and with made-up steps."""
    soon: dict[str, Any] = {"first": 40, "delay": 0}
    options = replace(
        options,
        tree=replace(options.tree, **soon),
        tsk=replace(options.tsk, **soon, evaluations=2),
        msed=replace(options.msed, **soon),
    )
    times = np.arange(soon["first"] + 1.0)
    batch = new_batch(times, np.ones(len(times)), 0.0)
    batch.steps["change"] = batch.steps["target"] = batch.inputs[:, 0] = np.sin(times**2)
    refitters = Refitters(options, inputs := Inputs(options.lags))
    refitters.run(batch, np.empty((len(times), 0)))
    refitters.describe(inputs)
