"""Trains one of each estimator. Run as a script, it pickles them with what they go on to say."""

import gzip
import math
import pickle
import sys
from pathlib import Path

import tickwise_models

TRAINED, MORE = 450, 60


def go_through(model, steps):
    """Forecast each step, then learn it."""
    said = []
    for t in steps:
        x = {"wave": math.sin(t / 7), "noise": math.sin(t * t)}
        y = 100 + 3 * x["wave"] + x["noise"] + t % 2
        if hasattr(model, "predict_one"):
            said.append(model.predict_one(x))
            model.learn_one(x, y)
        else:
            said += model.forecast(1) if t else []
            model.learn_one(y, {"wave": x["wave"]})
    return said


def assert_pickles_go_on(path):
    import pytest

    pickled = pickle.loads(gzip.decompress(path.read_bytes()))
    assert len(pickled) >= 6
    for name, (data, expected) in pickled.items():
        said = go_through(pickle.loads(data), range(TRAINED, TRAINED + MORE))
        assert said == pytest.approx(expected, rel=1e-9), name


if __name__ == "__main__":
    models = {n: getattr(tickwise_models, n)() for n in tickwise_models.__all__ if n[0].isupper()}
    models["every member"] = tickwise_models.SeriesForecaster(
        models=("fuzzy", "esn", "tree", "tsk", "ridge"), drivers=("wave",)
    )
    models["untrained"] = tickwise_models.EvolvingFuzzy()
    found = {}
    for name, model in models.items():
        go_through(model, range(0 if name == "untrained" else TRAINED))
        found[name] = pickle.dumps(model), go_through(model, range(TRAINED, TRAINED + MORE))
    Path(sys.argv[1]).write_bytes(gzip.compress(pickle.dumps(found)))
