"""The Takagi-Sugeno-Kang system with evolved sets as a river estimator."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple, TypedDict

import numpy as np

from ..members.tsk.evolution import plan_refit
from ..members.tsk.grid import place_sets, ranges
from ..members.tsk.system import System, learn, new_system, predict, rule_models
from ..numeric import ridge
from ..numeric.jit import Direct, entry
from ..numeric.refits import Refits, Ring
from ..numeric.state import copy_widened
from ..numeric.types import Floats, Records
from ..numeric.vectors import fill
from ..options.bounds import check_range
from ..options.tsk import TskOptions
from .base import LEARN, PREDICT, RowRegressor
from .scaling import calibrate, new_columns, observe, scale, unscale

_MOST_RULES = 256


class GridRule(TypedDict):
    """IF the antecedents lie in `ranges` THEN y = `intercept` + `weights` times the features."""

    support: float  # how many samples it has learned, weighted by its strength
    ranges: dict[Hashable, tuple[float, float]]  # where each set's membership is over a half
    intercept: float
    weights: dict[Hashable, float]


class _State(NamedTuple):
    system: System  # its inputs are a constant, then the features
    columns: Records  # (1 + features,): the target, then the features
    ring: Ring  # a row is the scaled target, then the inputs


@entry
def _standardise(columns: Records, rows: Floats, scaled: Floats, units: Records, mode: int) -> None:
    """`units` gets the target's column as each row found it, since it may not have settled."""
    for i in range(len(rows)):
        units[i], scaled[i, 1] = columns[0], 1.0
        for j in range(1, len(columns)):
            scaled[i, 1 + j] = scale(columns[j], rows[i, j])
        if mode == LEARN:
            observe(columns, rows[i])
        scaled[i, 0] = scale(columns[0], rows[i, 0])


@entry
def _run(
    system: System, scaled: Floats, units: Records, out: Floats, start: int, stop: int, mode: int
) -> None:
    """Learn each row of a span and predict the one after it.

    A refit then falls between a row's prediction and its learning, as it does in a loop.
    """
    for i in range(start, stop):
        if mode == LEARN:
            learn(system, scaled[i, 0])
        if i + 1 < len(out):
            out[i + 1] = unscale(units[i + 1], predict(system, scaled[i + 1, 1:]))


@entry
def _relearn(system: System, window: Floats, pending: Floats) -> None:
    """Fit the consequents afresh, and leave the pending sample ready to be learned."""
    fill(system.consequents.coef[0], 0.0)
    ridge.restart(system.consequents, 0, 0)
    fill(system.support, 0.0)
    for i in range(len(window)):
        predict(system, window[i, 1:])
        learn(system, window[i, 0])
    predict(system, pending)


_STANDARDISE, _RUN = Direct(_standardise), Direct(_run)


class EvolvedTSK(RowRegressor):
    """A grid of IF-THEN rules with linear outcomes, whose fuzzy sets an evolution strategy places.

    Each antecedent has a few Gaussian sets, and each combination of sets is a rule. A rule has
    its own intercept and its own weights on the antecedents; the other features' weights are
    common to all. Every sample trains the weights, by recursive ridge. Now and then CMA-ES moves
    the sets to suit the latest samples, and that call to `learn_one` is slow. If they move, the
    weights are fitted afresh on those samples.

    The rules multiply with the antecedents, and 256 is the limit. Features are standardised on
    the first samples, so their units do not matter. An absent feature counts as its mean.

    Parameters
    ----------
    antecedents
        The features that decide which rule applies. By default they are the first two, in order
        of name, of those seen in the warm-up.
    sets
        For each antecedent, from 2 to 9.
    evaluations
        How many placings of the sets a refit may try. With 0 they stay evenly spaced.
    window
        How many of the latest samples a refit uses.
    first, every
        A refit follows the `first` samples, and then `every` so many.
    warmup
        How many of the first samples the scales are fitted on. Until they have come, the
        prediction is the mean target.
    penalty, forgetting
        Of the weights, as in `RecursiveRidge`, on the standardised features.
    seed
        Decides the search.

    Examples
    --------
    >>> import math
    >>> model = EvolvedTSK(sets=2)
    >>> for t in range(1000):
    ...     model.learn_one({"gap": math.sin(t)}, abs(math.sin(t)))
    >>> [round(rule["weights"]["gap"]) for rule in model.rules()]
    [-1, 1]
    >>> round(model.predict_one({"gap": -0.5}), 1)
    0.5

    References
    ----------
    Takagi and Sugeno (1985) for the rules, and Hansen and Ostermeier (1996) for the search.
    """

    def __init__(
        self,
        antecedents: Sequence[Hashable] | None = None,
        sets: int = 3,
        evaluations: int = 200,
        window: int = 1000,
        first: int = 200,
        every: int = 400,
        warmup: int = 30,
        penalty: float = 0.1,
        forgetting: float = 1.0,
        seed: int = 0,
    ) -> None:
        self.antecedents = antecedents
        self.sets = sets
        self.evaluations = evaluations
        self.window = window
        self.first = first
        self.every = every
        self.warmup = warmup
        self.penalty = penalty
        self.forgetting = forgetting
        self.seed = seed
        check_range(self, warmup=(2, 1e6), seed=(0, 2**32))
        self._options = TskOptions(
            sets=sets,
            evaluations=evaluations,
            window=window,
            first=first,
            every=every,
            delay=0,
            penalty=penalty,
            forgetting=forgetting,
        )
        if antecedents is not None:
            if isinstance(antecedents, str) or not 0 < len(antecedents) == len(set(antecedents)):
                raise ValueError(f"antecedents must list different features, not {antecedents!r}")
            if sets ** len(antecedents) > _MOST_RULES:
                raise ValueError(
                    f"{sets} sets on {len(antecedents)} antecedents make over {_MOST_RULES} rules"
                )
        self._chosen = None if antecedents is None else list(antecedents)
        super().__init__(warmup)

    def rules(self) -> list[GridRule]:
        """The rules in the units of the features and the target, with their sets in order."""
        if self._state is None:
            return []
        system, columns, _ = self._state
        mean, unit, chosen = columns["mean"], columns["deviation"], system.grid.antecedents
        bounds = mean[chosen, None, None] + unit[chosen, None, None] * ranges(system.grid)
        constants, slopes = rule_models(system)
        weights = slopes[:, 1:] * np.divide(unit[0], unit, np.zeros(len(unit)), where=unit > 0)[1:]
        intercepts = mean[0] + unit[0] * (constants + slopes[:, 0]) - weights @ mean[1:]
        return [
            GridRule(
                support=float(system.support[rule]),
                ranges=dict(zip(self._chosen or (), map(tuple, cell), strict=True)),
                intercept=float(intercepts[rule]),
                weights=dict(zip(self._names, weights[rule].tolist(), strict=True)),
            )
            for rule, cell in enumerate(product(*bounds.tolist()))
        ]

    def _widen(self, names: Iterable[Hashable]) -> None:
        # An antecedent has its column from the start, even if it has yet to appear.
        super()._widen([*names, *(self._chosen or ())])

    def _new_state(self) -> _State:
        if self._chosen is None:
            self._chosen = self._names[:2]
        inputs = 1 + len(self._names)
        antecedents = [1 + self._names.index(name) for name in self._chosen]
        self._refits = Refits(self._options, 1 + inputs, self._plan, self._adopt)
        system = new_system(self._options, inputs, antecedents)
        return _State(system, new_columns(inputs, self.warmup), self._refits.state)

    def _inherit(self, old: _State) -> None:
        copy_widened(old, self._state)

    def _calibrate(self, rows: Floats) -> None:
        calibrate(self._state.columns, rows)

    def _pass(self, rows: Floats, out: Floats, mode: int) -> None:
        system, columns, _ = self._state
        scaled, units = np.empty((len(rows), 1 + len(columns))), np.empty(len(rows), columns.dtype)
        _STANDARDISE.call(columns, rows, scaled, units, mode)
        # Row -1 is not learned; the row after it, which is the first, is predicted.
        _RUN.call(system, scaled, units, out, -1, 0 if mode == LEARN else len(rows), PREDICT)
        if mode == LEARN:
            for span in self._refits.spans(scaled):
                _RUN.call(system, scaled, units, out, span.start, span.stop, LEARN)

    def _plan(self, window: Floats, number: int) -> Callable[[], tuple[Floats, Floats]]:
        seed = int(np.random.SeedSequence([self.seed, number]).generate_state(1)[0])
        job = plan_refit(self._state.system.grid, window, self._options, seed)
        return lambda: (job(), window)

    def _adopt(self, result: tuple[Floats, Floats]) -> None:
        (genes, window), system = result, self._state.system
        if not np.array_equal(genes, system.grid.genes):
            place_sets(system.grid, genes)
            _relearn(system, window, system.inputs.copy())

    def __getstate__(self) -> dict[str, Any]:
        saved = super().__getstate__()
        saved.pop("_refits", None)
        return saved
