"""`python -m tickwise_models.compile` fills the kernel cache, so that no start has to."""

from typing import get_args

from .forecaster import warm_up
from .numeric import as_of, reordering
from .options import ModelName, Options
from .options.horizons import Horizon

if __name__ == "__main__":
    every = Options(models=get_args(ModelName), multiscale=True, horizons=(Horizon.of_steps(2),))
    warm_up(every, more=[as_of.empty_call, reordering.empty_call])
