"""One recursive ridge regression on the inputs: the baseline that the other models must beat."""

import math
from typing import NamedTuple

import numpy as np

from ..numeric import ridge
from ..numeric.batch import Batch
from ..numeric.blocks import shifted
from ..numeric.jit import direct_entry
from ..numeric.ridge import Ridge, new_ridge
from ..numeric.types import Floats, Records
from ..numeric.vectors import copy
from ..options import Options
from .protocols import CompiledMember


class Regression(NamedTuple):
    ridge: Ridge
    inputs: Floats  # (inputs,): of the latest forecast


def _new_state(options: Options, inputs: int, dimensions: int) -> Regression:
    return Regression(new_ridge(options.ridge, inputs), np.zeros(inputs))


@direct_entry
def _run(first: Regression, first_terms: Floats, runs: Records, batch: Batch, out: Floats) -> None:
    for run in runs:
        state, terms = shifted(first, run.offset), shifted(first_terms, run.offset)
        for i in range(run.start, run.stop):
            step = batch.steps[i]
            if not math.isnan(step.target):
                ridge.learn_aged(state.ridge, 0, state.inputs, step.target, step.weight, step.aging)
            copy(batch.inputs[i], state.inputs)
            out[i] = ridge.predict(state.ridge, 0, state.inputs)
        for j in range(len(terms)):
            terms[j] = state.ridge.coef[0, j] * state.inputs[j]


MEMBER = CompiledMember(_new_state, _run)
