"""Stationarity and autocorrelation, of the changes and of what the blend left unexplained."""

import warnings

import numpy as np
from numpy.typing import NDArray

from ...html.colours import ACCENT, MUTED, category, faded
from ...html.figures import figure, title
from ...html.markup import Html, columns, note, section, tag
from ...verdict import p_text
from ..trace import Trace

_FEWEST = 30
_LAGS = 20
# The ADF fits one regression for each lag that it considers.
_ADF_STEPS, _ADF_LAGS = 20_000, 12


def diagnostics_section(trace: Trace) -> Html:
    changes, expected = trace.met["change"], trace.expected_changes()
    if len(changes) < _FEWEST:
        return section("Diagnostics", note(f"These need {_FEWEST} scored steps."))
    return section(
        "Diagnostics",
        columns(*_panels({"Changes": changes, "Residuals": changes - expected})),
        note(
            "A residual is a change less the blend's forecast of it.",
            "Here that forecast was always zero, so the two are the same." * (not expected.any()),
            "Independent noise stays within the grey band at 95% of lags;",
            "changing volatility takes it outside more often.",
        ),
    )


def _panels(given: dict[str, NDArray[np.float64]]) -> list[Html]:
    varying = {
        name: values / np.abs(values).max()
        for name, values in given.items()
        if np.ptp(values) > 1e-9 * np.abs(values).max()
    }
    found = {name: _correlations(values) for name, values in varying.items()}
    # The charts share a scale, so that they can be compared by eye.
    largest = max((np.abs(pair).max() for pair in found.values()), default=0.0)
    panels = []
    for name, values in given.items():
        content = [note("They do not vary, so there is nothing to test.")]
        if name in varying:
            chart = _correlogram(found[name], len(values), largest)
            content = [chart, tag("p", _adf(varying[name]))]
        panels.append(tag("div", tag("h3", name), *content))
    return panels


def _adf(values: NDArray[np.float64]) -> str:
    from statsmodels.tsa.stattools import adfuller

    recent = values[-_ADF_STEPS:]
    undefined = "The ADF test is undefined: the steps are too regular."
    with warnings.catch_warnings():
        # Its warnings are of singular or perfect fits, whose statistics mean nothing.
        warnings.simplefilter("error")
        try:
            test = adfuller(recent, min(_ADF_LAGS, len(recent) // 10), result_object=True)
        except (ValueError, Warning):
            return undefined
    if not np.isfinite(test.statistic):
        return undefined
    finding = "rejected" if test.pvalue < 0.05 else "not rejected"
    return (
        f"ADF {test.statistic:.2f} ({p_text(test.pvalue)}, lag order {test.lags}, "
        f"last {len(recent):,} steps): a unit root is {finding}."
    )


def _correlations(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The ACF and the PACF, from lag 1."""
    from statsmodels.tsa.stattools import levinson_durbin

    count, centred = min(_LAGS, len(values) // 4), values - values.mean()
    sums = np.array([centred[lag:] @ centred[: len(values) - lag] for lag in range(count + 1)])
    full = sums / sums[0]
    partial = levinson_durbin(full, count, isacov=True)[2]
    return np.array([full[1:], partial[1:]])


def _correlogram(correlations: NDArray[np.float64], steps: int, largest: float) -> Html:
    full, partial = correlations
    lags, reach = np.arange(1, len(full) + 1), 1.96 / np.sqrt(steps)
    traces = [
        {"type": "bar", "name": name, "x": lags, "y": y, "marker": {"color": colour}}
        for name, y, colour in (("ACF", full, ACCENT), ("PACF", partial, category(1)))
    ]
    band = {"type": "rect", "xref": "paper", "x0": 0, "x1": 1, "y0": -reach, "y1": reach}
    band |= {"fillcolor": faded(MUTED, 0.15), "line": {"width": 0}, "layer": "below"}
    scale = {"range": 1.1 * max(reach, largest) * np.array([-1, 1])}
    return figure(traces, 260, xaxis=title("lag"), yaxis=scale, shapes=[band])
