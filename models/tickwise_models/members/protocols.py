"""What a member of the blend must offer. There are two kinds."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ..detail.structs import SentenceRules, Terms
from ..numeric.batch import Batch
from ..numeric.state import copy_widened
from ..numeric.types import Floats, Records
from ..options import Options


class CompiledMember(NamedTuple):
    """A model that is all kernels, so that one call serves every series of a pool.

    `new_state(options, inputs, dimensions)` gives nested named tuples of arrays and records.
    `run(state, terms, runs, batch, out)`, for each step of each run, learns the step's target
    and writes the forecast of the next to `out`. After a run, even an empty one, it writes that
    forecast as a sum to `terms`: one for each input, then one for each name in `extra_terms`.
    `widen(old, new, inputs)` carries a state over to one with more inputs.
    """

    new_state: Callable[[Options, int, int], Any]
    run: Callable[[Any, Floats, Records, Batch, Floats], None]
    extra_terms: Callable[[Options], list[str]] = lambda _: []
    widen: Callable[[Any, Any, int], None] = copy_widened


class RefittingMember(Protocol):
    """A model that is refitted in Python, with an object for each series.

    It is built from the options and the inputs, and does not see the inputs that are added.
    """

    @property
    def state(self) -> Any:
        """All that it knows, as nested named tuples of arrays and records."""

    def run(self, batch: Batch, out: Floats) -> None:
        """For each step: learn its target, then write the forecast of the next one to `out`."""

    def explain(self) -> Terms:
        """The latest forecast as a sum."""

    def rules(self) -> SentenceRules: ...
