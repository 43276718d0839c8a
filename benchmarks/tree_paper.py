"""The market experiment of Silva (2021), beside a regression tree, "no change" and its figures.

Run as `python -m benchmarks.tree_paper`.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

import tickwise
from tickwise_models.estimators.fuzzy_decision_tree import FuzzyDecisionTree
from tickwise_models.members.tree.indicators import AVERAGES, INDICATORS, advance
from tickwise_models.numeric.types import Floats
from tickwise_models.options.tree import Classifier

from .datasets import data_folder
from .tables import print_table, verdict

# The paper's figure 38: 22 windows, each starting 10 bars further on than the last one did.
STARTS = list(accumulate(range(10, 220, 10), initial=4200))
TRAIN, GAP, TEST = 2000, 10, 400
LEAF_SHARE = 0.01  # the best of 0, 0.002 and 0.01 on the 16 months before the experiment
TARGET = 0.20  # MAPE of the composite method, in per cent

# Its tables 40 to 42: MAPE and RMSE, by whether the method is composite and by classifier.
PAPER: dict[tuple[bool, Classifier], tuple[float, float]] = {
    (False, "entropy"): (0.21, 299.32),
    (False, "gini"): (0.20, 289.56),
    (False, "forest"): (0.20, 291.84),
    (True, "entropy"): (0.19, 275.92),
    (True, "gini"): (0.18, 274.44),
    (True, "forest"): (0.19, 278.47),
}
PAPER_REGRESSION = (0.21, 308.07)

# From a window's bars to a row for each test bar: the forecast, then any interval.
Method = Callable[[pd.DataFrame], Floats]


def read_bars() -> pd.DataFrame:
    ticks = list(tickwise.read(data_folder() / "win_m15_2014_2022.csv").ticks())
    bars = pd.DataFrame(
        [(tick.value, tick.high, tick.low) for tick in ticks],
        pd.to_datetime([tick.time for tick in ticks]),
        ["close", "high", "low"],
    )
    return bars["2019-09-26":"2020-11-05"]


def fuzzy(
    composite: bool, classifier: Classifier, bars: pd.DataFrame, leaf_share: float = 0.0
) -> Floats:
    model = FuzzyDecisionTree(
        classifier=classifier,
        composite=composite,
        leaf_share=leaf_share,
        window=TRAIN,
        first=TRAIN,
        every=len(bars),
    )
    said = []
    for i, bar in enumerate(bars.to_dict("records")):
        if i >= TRAIN + GAP:
            said.append([*model.forecast(1), *model.interval()])
        model.learn_one(bar["close"], bar)
    return np.array(said)


def regression(bars: pd.DataFrame) -> Floats:
    """Scikit-learn's default tree, on the same inputs as numbers."""
    changes = bars["close"].diff().fillna(0.0)
    averages, indicators = np.zeros(1, AVERAGES)[0], np.empty((len(bars), len(INDICATORS)))
    for change, span, out in zip(changes, bars["high"] - bars["low"], indicators, strict=True):
        advance(averages, change, span, out)
    inputs = np.column_stack([changes, changes.shift(fill_value=0.0), indicators])
    tree = DecisionTreeRegressor(random_state=0).fit(inputs[: TRAIN - 1], changes.iloc[1:TRAIN])
    moves: Floats = tree.predict(inputs[-TEST - 1 : -1])
    return no_change(bars) + moves[:, None]


def no_change(bars: pd.DataFrame) -> Floats:
    return np.asarray(bars[["close"]], np.float64)[-TEST - 1 : -1]


def report(
    name: str, method: Method, bars: pd.DataFrame, paper: tuple[float, float] | None, judged: bool
) -> list[str]:
    windows = [bars.iloc[start : start + TRAIN + GAP + TEST] for start in STARTS]
    actual = np.array([window["close"].iloc[-TEST:] for window in windows])
    forecast, *bounds = np.array([method(window) for window in windows]).transpose(2, 0, 1)
    mape = 100 * np.abs(forecast / actual - 1).mean(axis=1)
    rmse = np.sqrt(np.square(forecast - actual).mean(axis=1))
    return [
        name,
        f"{mape.mean():.4f} ± {mape.std():.3f}",
        f"{paper[0]:.2f}" if paper else "",
        f"{rmse.mean():.0f}",
        f"{paper[1]:.0f}" if paper else "",
        f"{((bounds[0] <= actual) & (actual <= bounds[1])).mean():.0%}" if judged else "",
        verdict(mape.mean() <= TARGET) if judged else "",
    ]


def main() -> None:
    bars, rows = read_bars(), []
    for (composite, classifier), paper in PAPER.items():
        name = f"{'composite' if composite else 'simple'}, {classifier}"
        rows.append(report(name, partial(fuzzy, composite, classifier), bars, paper, composite))
    for classifier in ("entropy", "gini"):
        method = partial(fuzzy, True, classifier, leaf_share=LEAF_SHARE)
        rows.append(report(f"composite, {classifier}, leaves of 1%", method, bars, None, True))
    rows.append(report("regression tree", regression, bars, PAPER_REGRESSION, judged=False))
    rows.append(report("no change", no_change, bars, None, judged=False))
    print_table(
        f"WIN 15-minute closes, one step ahead: means over {len(STARTS)} windows.",
        ["method", "MAPE %", "paper's", "RMSE", "paper's", "in interval", f"MAPE ≤ {TARGET:.2f}"],
        rows,
    )


if __name__ == "__main__":
    main()
