"""The service beside a backtest."""

import numpy as np
import pandas as pd
import pytest


def assert_served_as_backtested(service, symbol, table):
    history = pd.DataFrame(service.get("history", symbol, limit=100_000)["history"])
    assert history["step"].tolist() == table["step"].tolist()
    assert history["time"].tolist() == table["time"].tolist()
    for column in ("last", "forecast", "lower", "upper"):
        np.testing.assert_allclose(history[column].astype(float), table[column], rtol=0, atol=1e-9)
    forecast = service.get("forecasts", symbol)
    for field, prefix in (("quantiles", "q"), ("expected_shortfall", "es")):
        expected = {level: table[prefix + level].iloc[-1] for level in forecast["quantiles"]}
        assert forecast[field] == pytest.approx(expected, rel=1e-12)
    for name in ("fuzzy", "esn"):
        own = forecast["models"][name]["forecast"]
        assert own == pytest.approx(table[name].iloc[-1], rel=0, abs=1e-9)
        assert own != forecast["last"]
