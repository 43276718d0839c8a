"""One series, end to end: features, then each model, then the blend and its interval."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .combine import ensemble
from .detail.rows import RowReader
from .detail.structs import ForecastDetail, Refitted
from .horizons import clock
from .horizons.state import HorizonState, begin_at
from .inputs import seasons
from .inputs.breaks import plan
from .inputs.registry import QUOTES, Inputs
from .numeric.batch import Batch, Finding
from .numeric.cache_files import NotCached, cached_only
from .numeric.cache_folders import cache_root
from .numeric.columns import running_maxima
from .numeric.side_by_side import Call, compile_for
from .numeric.state import Arrays, copy_arrays, copy_widened, is_saved
from .numeric.types import Floats, Ints, Record
from .options import Options, Transform
from .options.horizons import Horizon
from .pool.driver_places import carry_over
from .pool.pool import COMPILED, new_runs, new_series
from .pool.refitters import REFITTING, Refitters, refit_once
from .pool.rescaling import rescale_driver, rescale_series

MODELS = (*COMPILED, *REFITTING)

_DEFAULTS = Options()
_warm: set[tuple[object, ...]] = set()


class Forecaster:
    """Learns a series step by step. However the steps are batched, the numbers are the same.

    It can learn alone, by `run`, or beside others of its `pool`. `drivers` are the transforms of
    the series that drive it, and `added` are its further sources of inputs, as in the registry.
    """

    def __init__(
        self, options: Options, drivers: Sequence[Transform] = (), added: Sequence[str] = ()
    ) -> None:
        self.options, self.drivers = options, tuple(drivers)
        unnamed = tuple(f"driver {number + 1}" for number in range(len(drivers)))
        self.inputs = Inputs(options.lags, unnamed, tuple(added))
        self.pool, self._block = new_series(options, self.inputs, self.drivers)
        self.refitters = Refitters(options, self.inputs) if options.refits else None

    @property
    def offset(self) -> int:
        """By which its pool finds its state."""
        return self.pool.packer.offset_of(self._block)

    @cached_property
    def states(self) -> dict[str, Any]:
        """Views of the pooled state: "latest", "features", "ensemble", members and horizons."""
        return self.pool.layout.states(self._block)

    @property
    def latest(self) -> Record:
        """Its last step."""
        return self.states["latest"].steps[0]

    @property
    def findings(self) -> list[Finding]:
        """The multi-scale events of its last batch."""
        return self.refitters.findings if self.refitters else []

    def run(
        self,
        times: ArrayLike,
        values: ArrayLike,
        given: ArrayLike = (),
        spans: ArrayLike = 0.0,
        market: Floats | None = None,
        schedule: Ints | None = None,
    ) -> Batch:
        """Learn one or more steps.

        Times are nanoseconds since 1970, and `spans` are highs less lows. `given` holds, step by
        step, each driver's value and then each of the user's inputs, and `market` the
        MARKET_FIELDS, both with NaN for none. `schedule` (periods, 2) has a calendar's opens and
        closes.
        """
        batch = self.pool.new_batch(times, values, spans, market)
        if not (count := len(batch.steps)):
            return batch
        if schedule is not None:
            batch = batch._replace(
                schedule=np.array(schedule, np.int64),
                periods=np.tile([0, len(schedule)], (count, 1)),
            )
        known = np.array(given, np.float64, order="C").reshape(count, self.pool.given)
        runs = new_runs(self.offset, np.array([count]))
        failures = self.pool.learn(runs, batch, known, [self.refitters] if self.refitters else ())
        if failures:
            raise failures[0]
        return batch

    def reshaped(self, options: Options, sources: Sequence[str] = ()) -> "Forecaster":
        """A copy with these sources too, at no weight, and the options' horizons and quantiles.

        The options must be the same in all else that shapes the state.
        """
        new = Forecaster(options, self.drivers, list(dict.fromkeys((*self.inputs.added, *sources))))
        renamed = {each[1:]: each.name for each in self.options.horizons}
        for name, state in self.states.items():
            if name in COMPILED:
                COMPILED[name].widen(state, new.states[name], len(self.inputs))
            elif name == "paper.next" or not name.startswith(("horizon.", "variance.", "paper.")):
                copy_widened(state, new.states[name], None if name == "risk" else len(self.inputs))
        for each, state in new._horizons():
            if (old := renamed.get(each[1:])) is None:
                begin_at(state, self.latest["value"])
            else:
                copy_widened(self.states[f"horizon.{old}"], state, len(self.inputs))
                copy_widened(self.states[f"variance.{old}"], new.states[f"variance.{each.name}"])
                if f"paper.{old}" in self.states:
                    copy_widened(self.states[f"paper.{old}"], new.states[f"paper.{each.name}"])
        if self.refitters and new.refitters:
            copy_arrays(self.refitters.arrays(), new.refitters.arrays())
        new.pool.explain(new.offset)
        return new

    def with_drivers(self, transforms: Sequence[Transform]) -> "Forecaster":
        """One with these drivers too, after its own and at no weight. Not for rules on levels."""
        places = range(len(self.drivers), len(self.drivers) + len(transforms))
        return self._resized((*self.drivers, *transforms), places) if transforms else self

    def without_drivers(self, places: Sequence[int]) -> "Forecaster":
        """One that has forgotten those drivers. They must not be coordinates of the rules."""
        kept = [each for place, each in enumerate(self.drivers) if place not in places]
        return self._resized(kept, sorted(places)) if places else self

    def _resized(self, drivers: Sequence[Transform], places: Sequence[int]) -> "Forecaster":
        """A refit that is under way starts again."""
        new = Forecaster(self.options, drivers, self.inputs.added)
        carry_over(
            self._all_states(), new._all_states(), max(self.inputs, new.inputs, key=len), places
        )
        new.pool.explain(new.offset)
        return new

    def _all_states(self) -> dict[str, Any]:
        return self.states | self.refitters.states() if self.refitters else self.states

    def _horizons(self) -> list[tuple[Horizon, HorizonState]]:
        return [(each, self.states[f"horizon.{each.name}"]) for each in self.options.horizons]

    def rescaled(self, factor: float, driver: int | None = None) -> "Forecaster":
        """A copy that has learned the same from values, or that driver's, times `factor`."""
        scaled = Forecaster(self.options, self.drivers, self.inputs.added)
        scaled.restore(self.arrays())  # so a refit that is under way starts again
        if driver is None:
            rescale_series(scaled.arrays(), scaled.states, factor)
        else:
            rescale_driver(scaled.arrays(), scaled.states, driver, factor)
        return scaled

    def restart_driver(self, driver: int, transform: Transform) -> None:
        """Forget a driver's last value and the size of its moves. Its weights are kept."""
        drivers = self.states["features"].drivers
        drivers[driver] = np.zeros((), drivers.dtype)
        levels = self.states["features"].variability.levels
        levels[driver] = np.zeros((), levels.dtype)
        drivers[driver]["log"] = transform == "log"

    def change_zone(self, offset: int) -> None:
        """From now on, steps come with another zone's offsets. At the last step it was this."""
        features = self.states["features"]
        seasons.change_zone(features.seasons, offset, features.filler.stillness)
        plan.change_zone(features.breaks, offset)

    def row(self) -> bytes:
        return self.pool.packer.rows(np.array([self.offset])).tobytes()

    def rule_rows(self) -> list[bytes]:
        return self.pool.packer.all_rules(self._block)

    def refitted(self) -> dict[str, Refitted]:
        return self.refitters.describe(self.inputs) if self.refitters else {}

    def detail(self) -> ForecastDetail:
        """The latest forecast and all that explains it, as rounded in its rows."""
        reader = RowReader(self.pool.row_layout)
        return reader.detail(self.row(), self.rule_rows(), self.refitted())

    def set_level(self, level: float) -> None:
        if level != self.states["ensemble"].interval["level"]:
            ensemble.set_level(self.states["ensemble"], self.latest, level)
            for _, state in self._horizons():
                ensemble.set_level(state.ensemble, state.steps[0], level)
            self.pool.explain(self.offset)

    def set_fee(self, fee: float) -> None:
        """It counts from the next step."""
        self.states["features"].added.quotes["fee"] = fee

    def set_session(self, session: tuple[int, int] | None) -> None:
        """When it opens, from local midnight, and how long it lasts, in nanoseconds."""
        for _, state in self._horizons():
            clock.set_session(state.clock, session)

    def arrays(self) -> Arrays:
        """All that is saved of the state, as views."""
        pooled = self.pool.layout.arrays(self._block)
        saved = {path: array for path, array in pooled.items() if is_saved(path)}
        return saved | self.refitters.arrays() if self.refitters else saved

    def saved_bytes(self) -> bytes:
        """Those arrays one after another, without making a view of each."""
        pooled = self._block[: self.pool.layout.saved_words]
        others = self.refitters.arrays().values() if self.refitters else ()
        return b"".join(array.tobytes() for array in (pooled, *others))

    def restore(self, saved: Mapping[str, NDArray[Any]]) -> None:
        """Take over the state that `arrays` gave, for the same options and inputs."""
        copy_arrays(saved, self.arrays())
        self.pool.explain(self.offset)


def warm_up(
    options: Options = _DEFAULTS, stop: threading.Event | None = None, more: Sequence[Call] = ()
) -> None:
    """Compile or load the kernels that these options need, so that no tick has to wait for that.

    `more` are calls of other entries, to be compiled beside them. If `stop` is set during a
    compile, it ends with `concurrent.futures.CancelledError`.
    """
    needs = Options(
        models=tuple(sorted(options.models)),
        multiscale=options.multiscale,
        horizons=(Horizon.of_steps(2),) * bool(options.horizons),
    )
    if (needs, *more) not in _warm:
        compile_for([*_first_calls(needs), *more], stop)
        _warm.add((needs, *more))


def load_compiled() -> None:
    """Load the default models' kernels, as far as the cache has them."""
    if cache_root() is None:
        return
    with suppress(NotCached), cached_only():
        for call in _first_calls(_DEFAULTS):
            call()


def _first_calls(options: Options) -> Iterator[Call]:
    """Between them they reach every entry, with the types of its real arguments.

    A new entry that none of them reaches needs a line here.
    """
    forecaster = Forecaster(options, added=[QUOTES])
    yield from forecaster.pool.empty_calls()
    yield forecaster.row
    yield forecaster.rule_rows
    yield lambda: running_maxima(*np.zeros((4, 1), np.int64))
    if options.refits:
        yield lambda: refit_once(options, forecaster.pool.new_batch)
