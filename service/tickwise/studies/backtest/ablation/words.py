"""An ablation as sentences and as a table, for the terminal and the report."""

from collections.abc import Iterator
from typing import Any

from ....views.words import listed
from ..paid import NEXT_STEP, ahead_words

Ablation = dict[str, dict[str, Any]]

QUESTION = "What does each driver and input add?"
NOTHING = (
    "There is nothing to ablate: the series has no driver, no input of your own, and no book, "
    "trade sides, highs and lows, or volume."
)
METHOD = (
    "Each was left out in turn; a book's sizes and the trades' sides were held constant. The "
    "mean's gain is the share by which the RMSE of changes is lower with it. Volatility's is the "
    "fall in QLIKE, where 0.1 is a lot. The p-values are one-sided, and allow for the number of "
    "tests here. Two that carry the same news hide each other, so drop one at a time."
)

_TARGETS = {"mean": "the mean", "volatility": "volatility"}
_OUTCOMES = {
    "useful": "useful",
    "unproven": "within luck",
    "no_gain": "no gain",
    "identical": "the same",
    "too_few": "too few",
    "doubtful": "in doubt",
}


def findings(ablation: Ablation) -> list[str]:
    """A sentence for those that help in the same way, and one for all the rest."""
    if not ablation:
        return [NOTHING]
    helping: dict[str, list[str]] = {}
    idle, unknown = [], []
    for name, part in ablation.items():
        outcomes = {each[target]["outcome"] for _, each in _by_horizon(part) for target in _TARGETS}
        if "doubtful" in outcomes:
            return ["It cannot be said: the file may have been misread."]
        if "useful" in outcomes:
            helping.setdefault(" and for ".join(_uses(part)), []).append(name)
        elif "too_few" in outcomes and outcomes <= {"too_few", "identical"}:
            unknown.append(name)
        else:
            idle.append(name)
    sentences = [f"Useful for {uses}: {listed(names)}." for uses, names in helping.items()]
    if idle:
        sentences.append(f"No gain beyond luck: {listed(idle)}.")
    if unknown:
        sentences.append(f"Too little to judge: {listed(unknown)}.")
    return sentences


def useful_names(ablation: Ablation) -> list[str]:
    return [name for name, part in ablation.items() if any(_uses(part))]


def table(ablation: Ablation) -> tuple[list[str], list[list[str]]]:
    """The header and the rows. The first two columns are words."""
    rows = [
        [
            name,
            said.removeprefix("the ") + f", {ahead_words(ahead)}" * bool(part["horizons"]),
            format(each[target]["gain"], "+z.2%" if target == "mean" else "+z.4f"),
            "< 0.001" if (p_value := each[target]["p_value"]) < 0.001 else f"{p_value:.3f}",
            _OUTCOMES[each[target]["outcome"]],
        ]
        for name, part in ablation.items()
        for target, said in _TARGETS.items()
        for ahead, each in _by_horizon(part)
    ]
    return ["driver or input", "for", "gain", "p-value", "finding"], rows


def _by_horizon(part: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    return [(NEXT_STEP, part), *part["horizons"].items()]


def _uses(part: dict[str, Any]) -> Iterator[str]:
    for target, said in _TARGETS.items():
        aheads = [name for name, each in _by_horizon(part) if each[target]["outcome"] == "useful"]
        if aheads:
            yield said + f" ({', '.join(map(ahead_words, aheads))})" * bool(part["horizons"])
