import subprocess
import sys

import pytest

import tickwise_models


def test_the_public_names_are_the_estimators():
    names = ["EchoStateNetwork", "EvolvedTSK", "EvolvingFuzzy", "FuzzyDecisionTree"]
    names += ["RecursiveRidge", "SeriesForecaster", "detect_events"]
    assert tickwise_models.__all__ == names
    assert [getattr(tickwise_models, name).__name__ for name in names] == names
    assert set(names) <= set(dir(tickwise_models))


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="Missing"):
        _ = tickwise_models.Missing


def test_options_and_rows_import_neither_numba_nor_river():
    code = (
        "import sys, tickwise_models.options, tickwise_models.detail.rows;"
        "print({'numba', 'river'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
