"""What a user can say about a file that does not speak for itself."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from tickwise_models.inputs.registry import MAX_USER_INPUTS

from ..core.ticks import are_inputs
from ..errors import ConfigError

DATE_ORDERS = ("dmy", "mdy", "ymd")
_KINDS = ("prices", "returns", "percent", "log-returns")


@dataclass(frozen=True, kw_only=True)
class Hints:
    """Each is also a flag of the commands that read files."""

    column: str | None = (
        None  # of the values: its name, or its number from 1; or two, for their mid
    )
    time_column: str | None = None  # several, with commas between, if the time is in parts
    date_order: str | None = None
    decimal: str | None = None
    zone: str | None = None  # of times that state none
    sheet: str | None = None  # or the member of a zip, or the key of a JSON list
    encoding: str | None = None
    inputs: str | None = None  # columns of the user's own inputs, with commas between
    where: str | None = None  # COLUMN:TEXT, with commas between several: the rows to read
    values: str | None = None  # what they are: prices, returns, percent or log-returns

    @property
    def conditions(self) -> list[tuple[str, str]]:
        pairs = [pair.partition(":") for pair in self.where.split(",")] if self.where else []
        return [(column.strip(), text.strip()) for column, _, text in pairs]

    def __post_init__(self) -> None:
        if self.where and not all(":" in pair for pair in self.where.split(",")):
            raise ConfigError(f"--where takes COLUMN:TEXT, not {self.where!r}")
        if self.date_order not in (None, *DATE_ORDERS):
            raise ConfigError(f"--date-order takes dmy, mdy or ymd, not {self.date_order!r}")
        if self.values not in (None, *_KINDS):
            raise ConfigError(f"--values takes one of {', '.join(_KINDS)}, not {self.values!r}")
        if self.decimal not in (None, ".", ","):
            raise ConfigError(f"--decimal takes '.' or ',', not {self.decimal!r}")
        if self.inputs and not are_inputs(self.inputs.split(",")):
            raise ConfigError(f"--inputs takes up to {MAX_USER_INPUTS} names, with commas between")
        try:
            ZoneInfo(self.zone or "UTC")
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ConfigError(
                f"--zone takes a name like Europe/London, not {self.zone!r}"
            ) from None
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            raise ConfigError(f"--encoding: {self.encoding!r} is not a known encoding") from None
