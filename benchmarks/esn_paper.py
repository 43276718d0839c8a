"""The experiments of Pergher (2022), beside reservoirpy and the paper's own figures.

Run as `python -m benchmarks.esn_paper`.
"""

import copy
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from reservoirpy.mat_gen import uniform
from reservoirpy.nodes import Reservoir, Ridge
from sklearn.preprocessing import PowerTransformer

from tickwise_models import EchoStateNetwork
from tickwise_models.numeric.types import Floats

from .chaos import henon, lorenz, mackey_glass

TRAIN, TEST, WASHOUT = 3500, 1500, 350
UNITS, SEEDS, PENALTY = 100, range(10), 1e-8
TARGET = 1.2  # our error over reservoirpy's


class Setting(NamedTuple):
    spectral_radius: float
    input_scale: float
    sparsity: float
    leak_rate: float


# The paper's tables 1 and 2: the series, its setting, and the deviation of the noise.
SYSTEMS = {
    "Mackey-Glass 17": (lambda n: mackey_glass(n, 17), Setting(0.7, 0.3, 0.75, 0.95), 2.5e-3),
    "Mackey-Glass 22": (lambda n: mackey_glass(n, 22), Setting(0.7, 0.3, 0.75, 0.95), 2.5e-3),
    "Hénon": (henon, Setting(0.1, 1.5, 0.95, 0.95), 1e-4),
    "Lorenz": (lorenz, Setting(0.1, 0.1, 0.95, 0.55), 5e-5),
}
# Its tables 5 to 7: the leak rate, the window, and the naive forecast's MSE and RMSE.
COINS = {
    "BTC": (0.95, 24, 1.5102, 0.8406),
    "ETH": (0.95, 22, 1.3507, 0.8210),
    "ADA": (0.15, 4, 1.2635, 0.8054),
    "DOGE": (0.95, 20, 1.4931, 0.8198),
}


def rmse(errors: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def ours(setting: Setting, seed: int, train: Floats, tests: Sequence[Floats]) -> list[float]:
    """The one-step error on each continuation of `train`, with the readout frozen."""
    errors: list[list[Floats]] = [[] for _ in tests]
    for axis in range(train.shape[1]):
        model = EchoStateNetwork(
            UNITS,
            **setting._asdict(),
            washout=WASHOUT,
            normalisation=None,
            penalty=PENALTY,
            seed=seed,
        )
        model.run(train[:-1], train[1:, axis])
        for found, test in zip(errors, tests, strict=True):
            actual = test[1:, axis]
            found.append(copy.deepcopy(model).run(test[:-1], actual, learn=False) - actual)
    return [rmse(np.array(found)) for found in errors]


def theirs(setting: Setting, seed: int, train: Floats, tests: Sequence[Floats]) -> list[float]:
    """The same from reservoirpy: its own draws from the same laws, and the same readout inputs."""
    reservoir = Reservoir(
        UNITS,
        lr=setting.leak_rate,
        sr=setting.spectral_radius,
        input_scaling=setting.input_scale,
        input_connectivity=1.0,
        rc_connectivity=1 - setting.sparsity,
        W=uniform,
        Win=uniform,
        bias=np.random.default_rng(seed).uniform(-1, 1, UNITS) * setting.input_scale,
        seed=seed,
    )
    states = np.hstack([train[:-1], reservoir.run(train[:-1])])
    readout = Ridge(ridge=PENALTY).fit(states[WASHOUT:], train[1 + WASHOUT :])
    errors = []
    for test in tests:
        states = np.hstack([test[:-1], copy.deepcopy(reservoir).run(test[:-1])])
        errors.append(rmse(readout.run(states) - test[1:]))
    return errors


def chaotic() -> None:
    print(f"Test RMSE of the normalised series: {UNITS} units, median of {len(SEEDS)} seeds.\n")
    print(f"| series | method | ours | reservoirpy | ratio | within {TARGET} |")
    print("|---|---|---|---|---|---|")
    for name, (generate, setting, noise) in SYSTEMS.items():
        raw = generate(TRAIN + TEST).reshape(TRAIN + TEST, -1)
        clean = PowerTransformer().fit(raw[:TRAIN]).transform(raw)
        noisy = clean + np.random.default_rng(0).normal(0, noise, clean.shape)
        clean_test, noisy_test = clean[TRAIN - 1 :], noisy[TRAIN - 1 :]
        medians = []
        for score in (ours, theirs):
            errors = [
                score(setting, seed, clean[:TRAIN], [clean_test, noisy_test])
                + score(setting, seed, noisy[:TRAIN], [noisy_test])
                for seed in SEEDS
            ]
            medians.append(np.median(errors, axis=0))
        for method, own, other in zip(("I", "II", "III"), *medians, strict=True):
            met = "yes" if own <= TARGET * other else "NO"
            print(f"| {name} | {method} | {own:.2e} | {other:.2e} | {own / other:.2f} | {met} |")


def crypto(folder: Path) -> None:
    print(f"Test RMSE of normalised daily log returns: 20 units, median of {len(SEEDS)} seeds.\n")
    print(
        "| coin | ESN | naive | no change | ESN / naive | ESN / no change "
        "| paper's naive: root of MSE | paper's naive: RMSE |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for coin, (leak_rate, window, paper_mse, paper_rmse) in COINS.items():
        table = pd.read_csv(folder / f"{coin.lower()}_usd_daily_yfinance.csv")
        closes = table["Close"][table["Date"].str[:10].between("2018-02-13", "2023-02-14")]
        returns = np.diff(np.log(closes.to_numpy()))[:, None]
        split = round(0.7 * len(returns))
        transform = PowerTransformer().fit(returns[:split])
        series = transform.transform(returns)
        actual, errors = series[split:, 0], []
        for seed in SEEDS:
            model = EchoStateNetwork(
                20,
                **Setting(0.1, 0.1, 0.95, leak_rate)._asdict(),
                washout=split // 10,
                window=window,
                normalisation=None,
                seed=seed,
            )
            model.run(series[: split - 1], series[1:split, 0])
            errors.append(rmse(model.run(series[split - 1 : -1], actual, learn=False) - actual))
        own, naive = np.median(errors), rmse(series[split - 1 : -1, 0] - actual)
        flat = rmse(transform.transform([[0.0]])[0] - actual)
        figures = (own, naive, flat, own / naive, own / flat, paper_mse**0.5, paper_rmse)
        print(f"| {coin} | " + " | ".join(f"{figure:.3f}" for figure in figures) + " |")


def main() -> None:
    chaotic()
    print()
    if folder := os.environ.get("TICKWISE_DATA"):
        crypto(Path(folder))
    else:
        print("Crypto skipped: set TICKWISE_DATA to the folder of *_usd_daily_yfinance.csv.")


if __name__ == "__main__":
    main()
