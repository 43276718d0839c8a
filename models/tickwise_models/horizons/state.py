"""All that is kept of one horizon of one series."""

from typing import NamedTuple

import numpy as np

from ..combine import direction
from ..combine.ensemble import Ensemble, new_ensemble
from ..numeric.batch import STEP
from ..numeric.types import Floats, Record, Records
from ..options import Options
from ..options.horizons import Horizon
from .calibration import Calibration, new_calibration
from .clock import new_clock
from .deviation import new_deviation
from .pending import Pending, new_pending
from .readouts import Readouts, new_readouts
from .variance import Variance, new_variance

_UNSHARED = 64  # forecasts that can wait and each be scored
_INTERVAL_RATE = 0.05  # faster than a step's, since independent outcomes are few
_FIRST_WIDTH = 1.1  # over that for normal errors: the first deviations rest on few outcomes
_FIRST_SLOPE = -0.08  # a calm spell can end within a horizon, and a wild one fade


class Waiting(NamedTuple):
    """What `Made` needs, for each slot."""

    pending: Pending
    latest: Records
    direction: Records
    scaled: Floats
    forecasts: Floats


class Scratch(NamedTuple):
    scaled: Floats  # (models,)
    terms: Floats  # (models, inputs + 1)


class HorizonState(NamedTuple):
    clock: Record
    steps: Records  # (1,): the latest, with this horizon's scale and forecast
    deviation: Record
    readouts: Readouts
    ensemble: Ensemble
    waiting: Waiting
    calibration: Calibration
    scratch: Scratch


def new_horizon(options: Options, horizon: Horizon, inputs: int) -> HorizonState:
    models, length = len(options.horizon_models), None if horizon.is_clock else horizon.length
    served, ring = new_ensemble(options, models), new_pending(_UNSHARED, length)
    for interval in (served.interval, served.across.interval):
        interval["rate"], interval["width"] = _INTERVAL_RATE, _FIRST_WIDTH * interval["width"]
    served.tilts.levels["slope"], slots = _FIRST_SLOPE, len(ring.slots)
    waiting = Waiting(
        ring,
        np.full(slots, served.latest),
        np.zeros(slots, direction.MADE),
        np.zeros((slots, models + 1)),
        np.zeros((slots, models + 2)),
    )
    steps = np.zeros(1, STEP)
    for name in ("forecast", "lower", "upper", "p_up", "p_down", "skill"):
        steps[name] = np.nan
    return HorizonState(
        new_clock(horizon),
        steps,
        new_deviation(),
        new_readouts(options, inputs, length),
        served,
        waiting,
        new_calibration(),
        Scratch(np.zeros(models), np.zeros((models, inputs + 1))),
    )


def new_horizon_variance(options: Options, state: HorizonState, inputs: int) -> Variance:
    """It is a state of its own, since its inputs grow at their end."""
    return new_variance(options, inputs, len(state.readouts.pending.slots))


def begin_at(state: HorizonState, value: float) -> None:
    """Give a horizon that joins a series its "no change" forecast, until the next step."""
    state.steps["value"] = state.steps["forecast"] = state.ensemble.forecasts[:] = value
