"""A segment's default and prepayment hazards and its recoveries, by age and state."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from rnpv.basics.arrays import STATES, Floats, Ints
from rnpv.basics.checked import Checked, OpenRecord

_SLACK = 1e-12


def _by_month(value: Any) -> tuple[float, ...]:
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if not values:
        raise ValueError("expected a number or a list of numbers, found an empty list.")
    for number in values:
        if isinstance(number, bool) or not isinstance(number, int | float) or not 0 <= number <= 1:
            raise ValueError(f"expected a number from 0 to 1, found {number!r:.40}.")
    return tuple(map(float, values))


ByMonth = Annotated[
    tuple[float, ...],
    PlainValidator(_by_month),
    PlainSerializer(lambda curve: curve[0] if len(curve) == 1 else list(curve)),
]
"""Values for h = 1, 2, …; the last repeats."""


def stretch(curves: Sequence[tuple[float, ...]], months: int | None = None) -> Floats:
    """Curves side by side, shape (months, len(curves)); by default as long as the longest."""
    steps = np.arange(max(map(len, curves)) if months is None else months)
    return np.stack([np.take(curve, steps, mode="clip") for curve in curves], axis=1)


class ByState(Checked):
    """A probability in the Bad and in the Good state."""

    B: ByMonth
    G: ByMonth

    def table(self, months: int) -> Floats:
        """Shape (months, 2)."""
        return stretch([self.B, self.G], months)


class Recovery(OpenRecord):
    """Mean and standard deviation of Z, the share of exposure recovered."""

    mean: ByMonth
    sd: ByMonth

    @model_validator(mode="after")
    def _possible(self) -> "Recovery":
        for mean, sd in stretch([self.mean, self.sd]):
            if sd**2 > mean * (1 - mean) + _SLACK:
                raise ValueError(
                    f"no share between 0 and 1 has mean {mean:g} and sd {sd:g}. "
                    f"With that mean the sd is at most {(mean * (1 - mean)) ** 0.5:.4f}."
                )
        return self


class RecoveryByState(Checked):
    """Z for a default in the Bad and in the Good state."""

    B: Recovery
    G: Recovery


@dataclass(frozen=True)
class Multipliers:
    """What multiplies the two hazards and the recovery: numbers, or arrays that broadcast."""

    default: Any = 1.0
    prepayment: Any = 1.0
    recovery: Any = 1.0

    def __mul__(self, other: "Multipliers") -> "Multipliers":
        return Multipliers(
            default=self.default * other.default,
            prepayment=self.prepayment * other.prepayment,
            recovery=self.recovery * other.recovery,
        )

    def __getitem__(self, index: Any) -> "Multipliers":
        return Multipliers(self.default[index], self.prepayment[index], self.recovery[index])


@dataclass(frozen=True)
class Risks:
    """The monthly risks of loans that are still on the book, as arrays with an axis of states."""

    default: Floats
    """λ, the default hazard: the conditional PD of one month."""
    prepayment: Floats
    """μ, the prepayment hazard: the single monthly mortality (SMM)."""
    recovery_mean: Floats
    recovery_sd: Floats
    """The mean and standard deviation of Z, the share of the exposure that a default recovers."""

    @classmethod
    def stack(cls, parts: Sequence["Risks"], join: Callable[[Any], Floats] = np.stack) -> "Risks":
        """Several as one, by default along a new first axis."""
        return cls(*(join([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    def map(self, function: Callable[[Floats], Floats]) -> "Risks":
        """With a function applied to each table."""
        return Risks(*map(function, vars(self).values()))

    def __getitem__(self, index: Any) -> "Risks":
        return self.map(lambda table: table[index])

    def at(self, segment: Ints, age: Ints | int) -> "Risks":
        """Some loans' entries in tables of shape (…, segments, ages). Indexing is much slower."""
        place = segment * self.default.shape[-1] + age
        return self.map(lambda table: table.reshape(*table.shape[:-2], -1).take(place, axis=-1))

    def scaled(self, by: Multipliers) -> "Risks":
        """Each risk multiplied, and kept possible: λ + μ ≤ 1 and Z ≤ 1."""
        default = np.minimum(self.default * by.default, 1.0)
        mean = np.minimum(self.recovery_mean * by.recovery, 1.0)
        return Risks(
            default=default,
            prepayment=np.minimum(self.prepayment * by.prepayment, 1 - default),
            recovery_mean=mean,
            recovery_sd=np.minimum(self.recovery_sd * by.recovery, np.sqrt(mean * (1 - mean))),
        )

    @property
    def survival(self) -> Floats:
        """p = 1 − λ − μ, the chance of staying on the book."""
        return np.maximum(1 - self.default - self.prepayment, 0.0)


def same_value(wanted: object, given: object) -> bool:
    """Whether a loan's value meets a `where` value. Text matches text; 36 also matches "36.0".

    Stored models must keep their loans, so this does not widen to the spellings of adjustments.
    """
    if isinstance(wanted, bool):
        return str(wanted).lower() == str(given).lower()
    if isinstance(wanted, str) and isinstance(given, str):
        return wanted == given
    try:
        return float(str(wanted)) == float(str(given))
    except ValueError:
        return False


def _condition(value: Any) -> Any:
    values = value if isinstance(value, list) else [value]
    if not values or not all(isinstance(v, str | int | float) for v in values):
        raise ValueError(f"expected a value or a list of values, found {value!r:.40}.")
    return value


class Segment(OpenRecord):
    """Loans that share hazards and recoveries."""

    name: Annotated[str, Field(coerce_numbers_to_str=True)]
    where: dict[str, Annotated[Any, PlainValidator(_condition)]] = Field({})
    default: ByState
    prepayment: ByState
    recovery: RecoveryByState

    @model_validator(mode="after")
    def _hazards_fit(self) -> "Segment":
        for state in STATES:
            pairs = stretch([getattr(self.default, state), getattr(self.prepayment, state)])
            for age, (default, prepayment) in enumerate(pairs.tolist(), 1):
                if default + prepayment > 1 + _SLACK:
                    raise ValueError(
                        f'in segment "{self.name}", state {state}, age {age}, the default and '
                        f"prepayment hazards sum above 1 ({default:g} + {prepayment:g})."
                    )
        return self

    def admits(self, loan: Mapping[str, object]) -> bool:
        """Whether nothing that is known of the loan rules this segment out."""
        return all(
            any(same_value(v, loan[column]) for v in (want if isinstance(want, list) else [want]))
            for column, want in self.where.items()
            if column in loan
        )

    def risks(self, term: int) -> Risks:
        """At ages 1 … `term`, shape (term, 2). A payoff at the term is maturity: μ(n) = 0."""
        prepayment = self.prepayment.table(term)
        prepayment[-1] = 0.0
        bad = self.recovery.B
        good = self.recovery.G
        return Risks(
            self.default.table(term),
            prepayment,
            stretch([bad.mean, good.mean], term),
            stretch([bad.sd, good.sd], term),
        )
