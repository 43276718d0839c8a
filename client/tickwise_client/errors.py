"""The errors that the client raises. Each message is one line that names the cause."""

from collections.abc import Sequence


class TickwiseError(Exception):
    """The base of every error that Tickwise raises on purpose."""


class ServiceError(TickwiseError):
    """A running service refused a request, or did not answer it (`status` is then None).

    `refused` has the symbols of a post, if `max_streams` had no room for any of them.
    """

    def __init__(
        self, message: str, status: int | None = None, refused: Sequence[str] = ()
    ) -> None:
        super().__init__(message)
        self.status, self.refused = status, list(refused)
