"""Learns some bars, with a horizon of four steps, and saves the state's arrays."""

import sys

import numpy as np

from tickwise_models.forecaster import Forecaster
from tickwise_models.options import Options
from tickwise_models.options.horizons import Horizon

if __name__ == "__main__":
    bars, forecaster = np.load(sys.argv[1]), Forecaster(Options(horizons=(Horizon.of_steps(4),)))
    forecaster.run(bars["times"], bars["prices"])
    np.savez(sys.argv[2], **forecaster.arrays())
