"""What a history's loan features hold, for the account of a reading."""

from dataclasses import dataclass
from typing import Literal

from rnpv.basics.phrases import count_of
from rnpv.histories.history import FEATURE_PREFIX, History


@dataclass(frozen=True)
class FeatureProfile:
    """How one feature was read."""

    name: str
    kind: Literal["number", "category"]
    values: int
    """How many distinct ones the loans have."""
    missing: int
    """How many loans have none."""

    @property
    def sentence(self) -> str:
        """The same in words."""
        return (
            f'The feature "{self.name}" is a {self.kind} with {count_of(self.values, "value")}, '
            f"missing for {count_of(self.missing, 'loan')}."
        )


def profile_features(history: History) -> tuple[FeatureProfile, ...]:
    """A profile for each of `feature_columns`."""
    columns = {name: history.loans[FEATURE_PREFIX + name] for name in history.feature_columns}
    return tuple(
        FeatureProfile(
            name=name,
            kind="category" if column.dtype == object else "number",
            values=int(column.nunique()),
            missing=int(column.isna().sum()),
        )
        for name, column in columns.items()
    )
