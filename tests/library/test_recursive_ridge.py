import numpy as np
import pytest
from sklearn.linear_model import Ridge

from tickwise_models import RecursiveRidge


@pytest.mark.parametrize("weighted", [False, True])
def test_equals_batch_ridge_even_if_a_feature_comes_late(weighted):
    rng = np.random.default_rng(0)
    table, y = rng.normal(size=(80, 4)), rng.normal(size=80)
    table[:20, 3] = 0
    weights = rng.uniform(0.1, 3, 80) if weighted else np.ones(80)
    model = RecursiveRidge(penalty=2.5)
    for row, target, weight in zip(table, y, weights, strict=True):
        model.learn_one({j: value for j, value in enumerate(row) if value}, target, weight)
    batch = Ridge(2.5, fit_intercept=False).fit(np.c_[np.ones(80), table], y, weights)
    assert [model.intercept, *model.weights.values()] == pytest.approx(batch.coef_)


def test_a_negative_weight_is_refused():
    with pytest.raises(ValueError, match="negative"):
        RecursiveRidge().learn_one({"a": 1}, 1, -1)
