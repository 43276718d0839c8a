"""`python -m tickwise_models.compile` fills the kernel cache, so that no start has to."""

from typing import get_args

from .forecaster import warm_up
from .options import ModelName, Options
from .options.horizons import Horizon

if __name__ == "__main__":
    warm_up(Options(models=get_args(ModelName), multiscale=True, horizons=(Horizon.of_steps(2),)))
