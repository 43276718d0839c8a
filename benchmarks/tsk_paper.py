"""The evolved TSK system on the paper's Ibovespa split, and on Mackey-Glass."""

import argparse
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

import tickwise
from tickwise_models.members.tsk.evolution import evolve, least_squares
from tickwise_models.members.tsk.grid import design, new_grid, place_sets
from tickwise_models.numeric.types import Floats

from .chaos import mackey_glass
from .datasets import data_folder
from .tables import print_table, verdict

FIT, VALIDATE = 1254, 1255
RIDGE = 1.0  # on standardised values: the weight of one sample
# The paper's mean squared errors, to fit and to validate, by the number of sets.
PAPER = {
    2: (0.0270, 0.4156),
    3: (0.0257, 0.1359),
    4: (0.0257, 0.2269),
    5: (0.0252, 0.3134),
    6: (0.0239, 0.6762),
    7: (0.0240, 0.3172),
    8: (0.0227, 0.6993),
    9: (0.0234, 0.7646),
}


class Task(NamedTuple):
    inputs: Floats  # (samples, lags)
    targets: Floats  # (samples,)
    split: int  # how many samples are for fitting

    def errors(self, forecasts: Floats) -> tuple[float, float]:
        """The mean squared error on the samples to fit, and on those to validate."""
        fit, validation = np.split((forecasts - self.targets) ** 2, [self.split])
        return float(fit.mean()), float(validation.mean())


def lagged(series: Floats, lags: tuple[int, ...], ahead: int, split: int) -> Task:
    now = np.arange(max(lags), len(series) - ahead)
    return Task(series[now[:, None] - lags], series[now + ahead], split)


def tsk_errors(
    task: Task, sets: int, penalty: float, evaluations: int, seed: int = 0, bounded: bool = False
) -> tuple[float, float]:
    """The paper sets no bounds on the search; the service and the library class do."""
    mean, unit = task.targets[: task.split].mean(), task.targets[: task.split].std()
    inputs, targets = (task.inputs - mean) / unit, (task.targets[: task.split] - mean) / unit
    grid = new_grid(list(range(inputs.shape[1])), sets)
    known = inputs[: task.split]
    genes = evolve(
        grid, known, targets, penalty=penalty, evaluations=evaluations, seed=seed, bounded=bounded
    )
    place_sets(grid, genes)
    coef, _ = least_squares(design(grid, known), targets, penalty)
    return task.errors(mean + unit * design(grid, inputs) @ coef)


def chaotic_task(lags: tuple[int, ...] = (18, 12, 6, 0), ahead: int = 6) -> Task:
    """By default the usual set-up for fuzzy systems. 500 samples fit, and 500 validate."""
    return lagged(mackey_glass(1000 + max(lags) + ahead), lags, ahead, 500)


def ibovespa_rows(evaluations: int) -> Iterator[list[object]]:
    closes = tickwise.read(data_folder() / "ibovespa_daily_yahoo.csv", column="Close").to_pandas()
    thousands = np.ravel(closes["1995":])[: FIT + VALIDATE + 2] / 1000
    task = lagged(thousands, (1, 0), 1, FIT)
    still = task.errors(task.inputs[:, -1])
    for sets, paper in PAPER.items():
        plain, ridge = (tsk_errors(task, sets, penalty, evaluations) for penalty in (0.0, RIDGE))
        pairs = zip(paper, plain, ridge, still, strict=True)
        yield [sets, *(f"{error:.4f}" for part in pairs for error in part)]


def chaotic_rows(evaluations: int) -> Iterator[list[object]]:
    set_ups = ((18, 12, 6, 0), 1, 2), ((18, 12, 6, 0), 6, 2), ((1, 0), 1, 3)
    for (lags, ahead, sets), bounded in product(set_ups, (False, True)):
        task = chaotic_task(lags, ahead)
        even = tsk_errors(task, sets, 0.0, 0)[1]
        evolved = [tsk_errors(task, sets, 0.0, evaluations, seed, bounded)[1] for seed in range(5)]
        worst = max(evolved) / even
        errors = f"{even:.2e}", f"{np.median(evolved):.2e}"
        yield [
            lags,
            ahead,
            sets,
            "bounded" if bounded else "free",
            *errors,
            f"{worst:.2f}",
            verdict(worst <= 0.5),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evaluations", type=int, default=1500, help="for each search")
    evaluations = parser.parse_args().evaluations
    columns = ("paper", "no ridge", "ridge", "no change")
    print_table(
        f"Ibovespa in thousands of points, MSE; {evaluations} evaluations (the paper: 50 x 500)",
        ["sets", *(f"{part}: {name}" for part in ("fit", "validate") for name in columns)],
        ibovespa_rows(evaluations),
    )
    print_table(
        "Mackey-Glass, validation MSE over 5 seeds",
        [
            "lags",
            "ahead",
            "sets",
            "search",
            "even grid",
            "evolved, median",
            "worst ratio",
            "halved",
        ],
        chaotic_rows(evaluations),
    )


if __name__ == "__main__":
    main()
