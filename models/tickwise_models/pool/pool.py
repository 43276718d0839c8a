"""Series whose states have one shape, and so are learned together."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from ..combine import ensemble
from ..detail.rows import RowLayout
from ..horizons import horizon, next_step, paper
from ..horizons.state import new_horizon, new_horizon_variance
from ..inputs import features
from ..inputs.market import MARKET_FIELDS, SOURCES
from ..inputs.registry import QUOTES, Inputs
from ..inputs.series import new_features
from ..members import esn, linear
from ..members.fuzzy import rules
from ..members.protocols import CompiledMember
from ..numeric.batch import AHEAD, OUTLOOK, REACH, RUN, STEP, Batch
from ..numeric.blocks import Block, BlockAllocator, BlockLayout, shifted
from ..numeric.jit import direct_entry
from ..numeric.types import Floats, Ints, Records
from ..numeric.vectors import copy
from ..options import Options, Transform
from ..options.horizons import Horizon
from .refitters import Refitters
from .row_packer import RowPacker
from .stages import Stage, run_stages

COMPILED: dict[str, CompiledMember] = {
    "fuzzy": rules.MEMBER,
    "esn": esn.MEMBER,
    "ridge": linear.MEMBER,
}

_NO_PERIODS = np.empty((0, 2), np.int64)


class Latest(NamedTuple):
    """A series' last row."""

    steps: Records  # (1,)
    inputs: Floats  # (inputs,)
    rule_coordinates: Floats  # (dimensions,)
    break_even: Floats  # (2,), if it has quotes


@direct_entry
def _remember(first: Latest, runs: Records, batch: Batch) -> None:
    for run in runs:
        latest = shifted(first, run.offset)
        latest.steps[0] = batch.steps[run.stop - 1]
        copy(batch.inputs[run.stop - 1], latest.inputs)
        copy(batch.rule_coordinates[run.stop - 1], latest.rule_coordinates)
        if len(latest.break_even):
            copy(batch.break_even[run.stop - 1, :2], latest.break_even)


def new_runs(offsets: ArrayLike, counts: Ints) -> Records:
    """Runs of so many rows each, one after another."""
    runs = np.empty(len(counts), RUN)
    runs["offset"], runs["stop"] = offsets, counts.cumsum()
    runs["start"] = runs["stop"] - counts
    return runs


class Pool:
    """Each stage of learning is one compiled call, however many series a batch holds.

    Each series owns its block of state, and is known here only by that block's offset. So the
    caller must keep the blocks alive, and give a pool none but those that `new_series` made for it.
    """

    def __init__(self, options: Options, inputs: Inputs, layout: BlockLayout) -> None:
        self.layout, self.refits = layout, options.refits
        self._compiled: dict[str, CompiledMember] = {
            name: COMPILED[name] for name in options.models if name in COMPILED
        }
        self.inputs, self._horizons = inputs, [each.name for each in options.horizons]
        self._reaches = np.array([each[1:] for each in options.horizons], REACH)
        self.packer = RowPacker(layout, list(self._compiled), self._horizons)
        self.blocks = BlockAllocator(self.packer.words)
        self._first = layout.states(self.packer.first)  # it holds no series: offsets count from it
        self.row_layout = RowLayout(
            models=options.models,
            transform=options.transform,
            antecedent=options.antecedent,
            lags=inputs.lags,
            added_inputs=inputs.added,
            extra_terms={name: each.extra_terms(options) for name, each in self._compiled.items()},
            forecast=self.packer.forecast,
            detail=self.packer.detail,
            rule_parts=self.packer.rule_parts,
            horizons=tuple(self._horizons),
            horizon_models=options.horizon_models,
            quantiles=options.quantiles,
        )
        self.given = len(inputs.drivers) + len(inputs.users)  # the width of `given`
        self._has_market = not set(SOURCES).isdisjoint(inputs.added)
        self._rules = options.fuzzy.max_rules * ("fuzzy" in self._compiled)
        self._units = options.esn.units * ("esn" in self._compiled)

    def new_batch(
        self, times: ArrayLike, values: ArrayLike, spans: ArrayLike, market: Floats | None = None
    ) -> Batch:
        """Times are nanoseconds since 1970, and `spans` are highs less lows. The zone is UTC."""
        count, models = len(values), len(self.row_layout.models)  # type: ignore[arg-type]
        latest = self._first["latest"]
        steps = np.zeros(count, STEP)
        steps["time"], steps["value"], steps["span"] = times, values, spans
        if market is None or not self._has_market:
            market = np.full((count * self._has_market, len(MARKET_FIELDS)), np.nan)
        tails = 1 + len(self._horizons), len(self.row_layout.quantiles), count
        return Batch(
            steps,
            np.zeros((count, len(latest.inputs))),
            np.empty((count, len(latest.rule_coordinates))),
            np.zeros((models, count)),
            np.empty((models, count)),
            np.empty((models + 1, count)),
            np.empty((count, len(self.inputs.of_volatility))),
            np.empty(tails),
            np.empty(tails),
            np.ascontiguousarray(market, np.float64),
            np.empty((count if len(latest.break_even) else 0, 2 + 2 * len(self._horizons))),
            np.empty((count if self._rules else 0, self._rules)),
            np.empty((count if self._rules else 0, 2), np.int64),
            np.empty((count if self._units else 0, self._units)),
            np.empty((len(self._horizons), count), AHEAD),
            np.empty((len(self._horizons), len(self.row_layout.horizon_models), count)),
            np.empty((len(self._horizons), count), OUTLOOK),
            self._reaches,
            _NO_PERIODS,
            _NO_PERIODS,
        )

    def learn(
        self, runs: Records, batch: Batch, given: Floats, refitters: Sequence[Refitters] = ()
    ) -> dict[int, Exception]:
        """Fill in a new batch, and return the errors of the runs that failed, by their index.

        `given` (steps, drivers + the user's inputs) has NaN where a value is not known. If the pool
        refits, `refitters` has one entry for each run.
        """
        failures: dict[int, Exception] = {}

        def refit(whole: Records) -> None:
            for index, own in enumerate(refitters):
                _, start, stop = whole.item(index)
                try:
                    own.run(batch.between(start, stop), given[start:stop])
                except Exception as error:
                    failures[index] = error

        prepare: Stage = partial(self._prepare, batch, given)
        stages = [prepare, *self._members(batch), *[refit] * bool(refitters), *self._servers(batch)]
        run_stages(stages, runs, can_cut=not refitters)
        _remember(self._first["latest"], runs, batch)
        finite = np.isfinite(batch.steps["forecast"] + batch.steps["deviation"])
        for ahead in batch.horizons:
            finite &= np.isfinite(ahead["forecast"] + ahead["deviation"])
        if not finite.all():
            for index in runs["stop"].searchsorted(np.flatnonzero(~finite), "right").tolist():
                failures.setdefault(index, FloatingPointError("its forecast is not finite"))
        return failures

    def empty_calls(self) -> list[Callable[[], object]]:
        """A call of each entry that `learn` uses, on no series at all."""
        runs, batch = np.empty(0, RUN), self.new_batch((), (), ())
        prepare: Stage = partial(self._prepare, batch, np.empty((0, self.given)))
        stages = [prepare, *self._members(batch), *self._servers(batch)]
        remember = partial(_remember, self._first["latest"], runs, batch)
        return [*(partial(stage, runs) for stage in stages), remember]

    def _prepare(self, batch: Batch, given: Floats, runs: Records) -> None:
        features.prepare(self._first["features"], runs, batch, given)

    def _members(self, batch: Batch) -> list[Stage]:
        def run(name: str, runs: Records) -> None:
            state, terms = self._first[name], self._first[f"scratch.{name}"]
            out = batch.scaled[self.row_layout.models.index(name)]
            self._compiled[name].run(state, terms, runs, batch, out)

        return [partial(run, name) for name in self._compiled]

    def _servers(self, batch: Batch) -> list[Stage]:
        """What turns the members' forecasts into those of the next step and of each horizon."""
        states = self._first

        def run_next_step(runs: Records) -> None:
            next_step.run(states["ensemble"], states["risk"], runs, batch)

        def run_horizon(index: int, name: str, runs: Records) -> None:
            horizon.run(states[f"horizon.{name}"], states[f"variance.{name}"], runs, batch, index)

        def run_paper(runs: Records) -> None:
            for ahead, name in enumerate(("next", *self._horizons)):
                paper.run(states[f"paper.{name}"], states["features"].added, runs, batch, ahead)

        ahead = [partial(run_horizon, *each) for each in enumerate(self._horizons)]
        return [run_next_step, *ahead, *[run_paper] * ("paper.next" in states)]

    def explain(self, offset: int) -> None:
        """Work out a series' terms, which are not saved, without learning anything."""
        runs, batch = new_runs(offset, np.zeros(1, np.int64)), self.new_batch((), (), ())
        run_stages(self._members(batch) + self._servers(batch), runs, can_cut=False)


_pools: WeakValueDictionary[Any, Pool] = WeakValueDictionary()


def new_series(
    options: Options, inputs: Inputs, transforms: tuple[Transform, ...]
) -> tuple[Pool, Block]:
    """A series' pool, and the block of a state that has learned nothing."""
    pool, untrained = _untrained(options, inputs, transforms)
    return pool, pool.blocks.copy_of(untrained)


def release_unused_pools() -> None:
    """Free the pools that hold no series. Making the next series of any shape takes longer."""
    _untrained.cache_clear()


@lru_cache(maxsize=256)
def _untrained(
    options: Options, inputs: Inputs, transforms: tuple[Transform, ...]
) -> tuple[Pool, Block]:
    width, dimensions = len(inputs), features.dimensions(options, len(transforms))
    levels = np.full(2 * (QUOTES in inputs.added), np.nan)
    states: dict[str, Any] = {
        "latest": Latest(np.zeros(1, STEP), np.zeros(width), np.zeros(dimensions), levels),
        "features": new_features(options, inputs, transforms),
        "ensemble": ensemble.new_ensemble(options, len(options.models)),
        "risk": next_step.new_risk(options, len(inputs.of_volatility)),
    }
    for name in options.models:
        if member := COMPILED.get(name):
            states[name] = member.new_state(options, width, dimensions)
            states[f"scratch.{name}"] = np.zeros(width + len(member.extra_terms(options)))
    for each in options.horizons:
        states[f"horizon.{each.name}"] = own = new_horizon(options, each, width)
        risk = new_horizon_variance(options, own, len(inputs.of_volatility))
        states[f"variance.{each.name}"] = risk
    if QUOTES in inputs.added:
        aims = {"next": Horizon.of_steps(1)} | {each.name: each for each in options.horizons}
        for aim, each in aims.items():
            states[f"paper.{aim}"] = paper.new_paper(each, options.transform == "log")
    layout = BlockLayout(states)
    # Rates, penalties and the like are in the state, so series that differ in them share a pool.
    described = options.models, options.transform, options.antecedent, options.refits, inputs.added
    if (
        pool := _pools.get(key := (layout.shapes, described, options.horizons, options.quantiles))
    ) is None:
        pool = _pools[key] = Pool(options, inputs, layout)
    block = pool.packer.new_block()
    layout.fill(block)
    return pool, block
