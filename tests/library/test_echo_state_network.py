import numpy as np
import pytest
from reservoirpy.nodes import Reservoir
from scipy import stats
from sklearn.preprocessing import PowerTransformer

from tickwise_models import EchoStateNetwork
from tickwise_models.estimators.scaling import yeo_johnson


def skewed():
    rng = np.random.default_rng(0)
    table = rng.gamma(2, size=(300, 2)) - 1
    return table, table[:, 0] + rng.normal(size=300)


@pytest.mark.parametrize(("ours", "theirs"), [("tanh", "tanh"), ("logistic", "sigmoid")])
def test_states_equal_reservoirpys_with_a_window_and_feedback(ours, theirs):
    table, y = skewed()
    model = EchoStateNetwork(
        20, leak_rate=0.6, feedback_scale=0.2, activation=ours, window=2, normalisation=None
    )
    states = []
    for row, target in zip(table, y, strict=True):
        model.learn_one(dict(enumerate(row)), target)
        states.append(model.reservoir)
    network = model._state.network
    reference = Reservoir(
        lr=0.6,
        W=network.weights[:, 5:],
        Win=np.c_[network.weights[:, 1:5], network.feedback],
        bias=network.weights[:, 0],
        activation=theirs,
    )
    past = np.vstack([np.zeros(3), np.c_[table, y][:-1]])
    inputs = np.c_[table[:, 0], past[:, 0], table[:, 1], past[:, 1:]]
    np.testing.assert_allclose(states, reference.run(inputs), atol=1e-12)


def test_the_washout_trains_nothing():
    predictions = EchoStateNetwork(washout=25, normalisation=None).run(*skewed())
    assert np.flatnonzero(predictions)[0] == 26


@pytest.mark.parametrize("power", [-1.5, 0.0, 0.5, 1.0, 2.0, 3.0])
def test_yeo_johnson_equals_scipys(power):
    values = np.linspace(-5, 5, 21)
    ours = [yeo_johnson(value, power) for value in values]
    assert ours == pytest.approx(stats.yeojohnson(values, power))


def test_normalisation_equals_scikit_learns_fitted_on_the_warmup():
    table, y = skewed()
    inside = EchoStateNetwork(normalisation="yeo-johnson", warmup=100).run(table, y)
    scaled = PowerTransformer().fit(table[:100]).transform(table)
    mean, deviation = y[:100].mean(), y[:100].std()
    outside = EchoStateNetwork(normalisation=None).run(scaled, (y - mean) / deviation)
    assert inside[100:] == pytest.approx(mean + deviation * outside[100:], abs=1e-4)


@pytest.mark.parametrize("cut", [50, 99, 200])
def test_yeo_johnson_does_not_see_the_future(cut):
    table, y = skewed()
    model = EchoStateNetwork(normalisation="yeo-johnson", warmup=100)
    before = model.clone().run(table, y)
    table[cut + 1 :] **= 2
    y[cut:] += 5
    after = model.run(table, y)
    assert after[: cut + 1].tolist() == before[: cut + 1].tolist()
    assert after[cut + 1] != before[cut + 1]
