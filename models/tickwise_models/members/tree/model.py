"""Fuzzy decision trees as a member of the blend."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from ...detail.structs import Sentence, SentenceRules, Terms
from ...inputs.registry import DRIFT, Inputs
from ...numeric.batch import MAX_SCALED, Batch
from ...numeric.jit import entry, layout, record
from ...numeric.refits import Refits, Ring
from ...numeric.types import Floats, Record, Records
from ...numeric.vectors import clip, finite
from ...options import Options
from .fitting import Recipe, fit
from .forest import Forest, empty_forest, trace, walk
from .indicators import AVERAGES, INDICATORS, advance
from .paths import leading_leaves
from .wording import name_columns, sentence

_FOREST_TREES = 10
_RULES_SHOWN = 12
_WINDOW_NUMBERS = 60_000  # 480 KB: with many inputs, the window is shortened to fit

_PROGRESS = layout(floats="scale", ints="log fits since")


class Trees(NamedTuple):
    progress: Record
    averages: Record
    forest: Forest
    inputs: Floats  # (columns,): of the latest forecast
    ring: Ring  # rows of a step's inputs, then the target that led to that step


@entry
def _fill(progress: Record, averages: Record, steps: Records, rows: Floats) -> None:
    """Write the indicators and the target to the last columns of each row."""
    for i in range(len(steps)):
        step, out = steps[i], rows[i, -1 - len(INDICATORS) :]
        target = step.target if finite(step.target) else 0.0
        span = step.span / step.value if progress.log else step.span
        # The clipped change, so that a bad print does not linger in the averages.
        advance(averages, target * progress.scale, span if span > 0.0 else 0.0, out)
        for j in range(1, len(INDICATORS)):
            out[j] = clip(out[j] / step.scale, MAX_SCALED) if step.scale > 0.0 else 0.0
        out[-1], progress.scale = target, step.scale


@entry
def _forecast(forest: Forest, rows: Floats, flows: Floats, out: Floats) -> None:
    for i in range(len(rows)):
        out[i] = walk(forest, rows[i], flows)


class Tree:
    """Trees on the shared inputs and the paper's indicators, refitted off the tick path."""

    def __init__(self, options: Options, inputs: Inputs) -> None:
        own = options.tree
        self._drift = inputs.position(DRIFT)  # it stands for a constant, so nothing splits on it
        self._shared = [j for j in range(len(inputs)) if j != self._drift]
        self._columns = name_columns(inputs, self._shared)
        self._recipe = Recipe(
            classifier=own.classifier,
            composite=own.composite,
            shape=own.shape,
            sets=own.sets,
            target_sets=11,
            trees=_FOREST_TREES,
            combinations=8,
            depth=5,
            leaves=own.max_rules,
            least_share=0.02,
            prior=30.0,
        )
        width = len(self._columns)
        window = min(own.window, max(_WINDOW_NUMBERS // (width + 1) - own.delay, 30))
        schedule = replace(own, window=window)
        self._refits = Refits(schedule, width + 1, self._plan, self._adopt, moves=width)
        nodes = (2 * own.max_rules - 1) * (_FOREST_TREES if own.classifier == "forest" else 1)
        self.state = Trees(
            record(_PROGRESS, log=options.transform == "log"),
            record(AVERAGES),
            empty_forest(width, nodes),
            np.zeros(width),
            self._refits.state,
        )
        self._flows = np.zeros(nodes)
        self._adopted = False
        self._sentences: dict[int, Sentence] = {}
        self._worded = b""  # the nodes that the sentences are of: a restore may replace them

    def run(self, batch: Batch, out: Floats) -> None:
        state = self.state
        rows = np.empty((len(out), len(self._columns) + 1))
        rows[:, : len(self._shared)] = batch.inputs[:, self._shared]
        _fill(state.progress, state.averages, batch.steps, rows)
        for span in self._refits.spans(rows, batch.steps["time"]):
            if self._adopted:
                state.progress["since"], self._adopted = batch.steps["time"][span.start], False
            _forecast(state.forest, rows[span], self._flows, out[span])
        state.inputs[:] = rows[-1, :-1]

    def explain(self) -> Terms:
        """What the splits on each input added. The value at the roots is the drift."""
        *terms, roots = trace(self.state.forest, self.state.inputs).terms.tolist()
        terms.insert(self._drift, roots)
        return Terms(terms, list(INDICATORS))

    def rules(self) -> SentenceRules:
        forest = self.state.forest
        if (nodes := forest.nodes.tobytes()) != self._worded:
            self._sentences, self._worded = {}, nodes
        flows = trace(forest, self.state.inputs).flows
        return SentenceRules(
            [
                msgspec.structs.replace(self._sentence(leaf), activation=flows.item(leaf))
                for leaf in leading_leaves(forest, flows, _RULES_SHOWN)
            ]
        )

    def _sentence(self, leaf: int) -> Sentence:
        if leaf not in self._sentences:
            forest, progress = self.state.forest, self.state.progress
            number = (int(progress["fits"]) - 1) * len(forest.nodes) + leaf + 1
            since = int(progress["since"])
            self._sentences[leaf] = sentence(forest, leaf, self._columns, number, since)
        return self._sentences[leaf]

    def _plan(self, window: Floats, number: int) -> Callable[[], Forest]:
        return partial(fit, self._recipe, window[:-1, :-1], window[1:, -1], number)

    def _adopt(self, fitted: Forest) -> None:
        forest = self.state.forest
        spare = empty_forest(0, len(forest.nodes) - len(fitted.nodes)).nodes
        forest.nodes[:] = np.concatenate([fitted.nodes, spare])
        forest.partitions[:], forest.importances[:] = fitted.partitions, fitted.importances
        self.state.progress["fits"] += 1
        self._adopted = True
