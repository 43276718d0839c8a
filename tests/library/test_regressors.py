"""What every exported regressor must do."""

import math
import pickle
import random

import numpy as np
import pytest
from river import base, checks, datasets, evaluate, metrics, preprocessing

import tickwise_models

EXPORTED = [getattr(tickwise_models, name) for name in tickwise_models.__all__ if name[0].isupper()]


@pytest.fixture(params=[kind for kind in EXPORTED if issubclass(kind, base.Regressor)])
def model(request):
    return request.param()


def samples(count=200, width=3):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(count, width))
    return table, table.sum(axis=1) + rng.normal(0, 0.1, count)


def stream(model, table, targets):
    predictions = []
    for row, y in zip(table, targets, strict=True):
        x = dict(enumerate(row))
        predictions.append(model.predict_one(x))
        model.learn_one(x, y)
    return predictions


def test_passes_all_of_rivers_checks(model):
    random.seed(0)
    assert not model._unit_test_skips()
    checks.check_estimator(model)


def test_in_a_pipeline_it_beats_the_mean_known_in_hindsight(model):
    pipeline = preprocessing.StandardScaler() | model
    score = evaluate.progressive_val_score(datasets.TrumpApproval(), pipeline, metrics.MAE())
    targets = np.array([y for _, y in datasets.TrumpApproval()])
    assert score.get() < np.abs(targets - targets.mean()).mean()


@pytest.mark.parametrize("width", [1, 12])
def test_a_batch_gives_what_a_loop_gives(model, width):
    data = samples(width=width)
    assert model.clone().run(*data).tolist() == stream(model, *data)


@pytest.mark.parametrize("seen", [5, 100])
def test_a_pickle_resumes_exactly_and_predictions_leave_no_trace(model, seen):
    table, y = samples()
    model.run(table[:seen], y[:seen])
    resumed = pickle.loads(pickle.dumps(model))
    model.predict_one({0: 50.0, "unseen": 1.0})
    assert stream(resumed, table[seen:], y[seen:]) == stream(model, table[seen:], y[seen:])


@pytest.mark.parametrize("seen", [5, 100])
@pytest.mark.parametrize("bad", [math.nan, math.inf, -1e200])
def test_an_unusable_number_is_refused_and_changes_nothing(model, seen, bad):
    model.run(*samples(seen))
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match="feature 1 must be finite"):
        model.learn_one({0: 1.0, 1: bad, 2: 1.0}, 1.0)
    with pytest.raises(ValueError, match="feature 1 must be finite"):
        model.predict_one({0: 1.0, 1: bad, 2: 1.0})
    with pytest.raises(ValueError, match="the target must be finite"):
        model.learn_one({"new": 1.0}, bad)
    with pytest.raises(ValueError, match="row 1 must be finite"):
        model.run([[1, 1, 1], [1, bad, 1]], [1, 1])
    with pytest.raises(TypeError, match="feature 1 must be a number"):
        model.learn_one({0: 1.0, 1: "2", 2: 1.0}, 1.0)
    assert pickle.dumps(model) == before


def test_a_late_feature_is_learned_and_earlier_learning_is_kept(model):
    table, y = samples(3000)
    model.run(table[:100, :2], y[:100] - table[:100, 2])
    errors = model.run(table[100:], y[100:]) - y[100:]
    assert np.abs(errors[-200:]).mean() < 0.15

    narrow = model.clone()
    narrow.run(table[:300], y[:300])
    wide = pickle.loads(pickle.dumps(narrow))
    padded = np.c_[table[300:320], np.zeros(20)]
    expected = narrow.run(table[300:320], y[300:320])
    assert wide.run(padded, y[300:320]) == pytest.approx(expected)


def test_without_features_it_learns_the_level(model):
    assert stream(model, np.empty((200, 0)), [7.0] * 200)[-1] == pytest.approx(7, rel=0.01)
