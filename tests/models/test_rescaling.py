"""A rescaled forecaster is the one that would have learned from rescaled values."""

import numpy as np
import pytest

from support.series import predictable
from tickwise_models.forecaster import Forecaster
from tickwise_models.inputs.registry import MARKET_INPUTS
from tickwise_models.options import Options
from tickwise_models.options.horizons import Horizon

EVERY_MODEL = {"models": ("fuzzy", "esn", "tree", "tsk", "ridge"), "multiscale": True}
EVERY_MODEL["horizons"] = Horizon.of_steps(4), Horizon("9s", 9 * 10**9, True)
TIMES, VALUES, DRIVER = np.arange(700) * 10**9, predictable(700), predictable(700, 1)
VALUES[300] *= 1.2
VALUES[598:] *= 1.2


def trained(options, transform, factor=1.0, driver_factor=1.0):
    forecaster, values = (
        Forecaster(options, [transform], list(MARKET_INPUTS)),
        factor * VALUES[:600],
    )
    sizes = np.random.default_rng(0).lognormal(size=(600, 3))
    market = np.column_stack([0.999 * values, 1.001 * values, sizes, np.sign(sizes[:, 0] - 1)])
    forecaster.run(TIMES[:600], values, driver_factor * DRIVER[:600], factor, market)
    return forecaster


@pytest.mark.parametrize("transform", ["log", "difference"])
@pytest.mark.parametrize("driver", [None, 0])
def test_every_array_is_as_if_learned_from_scaled_values(transform, driver):
    options = Options(transform=transform, **EVERY_MODEL)
    factors = (0.25, 1) if driver is None else (1, 0.25)
    scaled = trained(options, transform).rescaled(0.25, driver)
    found, reference = scaled.arrays(), trained(options, transform, *factors)
    for path, array in reference.arrays().items():
        for field in array.dtype.names or [...]:
            np.testing.assert_allclose(found[path][field], array[field], 1e-6, 1e-9, err_msg=path)
    rest = TIMES[600:], factors[0] * VALUES[600:], factors[1] * DRIVER[600:]
    assert scaled.run(*rest).forecasts == pytest.approx(reference.run(*rest).forecasts, 1e-9)


@pytest.mark.parametrize("driver", [None, 0])
def test_rules_on_levels_are_as_near_to_the_scaled_values_as_they_were(driver):
    before = trained(Options(antecedent="levels"), "log")
    before, after = before.rescaled(1, driver), before.rescaled(0.1, driver)  # axes are found anew

    def distances(forecaster):
        detail = forecaster.detail()
        rules, point = detail.members["fuzzy"].rules, np.array(detail.rule_coordinates)
        shapes = zip(rules.mean, rules.axes, rules.variances, strict=True)
        return [((axes @ (point - mean)) ** 2 / sizes).sum() for mean, axes, sizes in shapes]

    assert after.detail().rule_coordinates != before.detail().rule_coordinates
    assert distances(after) == pytest.approx(distances(before), 1e-3)
