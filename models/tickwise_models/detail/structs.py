"""A forecaster's latest forecast and all that explains it, as plain data."""

import math
from typing import NamedTuple, TypeAlias

from msgspec import Struct

# Why a forecast is not offered as skill, whatever its record: the step was a jump, or ended a run
# of moves as large as one; the market seems closed; or a driver jumped, whose index is added.
AFTER_JUMP, AFTER_SLIDE, IN_FILLER, AFTER_DRIVER_JUMP = range(1, 5)

HELD, UNSETTLED, UNDONE = range(3)  # what became of a jump

# The rate of the averages that place a step among the rules, and the noise of each coordinate: that
# of such an average of independent samples.
REGIME_RATE = 0.05
TREND_NOISE = math.sqrt(REGIME_RATE / (2 - REGIME_RATE))
VOLATILITY_NOISE = TREND_NOISE / math.sqrt(2)


class Terms(Struct, gc=False):
    """A scaled forecast as a sum: a term for each input, then one for each name in `extras`."""

    terms: list[float]
    extras: list[str]


class Cluster(NamedTuple):
    id: int
    since: int
    support: float


class Stays(NamedTuple):
    """The regime has left a rule so many times, after so many steps in all."""

    stays: int
    stayed: int
    next_id: int  # the rule that it went to most often
    next_stays: int


class RuleErrors(NamedTuple):
    """Sums, weighted by the rule's activation."""

    weight: float
    absolute: float
    square: float
    naive_square: float


class EllipsoidRules(Struct, tag="ellipsoids", gc=False):
    """Evolving fuzzy rules. Each list has one entry a rule."""

    regime: int  # an index into the lists
    clusters: list[Cluster]
    activation: list[float]
    mean: list[list[float]]
    axes: list[list[list[float]]]
    variances: list[list[float]]
    coef: list[list[float]]
    input_energy: list[list[float]]
    errors: list[RuleErrors]
    # These are empty in what an earlier release published.
    words: list[int] = []
    stays: list[Stays] = []
    merged: list[list[int]] = []  # the ids that it has taken in, padded with 0
    clear: list[list[int]] = []  # a bit for each coefficient that is clear of noise, 32 to a word


class Clause(Struct, array_like=True, gc=False):
    """One condition of a rule, such as "last change is falling (-1.2% to -0.4%)"."""

    input: int | str  # an index into the shared inputs, or the name of one of the model's own
    word: str  # may be empty
    low: float | None
    high: float | None
    scaled: bool  # the bounds are changes of the series in units of the step's scale


class Sentence(Struct, gc=False):
    """A rule whose forecast is `constant`, plus each coefficient times its input."""

    id: int
    clauses: list[Clause]
    constant: float
    coefficients: list[tuple[int | str, float]]
    importance: list[tuple[int | str, float]]  # shares
    activation: float
    support: float
    since: int


class SentenceRules(Struct, tag="sentences", gc=False):
    """The active rules of a model, and enough of the others to show what it has learned."""

    rules: list[Sentence]


RuleSet: TypeAlias = EllipsoidRules | SentenceRules


class BookState(NamedTuple):
    """Fading counts of the steps in one state of a book, by the way that the price next moved."""

    rises: float
    falls: float
    squares: float  # of the number that shared each move
    stays: float


class BookStates(NamedTuple):
    current: int  # from 1
    since: int
    states: list[BookState]


class Refitted(Struct, array_like=True, gc=False):
    """What a refitting member says of its latest forecast. It is stored as it is."""

    explanation: Terms
    rules: SentenceRules


class Score(NamedTuple):
    """Sums of errors."""

    absolute: float
    square: float
    percent: float
    symmetric: float
    change_square: float
    recent_square: float


class Jump(NamedTuple):
    """A series' latest jump, if `size` is not 0."""

    size: float = 0.0  # a transformed change, like `usual`
    usual: float = 0.0
    age: int = 0  # steps
    outcome: int = HELD


class Member(Struct, gc=False):
    """One model's part in a forecast."""

    forecast: float
    weight: float
    scaled: float
    explanation: Terms
    rules: RuleSet | None


class ForecastDetail(Struct, gc=False):
    """What is not yet known is NaN, or 0 for a rule."""

    step: int
    time: int
    ready: bool
    last: float
    forecast: float
    lower: float
    upper: float
    level: float
    p_up: float
    p_down: float
    skill: float
    evidence: float
    has_skill: bool
    rule: int
    regime: int
    regime_time: int
    scale: float
    inputs: list[float]
    driver_changes: list[float]
    rule_coordinates: list[float]
    coordinate_units: tuple[float, float]  # of log volatility, and of trend
    naive_weight: float
    members: dict[str, Member]
    scores: list[Score]  # "no change", each member, then the blend
    scored: int
    hits: int
    recent_coverage: float
    caution: int = 0
    price_evidence: float = math.nan
    jump: Jump = Jump()
    break_even: tuple[float, float] = (math.nan, math.nan)  # to sell below, and to buy above
    volatility: float = math.nan
    quantiles: dict[str, float] = {}
    expected_shortfall: dict[str, float] = {}
    volatility_skill: float = math.nan
    baseline: float = math.nan  # of the volatility
    variance_terms: list[float] = []  # as `variance.explain` gives them
    regime_name: str | None = None
    book: BookStates | None = None
    overlap: float = 1.0  # the mean number of forecasts that share an outcome
    horizons: dict[str, "ForecastDetail"] = {}
