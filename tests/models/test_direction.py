"""The chance of any move, in a case that has not been met before."""

import numpy as np

from support.series import changes, prices
from tickwise_models.forecaster import Forecaster
from tickwise_models.options import Options
from tickwise_models.options.horizons import Horizon


def learn(values, **options):
    return Forecaster(Options(**options)).run(86400 * 10**9 * np.arange(len(values)), values)


def test_a_first_unchanged_close_does_not_halve_the_chance_of_a_move():
    moves = changes(600)
    moves[500] = 0.0
    steps = learn(prices(moves)).steps[100:]
    assert (steps["p_up"] + steps["p_down"]).min() > 0.98


def test_nor_does_a_forecast_that_grows_strong_for_the_first_time():
    moves = np.append(changes(1000, seed=1), changes(3000, autocorrelation=0.6))
    batch = learn(prices(moves), horizons=(Horizon.of_steps(3),))
    ahead = batch.horizons[0, 200:]
    assert ahead["has_skill"][-1]
    assert ahead["forecast"][0] == batch.steps["value"][200]
    assert (ahead["p_up"] + ahead["p_down"]).min() > 0.98
