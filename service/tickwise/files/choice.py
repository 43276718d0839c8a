"""Which columns of a table hold what."""

from dataclasses import dataclass, field

from .table import Vendor


@dataclass
class Choice:
    time: list[int]  # joined in this order
    values: list[int]  # one, or a bid and an ask
    numeric: list[int]  # every column that may show the decimal mark
    optional: dict[str, int]  # by role
    clock_form: str | None = None  # of the last time column, if it is digits alone
    parts: tuple[str, ...] = ()  # the roles of the time's columns, if it is in parts
    inputs: dict[str, int] = field(default_factory=dict)  # the user's own, by name
    lacking: list[str] = field(default_factory=list)  # inputs that are set, and have no column
    date_pattern: str | None = None  # it splits the first time column's dates, such as 31012024
    keys: list[int] = field(default_factory=list)  # columns that could tell several series apart
    where: dict[int, str] = field(default_factory=dict)  # the rows to read: a column's text
    names_streams: bool = False  # the symbols' column is labelled so beyond doubt
    venue: int | None = None  # the key that names each quote's exchange
    vendor: Vendor = Vendor()
    kind: str | None = None  # of the values, as --values, if the user or the vendor says
    label_says: str | None = None  # that the values are "returns", or only "changes"
    labels: list[str] = field(default_factory=list)  # of every column
    is_driver: bool = False
    notes: list[str] = field(default_factory=list)
