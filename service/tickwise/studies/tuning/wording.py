"""What a search found, in words and as TOML."""

import json
import textwrap

from ...views.words import horizon_words
from ..verdict import p_text
from .search import Tuning


def conclusion(tuning: Tuning) -> str:
    if tuning.is_better:
        return "The tuned settings are better than the defaults."
    return "The defaults are as good as the tuned settings: keep them."


def evidence(tuning: Tuning) -> str:
    start, winner, test = tuning.start, tuning.winner, tuning.test
    gap = (
        f"Diebold-Mariano {test.statistic:.2f}, {p_text(test.p_value)}" if test else "no difference"
    )
    when = f"{horizon_words(tuning.horizon)} ahead, " if tuning.horizon else ""
    return (
        f'{when}RMSE over that of "no change" went from {start.searched:.4f} to '
        f"{winner.searched:.4f} on the {tuning.searched_steps:,} steps that {tuning.evaluations} "
        f"trials were judged on, and "
        f"from {start.held_back:.4f} to {winner.held_back:.4f} on the final "
        f"{tuning.held_back_steps:,}, which the search never saw ({gap})."
    )


def as_toml(tuning: Tuning) -> str:
    """A configuration file. Settings that did not prove better are there, but commented out."""
    lines = [f"[streams.{json.dumps(tuning.symbol, ensure_ascii=False)}]"]
    for name, value in tuning.changes.items():
        options = (
            {f"{name}.{k}": v for k, v in value.items()}
            if isinstance(value, dict)
            else {name: value}
        )
        lines += [f"{'' if tuning.is_better else '# '}{key} = {v!r}" for key, v in options.items()]
    comments = [conclusion(tuning), *textwrap.wrap(evidence(tuning), 88)]
    return "\n".join([f"# {line}" for line in comments] + lines)
