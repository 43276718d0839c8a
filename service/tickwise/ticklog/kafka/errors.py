"""A broker's error codes, as errors that say what the broker said."""

from aiokafka.errors import for_code

from ...errors import Unavailable


class Refused(Unavailable):
    """A broker answered with an error code. `is_passing` if asking again may be enough."""

    def __init__(self, code: int, subject: str, remark: str | None = None) -> None:
        kind = for_code(code)
        self.name: str = kind.message if kind.errno == code else f"error {code}"
        self.is_passing: bool = kind.retriable
        super().__init__("kafka", f"{subject}: {self.name}" + (f" ({remark})" if remark else ""))


def raise_for(code: int, subject: str, remark: str | None = None) -> None:
    if code:
        raise Refused(code, subject, remark)
