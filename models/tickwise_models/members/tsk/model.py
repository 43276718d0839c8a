"""The evolved Takagi-Sugeno-Kang system as a member of the blend."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...detail.structs import SentenceRules, Terms
from ...inputs.registry import Inputs
from ...numeric.batch import Batch
from ...numeric.jit import entry, layout, record
from ...numeric.refits import Refits, Ring
from ...numeric.types import Floats, Record, Records
from ...options import Options
from .evolution import plan_refit
from .grid import place_sets
from .sentences import describe
from .system import System, learn, new_system, predict, rule_models

_ORIGIN = layout(ints="time")


class State(NamedTuple):
    origin: Record  # the first step, from which every rule dates
    system: System
    ring: Ring  # a row is a step's target, then the inputs that it was forecast from


@entry
def _run(system: System, steps: Records, inputs: Floats, out: Floats) -> None:
    for i in range(len(out)):
        if not math.isnan(steps[i].target):
            learn(system, steps[i].target)
        out[i] = predict(system, inputs[i])


class Tsk:
    """Rules on the last two changes, or on the last one if the models are given no other.

    The consequents carry on through a refit: the sets cannot move far, and the regression
    remembers much more than the window holds.
    """

    def __init__(self, options: Options, inputs: Inputs) -> None:
        self._options = options.tsk
        self._refits = Refits(options.tsk, 1 + len(inputs), self._plan, self._adopt)
        system = new_system(options.tsk, len(inputs), inputs.positions("lag")[:2])
        self.state = State(record(_ORIGIN), system, self._refits.state)

    def run(self, batch: Batch, out: Floats) -> None:
        origin, system, ring = self.state
        if ring.count["rows"] == 0:
            origin["time"] = batch.steps["time"][0]
        rows = np.empty((len(out), 1 + len(system.inputs)))
        rows[:, 0] = batch.steps["target"]
        rows[0, 1:], rows[1:, 1:] = system.inputs, batch.inputs[:-1]
        rows[np.isnan(rows[:, 0])] = 0.0
        for span in self._refits.spans(rows, batch.steps["time"]):
            _run(system, batch.steps[span], batch.inputs[span], out[span])

    def explain(self) -> Terms:
        system = self.state.system
        constants, slopes = rule_models(system)
        terms = system.grid.strengths @ slopes * system.inputs
        return Terms(
            [*terms.tolist(), float(system.grid.strengths @ constants)], ["rule constants"]
        )

    def rules(self) -> SentenceRules:
        return describe(self.state.system, int(self.state.origin["time"]))

    def _plan(self, window: Floats, number: int) -> Callable[[], Floats]:
        return plan_refit(self.state.system.grid, window, self._options, number % 2**32)

    def _adopt(self, genes: Floats) -> None:
        place_sets(self.state.system.grid, genes)
