"""The leaky echo state network as a river estimator."""

from typing import Literal, NamedTuple

import numpy as np

from ..members import esn
from ..members.esn import Network, new_network
from ..numeric import ridge
from ..numeric.jit import Direct, entry
from ..numeric.state import copy_widened
from ..numeric.types import Floats, Records
from ..numeric.vectors import copy, push
from ..options import EsnOptions
from ..options.bounds import check_range
from .base import LEARN, PREDICT, RowRegressor
from .scaling import calibrate, fit_power, new_columns, observe, scale, unscale


class _State(NamedTuple):
    network: Network  # its inputs are a constant, then each feature's window, newest first
    columns: Records  # (1 + features,): the target, then the features
    scratch: Floats  # (inputs + units,): a copy of the network's state, for predictions


@entry
def _run(state: _State, rows: Floats, out: Floats, mode: int, window: int) -> None:
    network, columns, trial = state.network, state.columns, state.scratch
    inputs = trial[: 1 + (len(columns) - 1) * window]
    for i in range(len(rows)):
        copy(network.extended, trial)
        inputs[0] = 1.0
        for j in range(1, len(columns)):
            push(inputs[1 + (j - 1) * window : 1 + j * window], scale(columns[j], rows[i, j]))
        esn.advance(network, inputs, trial)
        out[i] = unscale(columns[0], ridge.predict(network.readout, 0, trial))
        if mode == PREDICT:
            continue
        copy(trial, network.extended)
        if mode == LEARN:
            observe(columns, rows[i])
            esn.learn(network, scale(columns[0], rows[i, 0]), 1.0, 1.0)
        else:
            network.status.target = scale(columns[0], rows[i, 0])


_RUN = Direct(_run)


class EchoStateNetwork(RowRegressor):
    """A fixed random recurrent network, of which only a linear readout is trained.

    The reservoir turns the history of the features into many nonlinear signals, and recursive
    ridge combines them. Samples must come in time order: `learn_one` moves the reservoir on,
    and `predict_one` only looks one step ahead. A step costs the square of units plus inputs.
    Scales are fixed after the warm-up, so difference a feature that trends: it would saturate
    the reservoir. An absent feature counts as its mean, or as 0 without normalisation.

    Parameters
    ----------
    units
        The size of the reservoir.
    leak_rate
        The share of a unit's state that each step replaces.
    spectral_radius
        Of the recurrent weights. The larger, the longer the memory.
    input_scale
        The bound on the input weights. The larger, the more nonlinear.
    sparsity
        The share of recurrent weights that are zero.
    feedback_scale
        The bound on the weights through which the previous target enters the reservoir.
    activation
        "tanh" or "logistic".
    washout
        How many of the first samples do not train the readout.
    window
        How many of each feature's latest values are inputs.
    normalisation
        "standard" standardises the features and the target. "yeo-johnson" also removes the
        features' skew. None leaves all as they are.
    warmup
        How many of the first samples the normalisation is fitted on. Until they have come, the
        prediction is the mean target.
    penalty, forgetting
        Of the readout, as in `RecursiveRidge`.
    seed
        Decides the fixed weights.

    Examples
    --------
    One value of a sine does not tell the next, but the reservoir remembers the direction.

    >>> import math
    >>> model = EchoStateNetwork()
    >>> for t in range(500):
    ...     model.learn_one({"now": math.sin(t / 3)}, math.sin((t + 1) / 3))
    >>> abs(model.predict_one({"now": math.sin(500 / 3)}) - math.sin(501 / 3)) < 0.01
    True

    References
    ----------
    Jaeger (2001), in the form used by Pergher (2022).
    """

    def __init__(
        self,
        units: int = 40,
        leak_rate: float = 0.9,
        spectral_radius: float = 0.7,
        input_scale: float = 0.3,
        sparsity: float = 0.75,
        feedback_scale: float = 0.0,
        activation: Literal["tanh", "logistic"] = "tanh",
        washout: int = 10,
        window: int = 1,
        normalisation: Literal["standard", "yeo-johnson"] | None = "standard",
        warmup: int = 30,
        penalty: float = 0.1,
        forgetting: float = 1.0,
        seed: int = 0,
    ) -> None:
        self.units = units
        self.leak_rate = leak_rate
        self.spectral_radius = spectral_radius
        self.input_scale = input_scale
        self.sparsity = sparsity
        self.feedback_scale = feedback_scale
        self.activation = activation
        self.washout = washout
        self.window = window
        self.normalisation = normalisation
        self.warmup = warmup
        self.penalty = penalty
        self.forgetting = forgetting
        self.seed = seed
        check_range(self, window=(1, 1000), warmup=(2, 1e6))
        if normalisation not in ("standard", "yeo-johnson", None):
            raise ValueError(
                f"normalisation must be 'standard', 'yeo-johnson' or None, not {normalisation!r}"
            )
        self._options = EsnOptions(
            units=units,
            leak_rate=leak_rate,
            spectral_radius=spectral_radius,
            input_scale=input_scale,
            sparsity=sparsity,
            feedback_scale=feedback_scale,
            activation=activation,
            washout=washout,
            penalty=penalty,
            forgetting=forgetting,
            seed=seed,
        )
        super().__init__(warmup if normalisation else 0)

    @property
    def reservoir(self) -> Floats:
        """A copy of the units' current state."""
        if self._state is None:
            return np.zeros(self.units)
        return np.array(self._state.network.extended[-self.units :])

    def _new_state(self) -> _State:
        network = new_network(self._options, 1 + len(self._names) * self.window)
        columns = new_columns(1 + len(self._names), self._warmup)
        return _State(network, columns, np.zeros_like(network.extended))

    def _inherit(self, old: _State) -> None:
        copy_widened(old.columns, self._state.columns)
        # New inputs go between the old ones and the reservoir.
        copy_widened(old.network, self._state.network, len(old.network.extended) - self.units)

    def _calibrate(self, rows: Floats) -> None:
        if self.normalisation == "yeo-johnson":
            self._state.columns["power"][1:] = [fit_power(values) for values in rows.T[1:]]
        calibrate(self._state.columns, rows)

    def _pass(self, rows: Floats, out: Floats, mode: int) -> None:
        _RUN.call(self._state, rows, out, mode, self.window)
