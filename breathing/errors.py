"""The one exception that users see."""

from typing import Self

from breathing.findings import Finding, together


class Refusal(Exception):
    """No trustworthy answer can be given. Its findings, or plain sentences, name the cause and the remedy."""

    @classmethod
    def of(cls, code: str, /, **values: object) -> Self:
        return cls(Finding(code, **values))

    def __str__(self) -> str:
        """A finding, if it was given any, so that storing this keeps their codes."""
        return together(*map(str, self.args))
