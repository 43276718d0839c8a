"""The search itself, the reservoir's heat maps, and the final judgement."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from cmaes import CMA

from tickwise_models.numeric.types import Floats

from ...core.config import Config
from ...core.series import Series
from ...errors import ConfigError, FileError
from ..verdict import SIGNIFICANCE, DieboldMariano, diebold_mariano
from .space import (
    LEAK,
    RADIUS,
    SCALE,
    SEARCHED_MODELS,
    SPARSITY,
    Parameter,
    changes_at,
    parameters_for,
)
from .trial import Errors, rows_between, run_trial

HELD_BACK = 0.3  # of the rows
_FEWEST_STEPS = 300  # to search on
_GRID = np.linspace(0, 1, 7)
_MAPS = ((RADIUS, SCALE), (LEAK, SPARSITY))
MAP_TRIALS = len(_MAPS) * len(_GRID) ** 2


class HeatMap(NamedTuple):
    down: Parameter
    across: Parameter
    rows: list[float]
    columns: list[float]
    ratios: Floats  # (rows, columns): the reservoir's own RMSE over that of "no change"


class Outcome(NamedTuple):
    """The RMSE of the blend over that of "no change"."""

    searched: float
    held_back: float


class Tuning(NamedTuple):
    symbol: str
    changes: dict[str, Any]
    searched_steps: int
    held_back_steps: int
    evaluations: int
    start: Outcome
    winner: Outcome
    test: DieboldMariano | None  # on the held-back steps; positive if the winner is ahead
    maps: list[HeatMap]
    horizon: str | None

    @property
    def is_better(self) -> bool:
        return bool(self.test and self.test.statistic > 0 and self.test.p_value < SIGNIFICANCE)


class Search:
    """Each trial is a backtest, so each forecast in it was made before its outcome."""

    def __init__(
        self,
        series: Series,
        drivers: Sequence[Series],
        config: Config,
        progress: Callable[[int], None],
        horizon: str | None = None,
    ) -> None:
        config = config.with_stream(series.symbol, horizons=[horizon] if horizon else [])
        self._series, self._drivers, self._config, self._progress = (
            series,
            drivers,
            config,
            progress,
        )
        self._settings = config.settings(series.symbol)
        self._models = [name for name in self._settings.models if name in SEARCHED_MODELS]
        if not self._models:
            raise ConfigError(f"tune needs one of the models {', '.join(SEARCHED_MODELS)}")
        self._early = rows_between(series, 0, max(int(series.count * (1 - HELD_BACK)), 1))
        naive = run_trial(self._early, drivers, config, {"models": self._models}).naive
        self._steps, self._skipped = len(naive), min(250, len(naive) // 3)
        if self._steps < _FEWEST_STEPS or not naive[self._skipped :].any():
            raise FileError(
                f"{series.symbol}: the search needs {_FEWEST_STEPS} steps that move, and the "
                f"first {1 - HELD_BACK:.0%} of its rows give {np.count_nonzero(naive)}"
            )

    def _try(self, changes: dict[str, Any], models: Sequence[str]) -> Errors:
        self._progress(1)
        errors = run_trial(self._early, self._drivers, self._config, changes | {"models": models})
        return errors.after(self._skipped)

    def _loss(self, changes: dict[str, Any]) -> float:
        """The blend alone would score every unskilled choice alike, as "no change"."""
        errors = self._try(changes, self._models)
        return errors.ratio(errors.blend) + float(
            np.mean([*map(errors.ratio, errors.models.values())])
        )

    def _best(self, evaluations: int, seed: int) -> dict[str, Any]:
        parameters = parameters_for(self._models)
        start = np.array([parameter.position(self._settings) for parameter in parameters])
        strategy = CMA(start, 0.2, bounds=np.tile([0.0, 1.0], (len(parameters), 1)), seed=seed)
        best, generation = (self._loss({}), dict[str, Any]()), []
        for _ in range(evaluations - 1):
            point = strategy.ask()
            changes = changes_at(parameters, point.tolist())
            generation.append((point, self._loss(changes)))
            best = min(best, (generation[-1][1], changes), key=lambda pair: pair[0])
            if len(generation) == strategy.population_size:
                strategy.tell(generation)
                generation = []
        return best[1]

    def _heat_map(self, around: dict[str, Any], down: Parameter, across: Parameter) -> HeatMap:
        def ratio(row: float, column: float) -> float:
            options = around.get("esn", {}) | {down.name: row, across.name: column}
            errors = self._try(around | {"esn": options}, ["esn"])
            return errors.ratio(errors.models["esn"])

        rows, columns = (
            [parameter.value(position) for position in _GRID] for parameter in (down, across)
        )
        ratios = np.array([[ratio(row, column) for column in columns] for row in rows])
        return HeatMap(down, across, rows, columns, ratios)

    def run(self, evaluations: int, seed: int) -> Tuning:
        changes = self._best(evaluations, seed)
        maps = [self._heat_map(changes, *pair) for pair in _MAPS if "esn" in self._models]
        # Only now is the final stretch run: once for the start, and once for the winner.
        outcomes, wholes = [], []
        for chosen in ({}, changes):
            whole = run_trial(self._series, self._drivers, self._config, chosen)
            early = Errors(whole.naive[: self._steps], whole.blend[: self._steps], {}).after(
                self._skipped
            )
            final = whole.after(self._steps)
            wholes.append(whole)
            if not final.naive.any():
                raise FileError(f"{self._series.symbol}: its final stretch does not move")
            outcomes.append(Outcome(early.ratio(early.blend), final.ratio(final.blend)))
        return Tuning(
            self._series.symbol,
            changes,
            self._steps - self._skipped,
            len(final.naive),
            evaluations,
            outcomes[0],
            outcomes[1],
            diebold_mariano(wholes[1].gains_over(wholes[0], self._steps)),
            maps,
            next(map(str, self._settings.horizons), None),
        )
