"""What was read, what was left out and why."""

from dataclasses import dataclass, field

import pandas as pd

from rnpv.basics.checked import Checked
from rnpv.errors import InputError
from rnpv.histories.history import History

REJECTED_COLUMNS = ("file", "line", "loan_id", "column", "reason")


class Tally(Checked):
    """read = used + rejected + after_as_of, the loans originated after `as_of`."""

    read: int
    used: int
    rejected: int
    after_as_of: int


class AmountTally(Checked):
    """The same in amounts lent. An amount that cannot be read counts as nothing."""

    read: float
    used: float
    rejected: float
    after_as_of: float


class RowTally(Tally):
    """A panel's rows: read = used + rejected + after_as_of + repeated."""

    repeated: int


class Quality(Checked):
    """The account of a reading, for `rnpv check` and the report."""

    layout: str
    files: tuple[str, ...]
    loans: Tally
    amount: AmountTally
    rows: RowTally | None = None
    """None for a tape, whose rows are its loans."""
    definitions: tuple[str, ...] = ()
    understood: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Reading:
    """A history, the account of how it was read, and the rows left out (REJECTED_COLUMNS)."""

    history: History
    quality: Quality
    rejected: pd.DataFrame


class TooManyRejected(InputError):
    """More rows are bad than `max_rejected_share` allows. `rejected` lists them all."""

    def __init__(self, message: str, rejected: pd.DataFrame) -> None:
        super().__init__(message)
        self.rejected = rejected


@dataclass(frozen=True)
class Notes:
    """The sentences that the steps of a reading leave for the user."""

    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def quote(value: str) -> str:
    """A cell as a message shows it: short, on one line, with control characters spelt out."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in value[:60])
    return f'"{shown}{"..." * (len(value) > 60)}"'


def at(file: str, line: int, column: str = "", typed: bool = False) -> str:
    """A place as messages give it. Line 0 is one that is not known."""
    parts = [file, f"{'row' if typed else 'line'} {line:,}" * bool(line)]
    return ", ".join(filter(None, [*parts, f'column "{column}"' * bool(column)]))
