"""One recursive ridge regression on the inputs: the baseline that the other models must beat."""

import math
from typing import NamedTuple

import numpy as np

from ..detail.structs import Terms
from ..numeric import ridge
from ..numeric.batch import Batch
from ..numeric.jit import Floats, direct_entry
from ..numeric.ridge import Ridge, new_ridge
from ..numeric.vectors import copy
from ..options import Options


class Regression(NamedTuple):
    ridge: Ridge
    inputs: Floats  # (inputs,): of the latest forecast


@direct_entry
def _run(state: Regression, batch: Batch, out: Floats) -> None:
    for i in range(len(out)):
        if not math.isnan(batch.steps[i].target):
            ridge.learn(state.ridge, 0, state.inputs, batch.steps[i].target, 1.0)
        copy(batch.inputs[i], state.inputs)
        out[i] = ridge.predict(state.ridge, 0, state.inputs)


class Linear:
    """The regression as a member of the blend."""

    def __init__(self, options: Options, inputs: int, dimensions: int) -> None:
        self.state = Regression(new_ridge(options.ridge, inputs), np.zeros(inputs))

    def run(self, batch: Batch, out: Floats) -> None:
        _run(self.state, batch, out)

    def explain(self) -> Terms:
        return Terms((self.state.ridge.coef[0] * self.state.inputs).tolist(), [])

    def rules(self) -> None:
        return None
