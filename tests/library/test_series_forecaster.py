import itertools
import math
import pickle

import numpy as np
import pytest
from river import checks

from support.books import quotes
from tickwise_models import SeriesForecaster


def walk(count):
    return 100 + np.random.default_rng(0).normal(0, 0.1, count).cumsum()


def test_passes_all_of_rivers_checks():
    checks.check_estimator(SeriesForecaster())


def test_the_interval_is_unbounded_at_first_and_then_keeps_its_level():
    model, hits = SeriesForecaster(level=0.8), []
    assert model.interval() == (-math.inf, math.inf)
    for value in walk(1500):
        lower, upper = model.interval()
        hits.append(lower <= value <= upper)
        model.learn_one(value)
    assert np.mean(hits[300:]) == pytest.approx(0.8, abs=0.04)


def test_a_leading_driver_is_used():
    model, values, errors = SeriesForecaster(drivers=("lead",)), walk(1000), []
    for value, lead in itertools.pairwise(values):
        model.learn_one(value, {"lead": lead})
        errors.append(model.forecast(1)[0] - lead)
    assert np.std(errors[-300:]) < 0.05


def test_forecasts_and_refusals_change_nothing_and_a_pickle_resumes():
    model = SeriesForecaster(transform="log")
    for value in walk(200):
        model.learn_one(value)
    before = pickle.dumps(model)
    model.forecast(5)
    for bad in (math.nan, math.inf, 0):
        with pytest.raises(ValueError, match="the value must be"):
            model.learn_one(bad)
    assert pickle.dumps(model) == before
    resumed = pickle.loads(before)
    for each in (model, resumed):
        each.learn_one(99.0)
    assert (resumed.forecast(3), resumed.interval()) == (model.forecast(3), model.interval())


def test_it_learns_from_a_book_and_an_input_at_a_horizon_and_survives_a_pickle():
    model, errors, ticks = SeriesForecaster(inputs=["hour"], horizons=[5]), [], quotes(4005)
    for i, tick in enumerate(ticks[:-5]):
        model.learn_one(tick["value"], tick | {"hour": i % 24} if i > 100 else {})
        errors.append(ticks[i + 5]["value"] - np.array([model.forecast_at(5), tick["value"]]))
        if i == 2000:
            model = pickle.loads(pickle.dumps(model))
    ours, naive = np.linalg.norm(errors[2001:], axis=0)
    assert ours < 0.93 * naive
    lower, upper = model.interval(5)
    assert lower < model.forecast_at(5) < upper
    assert len(model.forecast(3)) == 3
    with pytest.raises(ValueError, match="4 is not among the horizons"):
        model.forecast_at(4)
