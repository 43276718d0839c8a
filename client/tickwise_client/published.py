"""What is published of each step. Every field is declared here, and nowhere else.

The service derives its JSON, history's rows, the forecast topic, the columns of a backtest and the
metrics from these classes. A field's class says whether each horizon has it, and whether history
keeps it. The kernels must give a number of the same name, or of the name in `source`.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from pydantic import BaseModel, Field


@dataclass(frozen=True)
class Published:
    """How the service handles a field. A program that reads forecasts has no use for it."""

    source: str | None = None
    codec: str | None = "f8"  # how history keeps it, or None if it follows from the others
    gauge: str | None = None  # its metric, after `tickwise_stream_` or `tickwise_horizon_`
    column: str | None = ""  # in a table, if not its name; None leaves it out of a backtest's


def one_of(*values: str) -> Any:
    """Today's values of a field. A later service may send others, so none is refused."""
    return Field(json_schema_extra={"enum": list(values)})


Transform = Annotated[str, one_of("log", "difference")]


class OfStream(BaseModel):
    symbol: str
    generation: int = Field(description="Rises when the stream is reset or imported.")
    step: int = Field(description="How many ticks, or bars, the stream has learned.")


class KeptOfForecast(BaseModel):
    """What a bot acts on, for the next step or for a horizon. History keeps it."""

    forecast: Annotated[float, Published(gauge="forecast")] = Field(description="The forecast.")
    lower: Annotated[float | None, Published(gauge="lower")] = Field(
        description="The interval's lower bound."
    )
    upper: Annotated[float | None, Published(gauge="upper")] = Field(
        description="The interval's upper bound."
    )
    p_up: Annotated[float | None, Published(codec="p3")] = Field(None, description="P(next > last)")
    p_down: Annotated[float | None, Published(codec="p3")] = Field(
        None, description="P(next < last)"
    )
    has_skill: Annotated[bool, Published(codec="u1", gauge="has_skill")] = Field(
        description="The skill is significant at 1%, in price units too, and the step is no jump."
    )
    volatility: Annotated[float | None, Published("deviation", "d4", "volatility")] = Field(
        None, description="The forecast standard deviation of the transformed change."
    )
    quantiles: Annotated[
        dict[str, float | None], Published(codec="s3", gauge="quantile", column="q")
    ] = Field({}, description="Quantiles of the value, by level, in order.")
    edge: Annotated[float | None, Published(codec="d4", gauge="edge_ratio")] = Field(
        None,
        description="The expected gain of crossing the spread now and closing at the target, after "
        "spread and fees, as a share of the price. Null where the spread is not known.",
    )


class OfForecast(KeptOfForecast):
    skill: Annotated[float | None, Published(gauge="skill_ratio")] = Field(
        description='1 - RMSE / RMSE of "no change", on recent steps.'
    )
    expected_shortfall: Annotated[
        dict[str, float | None], Published("shortfalls", gauge="expected_shortfall", column="es")
    ] = Field(
        {},
        description="By level, the mean of the value beyond that quantile: below it for a level of "
        "0.5 or less, and else above it.",
    )


class KeptOfStep(BaseModel):
    """What all the forecasts of one step share. History keeps it."""

    time: Annotated[datetime, Published(codec="i8")]
    ready: Annotated[bool, Published(codec=None, column=None)] = Field(
        description="Until then `forecast` is `last`, and the unknown is null."
    )
    last: Annotated[float, Published("value", gauge="value")] = Field(description="The last value.")
    rule: Annotated[int | None, Published(codec="id", gauge="active_rule")] = Field(
        None, description="The id of the most active fuzzy rule."
    )
    regime: Annotated[int | None, Published(codec="id", gauge="regime_rule")] = Field(
        description="The id of the rule that the series has settled in."
    )
    regime_name: Annotated[str | None, Published("regime_code", "u1")] = Field(
        None, description="The market at this step.", examples=["high volatility, falling"]
    )


class OfStep(KeptOfStep):
    level: Annotated[float, Published(gauge="level_ratio", column=None)] = Field(
        description="The share of next values that the interval should hold."
    )
    transform: Annotated[Transform | None, Published(column=None)] = Field(
        None, description="How a change is measured."
    )
    volatility_skill: Annotated[float | None, Published(gauge="volatility_skill", column=None)] = (
        Field(None, description="The recent QLIKE of an EWMA with decay 0.94, less ours.")
    )


class OfReading(BaseModel):
    """What depends on when a forecast is read."""

    stale: bool = Field(description="It may not reflect the market as it is now.")
    stale_reason: Annotated[str, one_of("silent", "old", "refusing")] | None = Field(
        None,
        description="The next step is overdue; this one was old when it was published; "
        "or the ticks since have been refused.",
    )
    stale_detail: str | None = Field(None, description="The cause and the remedy, if it is stale.")
    market_open: bool | None = Field(
        None, description="As it is read, by the stream's calendar or session. Null with neither."
    )
