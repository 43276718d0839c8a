"""Inputs from the aggressor's side of each trade, and its volume if there is one."""

import math

from ..numeric.batch import MAX_SCALED
from ..numeric.jit import kernel, layout
from ..numeric.types import Floats, Record
from ..numeric.vectors import average, clip, finite, smooth
from .market import SIDE, VOLUME

# `from_buy` and `from_sell` are the changes since the last of each. `start` is the first input's.
FLOW = layout(floats="volume mean_side mean_flow from_buy from_sell", ints="start volumes")


@kernel
def is_carried(market: Floats) -> bool:
    return finite(market[SIDE])


@kernel
def learn(flow: Record, moves: Record, step: Record, market: Floats, inputs: Floats) -> None:
    """Write the inputs, in the registry's order. A step with no side leaves them zero."""
    flow.from_buy += step.change - step.shift
    flow.from_sell += step.change - step.shift
    if not is_carried(market):
        return
    side, size = market[SIDE], 1.0
    if market[VOLUME] > 1e-100:
        flow.volumes += 1
        flow.volume = average(flow.volume, market[VOLUME], 0.005, flow.volumes)
        size = min(math.sqrt(market[VOLUME] / flow.volume), MAX_SCALED)
    flow.mean_side = smooth(flow.mean_side, side, 0.2)
    flow.mean_flow = smooth(flow.mean_flow, side * size, 0.05)
    if side >= 0.0:
        flow.from_buy = 0.0
    if side <= 0.0:
        flow.from_sell = 0.0
    per_scale = 1.0 / step.scale if step.scale > 0.0 else 0.0

    inputs[0] = side
    inputs[1] = side * size
    inputs[2] = 1.5 * flow.mean_side
    inputs[3] = 3.0 * flow.mean_flow
    inputs[4] = side * moves.burst
    inputs[5] = side * min(abs(step.change) * per_scale, MAX_SCALED)
    inputs[6] = clip(-0.5 * (flow.from_buy + flow.from_sell) * per_scale, 2.0)
    inputs[7] = clip(moves.last * per_scale, MAX_SCALED)
