"""What was read, what was left out and why."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from pydantic import model_serializer

from rnpv.basics.cautions import Warnings
from rnpv.basics.checked import Checked
from rnpv.errors import InputError
from rnpv.histories.history import History


class _Brief(Checked):
    """`left_out` is written only if anything is."""

    @model_serializer(mode="wrap")
    def _brief(self, dump: Any) -> Any:
        return {part: count for part, count in dump(self).items() if count or part != "left_out"}


class Tally(_Brief):
    """read = used + rejected + after_as_of, the loans originated after `as_of`, + left_out."""

    read: int
    used: int
    rejected: int
    after_as_of: int
    left_out: int = 0
    """By a setting or the layout, as loans in another currency or with an ignored status are."""


class AmountTally(_Brief):
    """The same in amounts lent. One that is unread, or in another currency, counts as nothing."""

    read: float
    used: float
    rejected: float
    after_as_of: float
    left_out: float = 0.0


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
    warnings: Warnings


@dataclass(frozen=True)
class Reading:
    """A history, the account of how it was read, and the rows left out, each with its reason."""

    history: History
    quality: Quality
    rejected: pd.DataFrame


class TooManyRejected(InputError):
    """More rows are bad than `max_rejected_share` allows. `rejected` lists them all."""

    def __init__(self, message: str, rejected: pd.DataFrame) -> None:
        super().__init__(message)
        self.rejected = rejected
