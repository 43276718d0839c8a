"""A reader that applies each change to the rules has them all as they are."""

import numpy as np

from support.series import predictable
from tickwise_models.forecaster import Forecaster
from tickwise_models.options import Options
from tickwise_models.options.horizons import Horizon


def changes(forecaster):
    parts = forecaster.pool.packer.changed_rules(np.array([forecaster.offset]))
    return {at: bytes(row) for p in parts for at, row in zip(p.positions, p.rows, strict=True)}


def test_the_changes_add_up_to_the_rules_and_nothing_is_sent_twice():
    forecaster, known = Forecaster(Options(horizons=(Horizon.of_steps(2),))), {}
    volatility = np.repeat([1, 8, 1, 30], 200)
    values = 100 * np.exp(np.cumsum(volatility * np.random.default_rng(0).normal(0, 1e-3, 800)))
    for time, value in enumerate(values):
        forecaster.run([time], [value])
        known |= changes(forecaster)
        rows = forecaster.rule_rows()
        assert [known[at] for at in range(len(rows))] == rows
    assert len(rows) > len(forecaster.pool.packer.rule_parts)
    assert not changes(forecaster)


def test_two_coefficients_that_only_change_sign_are_a_change():
    forecaster = Forecaster(Options())
    forecaster.run(np.arange(100), predictable(100))
    changes(forecaster)
    forecaster.states["fuzzy"].consequents.coef[0, :2] *= -1
    assert list(changes(forecaster)) == [3]
