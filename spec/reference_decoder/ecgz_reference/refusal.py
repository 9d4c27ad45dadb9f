"""format.md: the ways to refuse a file."""

from typing import Literal

Kind = Literal["damaged", "incomplete", "newer", "limit", "missing"]


class Refused(Exception):
    """The file is not read. `kind` says why, and starts the message."""

    def __init__(self, kind: Kind, reason: str) -> None:
        super().__init__(kind, reason)
        self.kind = kind
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.kind}: {self.reason}"


def must(condition: object, otherwise: str) -> None:
    """Refuse the file as damaged unless the condition holds."""
    if not condition:
        raise Refused("damaged", otherwise)


def within(value: int, low: int, high: int, what: str) -> int:
    """Return a value that must be from `low` to `high`, both included."""
    if not low <= value <= high:
        raise Refused("damaged", f"{what} is {value}, outside {low} to {high}")
    return value


def limit(value: int, most: int, what: str) -> None:
    """Apply a row of format.md, "Limits"."""
    if value > most:
        raise Refused("limit", f"more than {most} {what}")


def not_implemented(what: str) -> Refused:
    """Make the refusal for a part of the specification that this decoder leaves out."""
    return Refused("missing", f"{what} is not implemented here")
