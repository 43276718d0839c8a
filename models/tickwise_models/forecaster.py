"""One series, end to end: features, then each model, then the blend and its interval."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .combine import ensemble, intervals
from .combine.reading import read_outlook
from .detail.structs import ForecastDetail
from .inputs import features
from .members.esn import Esn
from .members.fuzzy.rules import Fuzzy
from .members.linear import Linear
from .numeric.batch import STEP, Batch, Finding, Model, Watcher
from .numeric.jit import Floats, Records, cache_folder, direct_entry
from .numeric.state import copy_arrays, named_arrays
from .numeric.vectors import copy
from .options import Options, Transform


def _on_demand(module: str, name: str) -> Callable[..., Any]:
    """The slow learners need libraries that take seconds to import."""
    return lambda *arguments: getattr(import_module(module, __package__), name)(*arguments)


# A model is built from the options, the number of inputs, and the dimensions of the rule space.
MODELS: dict[str, Callable[[Options, int, int], Model]] = {
    "fuzzy": Fuzzy,
    "esn": Esn,
    "tree": _on_demand(".members.tree.model", "Tree"),
    "tsk": _on_demand(".members.tsk.model", "Tsk"),
    "ridge": Linear,
}


_DEFAULTS = Options()


class Latest(NamedTuple):
    """The last row of the last batch."""

    steps: Records  # (1,)
    inputs: Floats  # (inputs,)
    place: Floats  # (dimensions,)


@direct_entry
def _remember(latest: Latest, batch: Batch) -> None:
    latest.steps[0] = batch.steps[-1]
    copy(batch.inputs[-1], latest.inputs)
    copy(batch.rule_coordinates[-1], latest.place)


class Forecaster:
    """Learns a series step by step. However the steps are batched, the numbers are the same."""

    def __init__(self, options: Options, drivers: Sequence[Transform] = ()) -> None:
        self._inputs = features.input_count(options, len(drivers))
        self._dimensions = features.dimensions(options, len(drivers))
        self.features = features.new_features(options, drivers)
        self.models: dict[str, Model] = {
            name: MODELS[name](options, self._inputs, self._dimensions) for name in options.models
        }
        self.watcher: Watcher | None = None
        if options.multiscale:
            self.watcher = _on_demand(".msed.live", "Multiscale")(options, len(drivers))
        self.findings: list[Finding] = []  # in the last batch
        self.ensemble = ensemble.new_ensemble(options, len(self.models))
        self.latest = Latest(np.zeros(1, STEP), np.zeros(self._inputs), np.zeros(self._dimensions))
        self._arrays: dict[str, NDArray[Any]] | None = None

    def run(
        self, times: ArrayLike, values: ArrayLike, drivers: ArrayLike = (), spans: ArrayLike = 0.0
    ) -> Batch:
        """Learn one or more steps.

        Times are nanoseconds since 1970. `drivers` holds each driver's value as of each step,
        step by step, with NaN where it has none. `spans` are highs less lows.
        """
        count = len(values)  # type: ignore[arg-type]
        batch = Batch(
            np.zeros(count, STEP),
            np.zeros((count, self._inputs)),
            np.empty((count, self._dimensions)),
            np.empty((len(self.models), count)),
            np.empty((len(self.models), count)),
            np.empty((len(self.models) + 1, count)),
        )
        batch.steps["time"], batch.steps["value"] = times, values
        batch.steps["span"] = spans
        known = np.array(drivers, np.float64, order="C").reshape(count, len(self.features.drivers))
        features.prepare(self.features, batch, known)
        for model, out in zip(self.models.values(), batch.scaled, strict=True):
            model.run(batch, out)
        ensemble.combine(self.ensemble, batch)
        if self.watcher is not None:
            self.findings = self.watcher.run(batch, known)
        _remember(self.latest, batch)
        return batch

    def outlook(self) -> ForecastDetail:
        """The latest forecast, with all that explains it. Reading it changes nothing."""
        return read_outlook(self.features, self.ensemble, self.models, *self.latest)

    def set_level(self, level: float) -> None:
        intervals.set_level(self.ensemble.interval, level)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """All of the state, as views."""
        if self._arrays is None:
            self._arrays = {
                **dict(named_arrays(self.latest, "latest")),
                **dict(named_arrays(self.features, "features")),
                **dict(named_arrays(self.ensemble, "ensemble")),
            }
            for name, model in self.models.items():
                self._arrays.update(named_arrays(model.state, name))
            if self.watcher is not None:
                self._arrays.update(named_arrays(self.watcher.state, "msed"))
        return self._arrays

    def restore(self, saved: Mapping[str, NDArray[Any]]) -> None:
        """Take over the state that `arrays` gave, for the same options."""
        copy_arrays(saved, self.arrays())


def is_compiled() -> bool:
    """Whether the kernels can be loaded from the cache."""
    folder = cache_folder(Fuzzy.__module__)  # it takes most of the time
    return bool(folder and any(folder.glob("*/*.nbc")))


def warm_up(options: Options = _DEFAULTS) -> None:
    """Compile or load the kernels that these options need, so that no tick has to wait for that."""
    learners = (options.tree, options.tsk, options.msed)
    steps = 1 + options.refits * min(max(each.first + each.delay for each in learners), 1000)
    forecaster = Forecaster(options)
    forecaster.run(np.arange(steps), 2 + np.sin(np.arange(steps) ** 2.0))
    forecaster.outlook()
