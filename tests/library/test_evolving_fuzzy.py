import numpy as np
import pytest

from tickwise_models import EvolvingFuzzy, RecursiveRidge


def regimes(width):
    """Two alternating regimes, which feature 0 tells apart and in which feature 1 flips sign."""
    table = np.random.default_rng(0).normal(size=(2000, width))
    second = np.arange(2000) // 500 % 2
    table[:, 0] += 12 * second
    return table, np.where(second, -2, 2) * table[:, 1]


@pytest.mark.parametrize("width", [2, 12, 30])
def test_a_returning_regime_is_remembered_where_one_line_fails(width):
    table, y = regimes(width)
    model = EvolvingFuzzy()
    fuzzy, line = (np.abs(m.run(table, y) - y)[1500:].mean() for m in (model, RecursiveRidge()))
    assert len(model.rules()) == 2
    assert fuzzy < 0.2 * line


def test_units_do_not_matter():
    table, y = regimes(3)
    rescaled = EvolvingFuzzy().run(table * [1e6, 1e-6, 1] + [1e8, 0, -50], 1e3 * y)
    assert rescaled / 1e3 == pytest.approx(EvolvingFuzzy().run(table, y), abs=1e-6)


def test_rules_are_in_the_users_units_and_give_the_prediction():
    table, y = regimes(2)
    model = EvolvingFuzzy(antecedents=("heat",))
    model.run(100 * table + 5, y, names=["heat", "load"])
    rule, x = model.rules()[1], {"heat": 1200, "load": 80}
    assert rule["since"] == 500
    assert rule["ranges"] == {"heat": pytest.approx((1005, 1405), abs=30)}
    by_rule = rule["intercept"] + sum(rule["weights"][name] * x[name] for name in x)
    assert by_rule == pytest.approx(model.predict_one(x))
