"""How much state a stream's settings ask for, worked out without making it."""

from tickwise_models.inputs.registry import OWN_COUNT
from tickwise_models.options import Options

MAX_STATE_BYTES = 128 * 10**6


def state_bytes(options: Options, more_inputs: int) -> dict[str, int]:
    """The parts that can be large, by the settings that size them.

    `more_inputs` counts the drivers and the user's inputs. A ridge regression keeps a square
    matrix of its inputs, and each horizon has regressions of its own.
    """
    inputs, readouts = options.lags + OWN_COUNT + more_inputs, 1 + len(options.horizons)
    units, fuzzy, tsk, msed = options.esn.units, options.fuzzy, options.tsk, options.msed
    numbers = {}
    if "esn" in options.models:
        width = units + inputs
        numbers["esn.units, lags or horizons"] = readouts * width**2 + units * width
    if "fuzzy" in options.models:
        of_a_rule = (inputs + fuzzy.error_lags) ** 2 + len(options.horizons) * inputs**2
        numbers["fuzzy.max_rules, lags or horizons"] = fuzzy.max_rules * of_a_rule
    if "tsk" in options.models:
        numbers["tsk.delay or tsk.window"] = (tsk.window + tsk.delay) * (1 + inputs)
    if options.multiscale:
        numbers["msed.delay"] = 3 * (msed.window + msed.delay)
    return {settings: 8 * count for settings, count in numbers.items()}
