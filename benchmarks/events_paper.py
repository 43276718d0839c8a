"""Multi-scale event detection: its speed, its accuracy on planted events, and the paper's study.

python -m benchmarks.events_paper
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from time import process_time
from timeit import repeat

import numpy as np
import pandas as pd
from PyEMD import EMD

import tickwise
from tickwise.core.times import parse_time
from tickwise.studies.events.inputs import align
from tickwise.studies.events.study import run_study
from tickwise_models.forecaster import Forecaster
from tickwise_models.msed.detection import PAIRS, detect_events
from tickwise_models.msed.events import KINDS, LEVEL_SHIFT, SPIKE, VARIANCE_BREAK
from tickwise_models.msed.scoring import Score, count_matches, score_counts
from tickwise_models.msed.sifting import SIFTINGS, ceemd, noisy_copies
from tickwise_models.numeric.types import Floats
from tickwise_models.options import Options

from .datasets import data_folder
from .tables import print_table, verdict

Marks = list[tuple[int, str]]  # rows and kinds

TOLERANCE = {VARIANCE_BREAK: 15, LEVEL_SHIFT: 2, SPIKE: 2}
SEEDS = range(1000, 1020)  # the thresholds were chosen on seeds below 100
MARKETS = {
    "Ibovespa": ("Brazil", ["ibovespa_daily_yahoo.csv"]),
    "USD/BRL": ("Brazil", ["usdbrl_daily_bcb_sgs10813.json"]),
    "Nasdaq": ("US", ["nasdaq_daily_close.csv"]),
    "Dow Jones": ("US", ["dji_daily_2000_2020.csv", "dji_daily_2010_2025.csv"]),
    "Shanghai": ("China", ["shanghai_daily_1997_2021.csv", "shanghai_daily_2010_2025.csv"]),
}


def planted(seed: int, jump: float = 10.0, ratio: float = 3.0) -> tuple[Floats, Marks]:
    """A walk of 1,200 steps, with three events of each kind in random order.

    Shifts and spikes are `jump` deviations in size, and a break moves the deviation by `ratio`.
    """
    random = np.random.default_rng(seed)
    rows = 150 + 110 * np.arange(9) + random.integers(-20, 21, 9)
    marks = list(zip(rows.tolist(), random.permutation(KINDS * 3).tolist(), strict=True))
    sizes, added = np.full(1200, 0.003), np.zeros(1200)
    for row, kind in marks:
        if kind == VARIANCE_BREAK:
            sizes[row:] = 0.003 * (ratio if sizes[row] == 0.003 else 1)
        else:
            end = row + 1 if kind == SPIKE else None
            added[row:end] += random.choice([-jump, jump]) * sizes[row]
    return random.normal(0, sizes).cumsum() + added, marks


def offline(levels: Floats) -> Marks:
    return [(event.row, event.kind) for event in detect_events(levels).events]


def unconfirmed(levels: Floats) -> Marks:
    return [(event.row, event.kind) for event in detect_events(levels).candidates]


def live(levels: Floats, delays: list[int] | None = None) -> Marks:
    forecaster = Forecaster(Options(models=("ridge",), multiscale=True))
    forecaster.run(np.arange(len(levels)), np.exp(levels))
    if delays is not None:
        delays += [found.row - found.time for found in forecaster.findings]
    return [(found.time, found.kind) for found in forecaster.findings]


def score_planted(detect: Callable[[Floats], Marks], seeds: Iterable[int], **sizes: float) -> Score:
    """Pooled over the seeds. A match needs the right kind."""
    matches = flags = labels = 0
    for seed in seeds:
        levels, truth = planted(seed, **sizes)
        found = detect(levels)
        flags, labels = flags + len(found), labels + len(truth)
        for kind, tolerance in TOLERANCE.items():
            ours, right = ([row for row, k in marks if k == kind] for marks in (found, truth))
            matches += count_matches(ours, right, tolerance)
    return score_counts(matches, flags, labels)


def _speed(steps: int) -> list[object]:
    walk = np.random.default_rng(0).normal(size=steps).cumsum()
    modes, reference = len(ceemd(walk, PAIRS, 0)), EMD(FIXE=SIFTINGS)
    copies = noisy_copies(walk, PAIRS, 0)
    timed = partial(repeat, timer=process_time, number=1, repeat=3)
    ours = min(timed(lambda: ceemd(walk, PAIRS, 0)))
    theirs = min(timed(lambda: [reference(copy, max_imf=modes) for copy in copies]))
    ratio = theirs / ours
    return [steps, f"{ours * 1e3:.1f}", f"{theirs * 1e3:.0f}", f"{ratio:.0f}", verdict(ratio >= 20)]


def _synthetic() -> None:
    delays: list[int] = []
    rows = []
    for name, detect, target in [
        ("candidates", unconfirmed, None),
        ("offline", offline, 0.8),
        ("live", live, 0.7),
    ]:
        clear = score_planted(partial(live, delays=delays) if detect is live else detect, SEEDS)
        faint = score_planted(detect, SEEDS, jump=6, ratio=2)
        draws = [np.random.default_rng(seed) for seed in SEEDS]
        false = [
            np.mean([len(detect(0.003 * changes.cumsum())) for changes in walks])
            for walks in (
                [each.normal(size=1000) for each in draws],
                [each.standard_t(4, 1000) for each in draws],
            )
        ]
        figures = (f"{figure:.2f}" for figure in (*clear[1:], faint.f1, *false))
        rows.append([name, *figures, verdict(clear.f1 >= target) if target else ""])
    header = ["", "precision", "recall", "F1", "F1, faint", "normal walk", "t(4) walk", "target"]
    print_table(f"Planted events, within {TOLERANCE}; events per 1,000 steps of walk", header, rows)
    print(f"\nLive delay: median {np.median(delays):.0f} steps, longest {max(delays)}")


def _study(percentile: float, tolerance: int) -> Iterator[list[object]]:
    for name, (country, files) in MARKETS.items():
        joined = pd.concat([tickwise.read(data_folder() / file).to_pandas() for file in files])
        series = tickwise.read(joined[~joined.index.duplicated()].sort_index(), symbol="market")
        epu = tickwise.read(data_folder() / "epu_all_country_monthly.xlsx", column=country)
        aligned = align(series, epu, parse_time("2004-01-01"), parse_time("2022-09-01") - 1)
        study = run_study(aligned, tolerance=tolerance, percentile=percentile)
        scores, labels, p_value = study.comparisons["envelope"]
        counts = len(labels), scores["candidates"].flags, scores["confirmed"].flags
        yield [name, *counts, *(f"{each.f1:.2f}" for each in scores.values()), f"{p_value:.2f}"]


def main() -> None:
    header = ["steps", "ours, ms", "PyEMD, ms", "ratio", "target"]
    print_table("CEEMD, on the same noisy copies", header, map(_speed, (224, 1000, 5000)))
    _synthetic()
    header = ["series", "labels", "candidates", "confirmed", "F1: candidates", "confirmed"]
    header += ["FBIAD", "GARCH", "SCP", "everything", "random", "p"]
    for percentile, tolerance in (75, 1), (50, 1), (50, 0):
        title = f"Envelope at percentile {percentile}, within {tolerance} months"
        print_table(title, header, _study(percentile, tolerance))


if __name__ == "__main__":
    main()
