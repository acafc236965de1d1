"""The calibrated model and its JSON form: all that estimation hands to valuation."""

import difflib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from rnpv.basics.arrays import STATES, Floats
from rnpv.basics.checked import Checked, read_json, validate
from rnpv.errors import InputError
from rnpv.model.uncertainty import Uncertainty
from rnpv.params import Month, OneOrMore, Share

FORMAT = 1
_SLACK = 1e-12


def _curve(value: Any) -> tuple[float, ...]:
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if not values:
        raise ValueError("expected a number or a list of numbers, found an empty list.")
    for number in values:
        if isinstance(number, bool) or not isinstance(number, int | float) or not 0 <= number <= 1:
            raise ValueError(f"expected a number from 0 to 1, found {number!r:.40}.")
    return tuple(map(float, values))


Curve = Annotated[
    tuple[float, ...],
    PlainValidator(_curve),
    PlainSerializer(lambda curve: curve[0] if len(curve) == 1 else list(curve)),
]
"""Values for h = 1, 2, …; the last repeats."""


def _stretch(curves: Sequence[tuple[float, ...]], months: int | None = None) -> Floats:
    """Curves side by side, shape (months, len(curves)); by default as long as the longest."""
    steps = np.arange(max(map(len, curves)) if months is None else months)
    return np.stack([np.take(curve, steps, mode="clip") for curve in curves], axis=1)


class _Open(BaseModel):
    """A record that keeps further keys, unless one looks like a slip for a key that matters."""

    model_config = ConfigDict(extra="allow", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _no_slips(cls, data: Any) -> Any:
        absent = [key for key in cls.model_fields if isinstance(data, dict) and key not in data]
        for key in data if absent else ():
            close = difflib.get_close_matches(str(key).lower(), absent, n=1, cutoff=0.8)
            if close and key not in cls.model_fields:
                raise ValueError(f'unknown key "{key}". Did you mean "{close[0]}"?')
        return data


class ByState(Checked):
    """A probability in the Bad and in the Good state."""

    B: Curve
    G: Curve

    def table(self, months: int) -> Floats:
        """Shape (months, 2)."""
        return _stretch([self.B, self.G], months)


class Recovery(_Open):
    """Mean and standard deviation of Z, the share of exposure recovered."""

    mean: Curve
    sd: Curve

    @model_validator(mode="after")
    def _possible(self) -> "Recovery":
        for mean, sd in _stretch([self.mean, self.sd]):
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
class Risks:
    """λ, μ and the moments of Z for each month ahead and state: shape (months, 2, …)."""

    default: Floats
    prepayment: Floats
    recovery_mean: Floats
    recovery_sd: Floats

    def __getitem__(self, index: Any) -> "Risks":
        return Risks(
            self.default[index],
            self.prepayment[index],
            self.recovery_mean[index],
            self.recovery_sd[index],
        )

    def scaled(self, default: Any = 1.0, prepayment: Any = 1.0, recovery: Any = 1.0) -> "Risks":
        """Each risk multiplied, and kept possible: λ + μ ≤ 1 and Z ≤ 1."""
        lam = np.minimum(self.default * default, 1.0)
        mean = np.minimum(self.recovery_mean * recovery, 1.0)
        return Risks(
            lam,
            np.minimum(self.prepayment * prepayment, 1 - lam),
            mean,
            np.minimum(self.recovery_sd * recovery, np.sqrt(mean * (1 - mean))),
        )

    @property
    def survival(self) -> Floats:
        """p = 1 − λ − μ, the chance of staying on the book."""
        return np.maximum(1 - self.default - self.prepayment, 0.0)


def same_value(wanted: object, found: object) -> bool:
    """Whether a loan's value meets a `where` value. Text matches text; 36 also matches "36.0"."""
    if isinstance(wanted, bool):
        return str(wanted).lower() == str(found).lower()
    if isinstance(wanted, str) and isinstance(found, str):
        return wanted == found
    try:
        return float(str(wanted)) == float(str(found))
    except ValueError:
        return False


def _condition(value: Any) -> Any:
    values = value if isinstance(value, list) else [value]
    if not values or not all(isinstance(v, str | int | float) for v in values):
        raise ValueError(f"expected a value or a list of values, found {value!r:.40}.")
    return value


class Segment(_Open):
    """Loans that share hazards and recoveries."""

    name: Annotated[str, Field(coerce_numbers_to_str=True)]
    where: dict[str, Annotated[Any, PlainValidator(_condition)]] = {}
    default: ByState
    prepayment: ByState
    recovery: RecoveryByState

    @model_validator(mode="after")
    def _hazards_fit(self) -> "Segment":
        for state in STATES:
            pairs = _stretch([getattr(self.default, state), getattr(self.prepayment, state)])
            for age in np.flatnonzero(pairs.sum(axis=1) > 1 + _SLACK)[:1]:
                raise ValueError(
                    f'in segment "{self.name}", state {state}, age {age + 1}, the default and '
                    f"prepayment hazards sum above 1 ({pairs[age, 0]:g} + {pairs[age, 1]:g})."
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
        """Risks at ages 1 … `term`. A payoff with the last instalment is maturity: μ(n) = 0."""
        prepayment = self.prepayment.table(term)
        prepayment[-1] = 0.0
        bad, good = self.recovery.B, self.recovery.G
        return Risks(
            self.default.table(term),
            prepayment,
            _stretch([bad.mean, good.mean], term),
            _stretch([bad.sd, good.sd], term),
        )


class ByCount(Checked):
    """What turns the hazards, which weigh loans by amount, into hazards by count of loans."""

    default: Annotated[float, Field(gt=0)] = 1.0
    prepayment: Annotated[float, Field(gt=0)] = 1.0


_Multipliers = Annotated[tuple[Annotated[float, Field(ge=0)], ...], OneOrMore, Field(min_length=1)]


class Levels(Checked):
    """What multiplies every segment's hazards in each month ahead. The last value repeats."""

    default: _Multipliers = (1.0,)
    prepayment: _Multipliers = (1.0,)

    def table(self, months: int) -> Floats:
        """Shape (months, 2): default, then prepayment."""
        return _stretch([self.default, self.prepayment], months)


class Model(_Open):
    """The credit market's chain, and each segment's hazards and recoveries in its two states."""

    format: int
    as_of: Month | None = None
    persistence: ByState
    p_bad_now: Share
    segments: Annotated[tuple[Segment, ...], Field(min_length=1)]
    by_count: ByCount = ByCount()
    levels: Levels = Levels()
    diagnostics: dict[str, Any] = {}
    provenance: dict[str, Any] = {}
    uncertainty: Uncertainty | None = None

    @model_validator(mode="before")
    @classmethod
    def _known_format(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("format", FORMAT) != FORMAT:
            raise ValueError(
                f"this model has format {data['format']!r}, and this rnpv reads format {FORMAT}."
            )
        return data

    @model_validator(mode="after")
    def _distinct_names(self) -> "Model":
        seen = set()
        for segment in self.segments:
            if segment.name in seen:
                raise ValueError(f'two segments are named "{segment.name}".')
            seen.add(segment.name)
        known = self.uncertainty
        for cause in (known.default, known.prepayment) if known else ():
            for name in sorted(seen - cause.segments.keys()):
                raise ValueError(
                    f'"uncertainty" has no entry for segment "{name}". After changing a fitted '
                    'model by hand, remove "uncertainty": it describes the fit.'
                )
        return self

    @property
    def warnings(self) -> list[str]:
        """What the fit said against its own figures."""
        found = self.diagnostics.get("warnings")
        return [str(warning) for warning in found] if isinstance(found, list) else []

    def rolled(self, months: int) -> "Model":
        """What this model expects to be true `months` later, with nothing new seen."""
        p_bad = self.p_bad_now
        for stay_bad, stay_good in self.persistence.table(months):
            p_bad = p_bad * stay_bad + (1 - p_bad) * (1 - stay_good)
        later = {
            name: part.model_copy(update={k: curve[months:] or curve[-1:] for k, curve in part})
            for name, part in (("persistence", self.persistence), ("levels", self.levels))
        }
        return self.model_copy(update={**later, "p_bad_now": float(p_bad), "as_of": None})

    def candidates(self, loan: Mapping[str, object]) -> list[Segment]:
        """The segments that a loan could be in. The first match wins, so one hides all after it."""
        found = []
        for segment in self.segments:
            if segment.admits(loan):
                found.append(segment)
                if segment.where.keys() <= loan.keys():
                    break
        return found

    def to_json(self) -> str:
        """The model's file, with a line for each key and segment."""
        data = self.model_dump(exclude_defaults=True)
        lines = []
        for key, value in data.items():
            text = json.dumps(value, allow_nan=False)
            if key == "segments":
                text = "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
            lines.append(f" {json.dumps(key)}: {text}")
        return "{\n" + ",\n".join(lines) + "\n}\n"


def load_model(path: str | Path) -> Model:
    """Read and check a model.json, fitted or written by hand."""
    data = read_json(Path(path))
    if not isinstance(data, dict):
        raise InputError(f"{path}: a model is a JSON object, with persistence and segments.")
    return validate(Model, data, path)
