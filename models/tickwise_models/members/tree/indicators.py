"""The paper's technical indicators. They are kept from changes, so the level never matters."""

from ...numeric.jit import kernel, layout
from ...numeric.types import Floats, Record

INDICATORS = ("RSI", "close less fast average", "fast less slow average", "high less low")
AVERAGES = layout(floats="net gross above_fast above_slow")

# The paper gives no periods. These are the usual ones: 14 for the RSI, and the MACD's 12 and 26.
_RSI_RATE, _FAST_RATE, _SLOW_RATE = 1 / 14, 2 / 13, 2 / 27


@kernel
def advance(averages: Record, change: float, span: float, out: Floats) -> None:
    """Take in a step, and write the indicators to `out`. All but the RSI are in its unit."""
    averages.net += _RSI_RATE * (change - averages.net)
    averages.gross += _RSI_RATE * (abs(change) - averages.gross)
    averages.above_fast = (1 - _FAST_RATE) * (averages.above_fast + change)
    averages.above_slow = (1 - _SLOW_RATE) * (averages.above_slow + change)
    if averages.gross < 1e-130:  # a flat series would decay to subnormal numbers, which are slow
        averages.net = averages.gross = averages.above_fast = averages.above_slow = 0.0
    out[0] = 50 * (1 + averages.net / averages.gross) if averages.gross else 50.0
    out[1] = averages.above_fast
    out[2] = averages.above_slow - averages.above_fast
    out[3] = span
